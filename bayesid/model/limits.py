"""Limits on a model file. Each is far above real models, and gives a quick refusal."""

FILE_MEGABYTES = 8
#: Brackets, macro blocks, includes and macro function calls inside one another.
NESTING = 60
#: The longest lead or lag.
SHIFT = 500
#: Variables, counting those added for long leads and lags. Also the limit on shocks.
VARIABLES = 3000
