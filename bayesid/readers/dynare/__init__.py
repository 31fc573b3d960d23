"""From the text of a Dynare file to a model. The file is parsed, never executed."""

from bayesid.readers.dynare.reader import load

__all__ = ["load"]
