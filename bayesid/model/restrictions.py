"""What bounds the prior beyond each parameter's own range. `solution.restrictions` tests it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from bayesid.errors import Location
from bayesid.model.calculus import substitute


@dataclass(frozen=True)
class Requirement:
    """A point is admissible only where `holds`, of the parameters and steady state, is positive."""

    holds: sp.Expr
    where: Location
    text: str


@dataclass(frozen=True)
class Band:
    """A line of `irf_calibration` or `moment_calibration`. One of its periods must lie inside."""

    variable: str
    #: The shock, or the variable that is `periods` ahead.
    other: str
    #: A response's first period is 1.
    periods: tuple[int, ...]
    lower: float
    upper: float
    where: Location


@dataclass(frozen=True)
class Restrictions:
    requirements: tuple[Requirement, ...] = ()
    responses: tuple[Band, ...] = ()
    #: Whether responses are to a shock of 100, as under `relative_irf`, or else of one sd.
    relative: bool = False
    #: Correlations, but the variance where a variable is paired with itself in the same period.
    moments: tuple[Band, ...] = ()
    #: Added to the log prior: an expression of the parameters and the steady state.
    log_prior: sp.Expr = sp.S.Zero

    def __bool__(self) -> bool:
        return bool(self.requirements or self.responses or self.moments or self.log_prior != 0)

    @property
    def expressions(self) -> list[sp.Expr]:
        """The term of the log prior, and then what must be positive."""
        return [self.log_prior, *(requirement.holds for requirement in self.requirements)]

    def substituted(self, replacements: Mapping[sp.Symbol, sp.Expr]) -> "Restrictions":
        term, *holds = substitute(self.expressions, replacements)
        pairs = zip(self.requirements, holds, strict=True)
        requirements = tuple(replace(requirement, holds=x) for requirement, x in pairs)
        return replace(self, requirements=requirements, log_prior=term)
