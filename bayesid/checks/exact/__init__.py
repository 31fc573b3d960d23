"""Global identification, proved with Gröbner bases."""

from bayesid.checks.contract import Check, Cost
from bayesid.checks.exact.check import exact
from bayesid.checks.finding import Evidence, VerdictEntry

__all__ = ["exact"]


EXACT = Check(
    name="exact",
    run=exact,
    entry=VerdictEntry,
    cost=Cost.SEARCH,
    scope="global",
    evidence=Evidence.COMPUTED,
    proves=True,
    verifies=True,
)
