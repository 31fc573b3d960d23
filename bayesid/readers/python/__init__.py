"""Models written in Python, with no model file. Their text is parsed, never executed."""

from bayesid.readers.python.equations import from_equations
from bayesid.readers.python.function import from_function
from bayesid.readers.python.state_space import from_state_space
from bayesid.readers.python.statsmodels import from_statsmodels

__all__ = ["from_equations", "from_function", "from_state_space", "from_statsmodels"]
