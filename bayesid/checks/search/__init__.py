"""Global identification, probed by a numerical search."""

from bayesid.checks.contract import Check, Cost
from bayesid.checks.finding import Evidence
from bayesid.checks.search.check import SearchEntry, search

__all__ = ["search"]


SEARCH = Check(
    name="search",
    run=search,
    entry=SearchEntry,
    cost=Cost.SEARCH,
    scope="global",
    evidence=Evidence.SEARCHED,
    verifies=True,
)
