"""Draws from the prior that is really in force: cut to its bounds and to determinacy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.solution.first_order import solve_first_order

#: Give up after this many tries for each draw that is wanted.
_PATIENCE = 200


@dataclass(frozen=True)
class PriorDraws:
    #: A row for each draw and a column for each of `model.estimated`.
    values: np.ndarray
    #: The share of the prior, within its bounds, that has no unique stable solution.
    rejected_share: float


def priors_in_force(model: Model) -> list[Prior]:
    """Each estimated parameter's prior, cut to its admissible range."""
    if not model.estimated:
        raise NotApplicable(
            "no parameter is estimated.", "name some with --estimate, or fix fewer.", model.locate()
        )
    if missing := [name for name in model.estimated if name not in model.priors]:
        raise NotApplicable(
            f"there is no prior for {', '.join(missing)}.",
            "give each a line in estimated_params, as in `rho, beta_pdf, 0.5, 0.2;`, or --fix it.",
            model.locate(),
        )
    return [model.priors[name].within(*model.support(name)) for name in model.estimated]


def draw_prior(
    model: Model,
    count: int,
    rng: np.random.Generator,
    admits: Callable[[np.ndarray], np.ndarray] | None = None,
) -> PriorDraws:
    """`admits` tells which rows have a unique stable solution. By default each is solved by QZ."""
    priors = priors_in_force(model)
    kept, tried = np.empty((0, len(priors))), 0
    while len(kept) < count:
        if tried > _PATIENCE * count:
            raise NotApplicable(
                f"only {len(kept)} of {tried} prior draws have a unique stable solution.",
                "move the priors toward the values at which the model solves.",
                model.locate(),
            )
        batch = count - len(kept) + tried // 10
        draws = np.column_stack([prior.quantile(rng.random(batch)) for prior in priors])
        solved = admits(draws) if admits else [_solves(model, draw) for draw in draws]
        kept, tried = np.vstack([kept, draws[solved]]), tried + batch
    return PriorDraws(kept[:count], 1 - len(kept) / max(tried, 1))


def _solves(model: Model, draw: np.ndarray) -> bool:
    try:
        solve_first_order(model, dict(zip(model.estimated, draw, strict=True)))
    except InputError:
        return False
    return True
