"""Solutions at random points, which show how many states and shocks a rival can involve.

A rank can only fall at special values, so a random point near the model's has the most that any
point of its regime has. A regime is a choice of which roots are the stable ones, such as active
monetary policy or active fiscal policy. Other regimes are looked for among scattered points.
"""

import contextlib
import time

import numpy as np

from bayesid.equivalence.comparison import UNDEFINED, scales
from bayesid.equivalence.draws import scattered
from bayesid.equivalence.fields import Reals, floats
from bayesid.equivalence.precise import PreciseSolution, solve_precisely
from bayesid.errors import NotApplicable
from bayesid.solution.first_order import solve_first_order

#: The scattered points that are tried, and the most processor seconds that they may take.
DRAWS, SECONDS = 80, 3.0
MOST_REGIMES = 4


def typical_solutions(solution: PreciseSolution, rng: np.random.Generator) -> list[PreciseSolution]:
    """One near the point, and one for each regime seen in which further responses are nonzero."""
    model, field = solution.model, solution.field
    assert isinstance(field, Reals)
    found, end = [_nearby(solution, field, rng)], time.process_time() + SECONDS
    patterns, held = [_pattern(found[0])], {name: solution.values[name] for name in model.point}
    for row in scattered(model, scales(model), DRAWS, rng):
        if time.process_time() > end or len(found) == MOST_REGIMES:
            break
        values = dict(zip(model.estimated, row.tolist(), strict=True))
        with contextlib.suppress(*UNDEFINED), np.errstate(all="ignore"):
            rough = solve_first_order(model, values)
            sizes = np.abs(np.hstack([rough.policy, rough.impact]))
            if all((sizes[~pattern] > 1e-8 * sizes.max(initial=0)).any() for pattern in patterns):
                point = {name: field.number(x) for name, x in values.items()}
                far = _nearby(solve_precisely(field, model, held | point), field, rng)
                if all((_pattern(far) & ~pattern).any() for pattern in patterns):
                    found.append(far)
                    patterns.append(_pattern(far))
    return found


def _pattern(solution: PreciseSolution) -> np.ndarray:
    shocks = len(solution.model.equations.shocks)
    return np.abs(floats(np.hstack([solution.policy, solution.impact[:, :shocks]]))) > 1e-100


def _nearby(solution: PreciseSolution, field: Reals, rng: np.random.Generator) -> PreciseSolution:
    model = solution.model
    for step in np.geomspace(1e-2, 1e-5, 30):
        point = {name: solution.values[name] for name in model.point}
        for name in model.estimated:
            size = abs(float(point[name])) or 1
            change = rng.choice([-1, 1]) * rng.uniform(0.5, 1) * size
            point[name] = field.tidy(point[name] + step * change)
        with contextlib.suppress(*UNDEFINED):
            return solve_precisely(field, model, point)
    raise NotApplicable(
        "the model cannot be solved at any point near this one.",
        "move the point off the edge of the determinacy region, or fix the parameters that a "
        "steady-state equation ties together.",
    )
