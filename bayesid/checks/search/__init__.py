"""Global identification, probed by a numerical search."""

from bayesid.checks.contract import Check, Cost
from bayesid.checks.finding import Evidence, VerdictEntry
from bayesid.checks.search.check import search

__all__ = ["search"]


SEARCH = Check(
    name="search",
    run=search,
    entry=VerdictEntry,
    cost=Cost.SEARCH,
    scope="global",
    evidence=Evidence.SEARCHED,
    verifies=True,
)
