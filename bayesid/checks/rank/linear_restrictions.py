"""Kocięcki and Kolasa's (2013) necessary conditions on the equations' coefficients.

The coefficients `Γ` and the solution `Z` satisfy `Γ Z = 0`. If the restrictions on `Γ` allow a
change with `dΓ Z = 0`, another model has the very same solution. The restrictions used are the
linear ones that the parameters impose at the point.
"""

from typing import Any

import numpy as np

from bayesid.checks.rank.numerical_rank import numerical_rank
from bayesid.checks.rank.point import Copy, Point
from bayesid.solution.dual import cholesky


def linear_restrictions(point: Point) -> dict[str, Any]:
    """Proposition 3 for all equations together, and Corollary 2 for each by itself."""
    changes, effects = zip(*(_changes(copy) for copy in point.copies), strict=True)

    def count(rows: slice | int) -> dict[str, int]:
        free, determined = (
            numerical_rank([x[:, rows].reshape(len(x), -1).T for x in copies]).rank
            for copies in (changes, effects)
        )
        return {"free": free, "determined": determined}

    together = count(slice(None))
    each = {int(i): count(int(i)) for i in np.flatnonzero(changes[0].any(axis=(0, 2)))}
    locations = point.question.model.equations.locations
    return {
        **together,
        "holds": together["determined"] >= together["free"],
        # Without restrictions across equations, one equation's failure is the model's.
        "across_equations": sum(found["free"] for found in each.values()) > together["free"],
        "underdetermined_equations": [
            {"equation": i + 1, "line": locations[i].line, **found}
            for i, found in each.items()
            if found["determined"] < found["free"]
        ],
    }


def _changes(copy: Copy) -> tuple[np.ndarray, np.ndarray]:
    """`dΓ` and `dΓ Z` by parameter and equation, with the shocks' sizes counted in `Γ`."""
    first = copy.derivatives
    lead, current, lag, shocks = first.coefficients
    root = cholesky(first.covariance)[: shocks.value.shape[1]]
    sized = (shocks @ root).tangent
    today = np.hstack([first.policy.value, first.impact.value @ root.value])
    tomorrow = first.policy.value @ today[list(copy.question.model.equations.states)]
    given = np.concatenate([lag.tangent, sized], axis=2)
    effects = lead.tangent @ tomorrow + current.tangent @ today + given
    changes = np.concatenate([lead.tangent, current.tangent, given], axis=2)
    return changes / copy.stretch, effects / copy.stretch
