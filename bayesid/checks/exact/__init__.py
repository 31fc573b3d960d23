"""Global identification, proved with Gröbner bases."""

from bayesid.checks.contract import Check, Cost
from bayesid.checks.exact.check import ExactEntry, exact
from bayesid.checks.finding import Evidence

__all__ = ["exact"]


EXACT = Check(
    name="exact",
    run=exact,
    entry=ExactEntry,
    cost=Cost.SEARCH,
    apart=True,
    scope="global",
    evidence=Evidence.COMPUTED,
    proves=True,
    verifies=True,
)
