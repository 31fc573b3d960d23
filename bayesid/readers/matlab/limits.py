"""Limits on MATLAB code. Each is far above what models need, and gives a quick refusal."""

#: Statements, operations and calls. Work on an array counts one for each 250 elements.
STEPS = 1_000_000
#: The passes of one `while` loop. A factor of 0.999 falls below rounding in 37,000.
PASSES = 40_000
#: Calls, blocks, brackets, cells or structures inside one another.
DEPTH = 50
#: The elements of one array.
ELEMENTS = 25_000_000
#: The elements of a cell array, or the characters of a text that the code builds.
ITEMS = 1_000_000
#: All variables together.
MEGABYTES = 512
#: One statement, apart from its tables of plain numbers.
STATEMENT_CHARACTERS = 500_000
#: Statements in a file.
STATEMENTS = 300_000
#: The elements of an array of formulas, and the operations in a row that make one formula.
FORMULAS = 10_000
FORMULA_DEPTH = 250
#: The degree of a polynomial, the periods of a filtered series, and the unknowns of a solver.
DEGREE = 100
PERIODS = 100_000
UNKNOWNS = 300
#: The folders on the path.
FOLDERS = 200
#: The ways through a file's branches on parameters that give a result, and all of them.
PATHS = 16
ATTEMPTS = 200
