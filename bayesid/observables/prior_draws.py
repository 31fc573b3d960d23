"""Draws from the prior that is really in force: cut to its bounds and to determinacy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.model.steady_state import SolverFailure, continued, is_searched
from bayesid.observables.seam import solution_at
from bayesid.solution.restrictions import broken_restriction

#: After so many failed retries for each that found a solution, the remaining draws are taken to be
#: like them.
_FRUITLESS = 40
#: Draws that have fallen so many solutions behind the patience's pace would not catch up.
_MOST_BEHIND = 10


@dataclass(frozen=True)
class PriorDraws:
    #: A row for each draw and a column for each of `model.estimated`.
    values: np.ndarray
    #: The share of the prior, within its bounds, with no unique stable solution or that breaks a
    #: restriction.
    rejected_share: float
    #: The share at which the computation failed. It may have a solution, but has no draws here.
    unknown_share: float = 0.0

    def is_cut(self, model: Model) -> bool:
        """Whether it loses more than the few per cent that leave its quantiles as stated."""
        return bool(self.rejected_share > 0.03 or model.restrictions)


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
    patience: int = 200,
    fewest: int | None = None,
) -> PriorDraws:
    """Draw until `count` draws have a unique stable solution, with `patience` tries for each.

    `admits` is a quick test of many rows, and of the restrictions. Where the steady state takes a
    search, its refusal may be a failure of that search, so those draws are solved again with
    continuation. By default each draw is solved by QZ. Such a search is slow, so there the `fewest`
    draws will do, once three times `count` have been tried.
    """
    priors, judge = priors_in_force(model), _Judge(model)
    kept, tried = np.empty((0, len(priors))), 0
    fewest = fewest if fewest and is_searched(model.equations) else count
    while len(kept) < (count if tried < 3 * count else fewest):
        if tried > patience * min(count, len(kept) + _MOST_BEHIND):
            raise NotApplicable(
                f"only {len(kept)} of {tried} prior draws were found to have a unique stable "
                "solution.",
                "move the priors toward the values at which the model solves.",
                model.locate(),
            )
        batch = count - len(kept) + tried // 10
        draws = np.column_stack([prior.quantile(rng.random(batch)) for prior in priors])
        solved = np.array(admits(draws) if admits else [judge.solves(draw) for draw in draws])
        refused = ~solved
        if admits and is_searched(model.equations):
            solved[refused] = [judge.retry(draw) for draw in draws[refused]]
        kept, tried = np.vstack([kept, draws[solved]]), tried + batch
    unknown = judge.unknown + judge.skipped * judge.unknown / max(judge.unsolved, 1)
    rejected = max(tried - len(kept) - unknown, 0)
    return PriorDraws(kept[:count], rejected / max(tried, 1), unknown / max(tried, 1))


def is_cut(model: Model, rng: np.random.Generator) -> bool:
    """Whether restrictions or determinacy rule out enough of the prior to change its spread.

    Twenty draws show a cut of a third 98 times in 100, and pass over the usual few per cent.
    """
    if model.restrictions:
        return True
    judge = _Judge(model)
    for draw in np.column_stack([x.quantile(rng.random(20)) for x in priors_in_force(model)]):
        judge.solves(draw)
    return judge.unsolved - judge.unknown > 2


class _Judge:
    """Solves draws by QZ, and counts the failures to compute apart from the rejections."""

    def __init__(self, model: Model) -> None:
        self.model, self.solved, self.unsolved, self.unknown, self.skipped = model, 0, 0, 0, 0
        # Continuation is short from the nearest draw that is already solved.
        self._draws, self._levels = np.empty((0, len(model.estimated))), list[np.ndarray]()

    def retry(self, draw: np.ndarray) -> bool:
        if self.unsolved >= _FRUITLESS * (1 + self.solved):
            self.skipped += 1
            return False
        return self.solves(draw)

    def solves(self, draw: np.ndarray) -> bool:
        try:
            solution = solution_at(self.model, self._point(draw), self._near(draw))
        except InputError as error:
            self.unsolved += 1
            self.unknown += isinstance(error, SolverFailure)
            return False
        if broken_restriction(solution):
            self.unsolved += 1
            return False
        self.solved += 1
        if is_searched(self.model.equations):
            self._draws = np.vstack([self._draws, draw])
            self._levels.append(solution.steady_state)
        return True

    def _near(self, draw: np.ndarray) -> np.ndarray | None:
        if len(self._levels) < 2:
            return None
        distances = np.abs(self._draws - draw) / (self._draws.std(axis=0) + 1e-300)
        telling = np.isin(self.model.estimated, list(self.model.equations.static.tape.inputs))
        i = int(distances[:, telling].sum(axis=1).argmin())
        origin, point = self._point(self._draws[i]), self._point(draw)
        return continued(self.model.equations, origin, self._levels[i], point)

    def _point(self, draw: np.ndarray) -> dict[str, float]:
        return {**self.model.point, **dict(zip(self.model.estimated, draw, strict=True))}
