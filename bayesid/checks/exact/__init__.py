"""Global identification, proved with Gröbner bases."""

from bayesid.checks.exact.check import exact

__all__ = ["exact"]
