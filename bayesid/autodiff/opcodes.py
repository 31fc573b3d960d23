"""The layout of a program, which the graph writes and the interpreter reads.

The code is a header, then instructions. An instruction is `(operation, setting, whether it has
an adjoint, operand count, the inputs that it depends on)` and its operands, results first. An
operand is `(storage, offset, rows, columns, row stride, column stride)`.
"""

from enum import IntEnum

#: Workspace size and instruction count, then the operands for the input and the output.
HEADER = 14
INSTRUCTION = 5
OPERAND = 6
#: A set of inputs has a bit for each, and those from `LAST_BIT` on share that one. The next bit is
#: in every instruction's set, and stands for the first point.
LAST_BIT = 61

CONSTANT, WORKING, DIFFERENTIATED = range(3)


class Operation(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    POWER = 3
    COPY = 4
    EXP = 5
    LOG = 6
    SIN = 7
    COS = 8
    TAN = 9
    ASIN = 10
    ACOS = 11
    ATAN = 12
    SINH = 13
    COSH = 14
    TANH = 15
    ASINH = 16
    ACOSH = 17
    ATANH = 18
    ERF = 19
    ERFC = 20
    ABS = 21
    STEP = 22
    # Those above act on each element.
    ACCUMULATE = 23
    MATMUL = 24
    INVERSE = 25
    STEIN = 26
    RICCATI = 27
    DECAY = 28
    POWER_SERIES = 29
    KALMAN = 30
    CALL = 31
    REQUIRE = 32
    ALTERNATIVE = 33
    NEWTON = 34
    CONTINUE = 35
    STOP = 36
