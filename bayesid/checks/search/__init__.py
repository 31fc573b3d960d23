"""Global identification, probed by a numerical search."""

from bayesid.checks.search.check import search

__all__ = ["search"]
