"""What bounds the prior beyond each parameter's own range."""

from dataclasses import dataclass

import sympy as sp

from bayesid.errors import Location


@dataclass(frozen=True)
class Requirement:
    """A point is admissible only where `holds`, of the parameters and steady state, is positive."""

    holds: sp.Expr
    where: Location
    text: str
