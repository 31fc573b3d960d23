"""Limits on MATLAB code. Each is far above what models need, and gives a quick refusal."""

#: Statements, operations and calls. Work on an array counts one for each 250 elements.
STEPS = 1_000_000
#: Calls, blocks, brackets, cells or structures inside one another.
DEPTH = 50
#: The elements of one array.
ELEMENTS = 25_000_000
#: The elements of a cell array, or the characters of a text that the code builds.
ITEMS = 1_000_000
#: All variables together.
MEGABYTES = 512
#: A file that the code reads.
FILE_MEGABYTES = 256
#: One statement, apart from its tables of plain numbers.
STATEMENT_CHARACTERS = 500_000
#: Statements in a file.
STATEMENTS = 300_000
#: The elements of an array of formulas, and the operations in a row that make one formula.
FORMULAS = 10_000
FORMULA_DEPTH = 250
#: The ways through a file's branches on parameters that give a result, and all of them.
PATHS = 16
ATTEMPTS = 200
