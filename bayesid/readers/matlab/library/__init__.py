"""MATLAB's functions, by name."""

from bayesid.readers.matlab.library import arrays, files, language, series, solvers, strings
from bayesid.readers.matlab.library.table import LIBRARY, Builtin

__all__ = ["LIBRARY", "Builtin", "arrays", "files", "language", "series", "solvers", "strings"]
