"""How fast the data teach each parameter: the expected information in one period."""

from bayesid.checks.strength.check import strength

__all__ = ["strength"]
