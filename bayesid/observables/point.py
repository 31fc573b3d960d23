"""The observables' moments at one point, with their derivatives and a bound on the error.

The derivatives are computed three times, twice with errors of rounding's size added at each step.
The spread of any result over those three evaluations is its error.
"""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import GivenRule
from bayesid.numerics.rank import Rank, numerical_rank
from bayesid.observables.matched import matched_moments, matched_responses
from bayesid.observables.problem import RankProblem, rank_problem
from bayesid.observables.seam import derivatives_of, solution_at
from bayesid.solution.derivatives import Derivatives, EquationDerivatives
from bayesid.solution.dual import Dual, flatten
from bayesid.solution.first_order import Solution
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.pruned import pruned_system
from bayesid.solution.second_order import SecondOrder, solve_second_order
from bayesid.solution.third_order import ThirdOrder, solve_third_order

#: What is left of a cancellation is a few units in the last place, and would often repeat and
#: pass for a real number. Scaling each evaluation's derivatives by another factor prevents that.
_STRETCHES = (1.0, 1.2345678901, 1.6180339887)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One computation of the solution and its derivatives, with observables divided by `units`."""

    problem: RankProblem
    derivatives: Derivatives
    units: np.ndarray
    #: What the derivatives were multiplied by.
    stretch: float = 1.0
    #: The same in other units, whose higher orders need not be solved again.
    unscaled: "Evaluation | None" = None

    def jacobian(self, array: Dual) -> np.ndarray:
        """A row for each entry of the array, and a column for each parameter."""
        return flatten(array).tangent.T / self.stretch

    @property
    def linearised(self) -> EquationDerivatives:
        """The derivatives with those of the equations, for a method that needs them."""
        assert isinstance(self.derivatives, EquationDerivatives)
        return self.derivatives

    @cached_property
    def by_lags(self) -> dict[tuple[int, ...], Dual]:
        """The moments that have been computed."""
        return {}

    @cached_property
    def whole(self) -> DualStateSpace:
        """The observables' state space. At first order it keeps any unit roots."""
        return self._as_sampled(self._pruned if self.problem.is_pruned else self.derivatives.system)

    @cached_property
    def _pruned(self) -> DualStateSpace:
        if self.unscaled:
            return self.unscaled._pruned
        return pruned_system(self.third_order if self.problem.order == 3 else self.second_order)

    def _as_sampled(self, system: DualStateSpace) -> DualStateSpace:
        problem = self.problem
        if problem.period > 1:
            system = system.stacked(problem.period, problem.sampled)
        return system.in_units(self.units)

    @cached_property
    def _parts(self) -> tuple[DualStateSpace, DualStateSpace | None]:
        if self.problem.is_pruned:
            return self.whole, self._as_sampled(self.derivatives.system).split_unit_roots()[1]
        return self.whole.split_unit_roots()

    @property
    def system(self) -> DualStateSpace:
        """Without the unit roots, which no observable sees."""
        return self._parts[0]

    @cached_property
    def second_order(self) -> SecondOrder:
        return self.unscaled.second_order if self.unscaled else solve_second_order(self.linearised)

    @cached_property
    def third_order(self) -> ThirdOrder:
        return self.unscaled.third_order if self.unscaled else solve_third_order(self.second_order)

    @cached_property
    def mean(self) -> Dual:
        """The observables' means, or nothing where the data's are not used."""
        problem, first = self.problem, self.derivatives
        if problem.model.estimation.prefilter:
            return first.steady_state[:0]
        rows = [first.observed[i] for _, i in problem.sampled]
        # Symmetric shocks leave the third order nothing to add to a mean.
        levels = self.second_order.mean(rows) if problem.order > 1 else first.steady_state[rows]
        return levels * (1 / self.units)

    @cached_property
    def trend(self) -> Dual:
        """The observables' slopes over time, which demeaning keeps."""
        problem = self.problem
        slopes = self.derivatives.evaluate(problem.model.trend)[[i for _, i in problem.sampled], 0]
        return slopes * (problem.period / self.units) if problem.model.trends else slopes[:0]

    @cached_property
    def restrictions(self) -> Dual:
        return self.derivatives.evaluate(self.problem.restrictions)[:, 0]

    @cached_property
    def hidden_roots(self) -> Dual:
        """The observables' responses to the unit roots: zero, and so at any equivalent point."""
        unit = self._parts[1]
        if unit is None:
            return self.derivatives.steady_state[:0]
        return flatten(unit.responses(range(1, 2 * len(unit.roots) + 1)) @ unit.covariance)

    @cached_property
    def known(self) -> Dual:
        """What every test holds constant beside its own rows, with the means last."""
        if self.problem.is_matched:
            return self.restrictions
        return flatten(self.hidden_roots, self.restrictions, self.mean, self.trend)


#: What a test holds constant, as one vector.
type Rows = Callable[[Evaluation], Dual]
#: The same at `count` lags or frequencies, or at all of them if that is None.
type SomeRows = Callable[..., Dual]


class Ranked(NamedTuple):
    jacobians: list[np.ndarray]
    rank: Rank
    #: The lags or frequencies that they hold, or None for all.
    lags: int | None


#: Up to this many lags, all of them cost no more than the test of whether fewer would do.
_FEW_LAGS = 24
#: Most models show all that they can within a year of quarters.
_FIRST_LAGS = 4

#: The most bytes of derivatives that one point keeps of its neighbours.
_ROOM = 1.5e8


class Point:
    """The model at its point or at `values`. Raises `InputError` where it cannot be checked.

    The tests differ in their matrices, but visit the same points nearby. So those are kept.
    """

    def __init__(self, problem: RankProblem, values: Mapping[str, float] | None = None) -> None:
        self.problem = problem
        self._kept: dict[Hashable, Any] = {}
        self._room = [_ROOM]
        #: With and without the means, the dimensions of null spaces that hold at all lags.
        self._nullities: set[tuple[bool, int]] = set()
        self.solution = solve_stationary(problem.model, values)
        # A fixed seed: these draws stand for rounding, and a verdict must not vary between runs.
        rng = np.random.default_rng(0)
        jitters = {stretch: None if stretch == 1 else rng for stretch in _STRETCHES}
        derivatives = dict(zip(jitters, _versions(problem, self.solution, jitters), strict=True))
        ones = np.ones(len(problem.sampled))
        unscaled = [Evaluation(problem, x, ones, k) for k, x in derivatives.items()]
        variances = np.array([np.diag(x.system.variance.value) for x in unscaled])
        varies = variances.min(axis=0) > 0.999 * variances.max(axis=0)
        #: The observables' standard deviations, or 1 for one that is constant.
        self.units = np.sqrt(np.where(varies, variances[0], 1.0))
        self.evaluations = [replace(x, units=self.units, unscaled=x) for x in unscaled]

    @property
    def system(self) -> DualStateSpace:
        return self.evaluations[0].system

    @property
    def nbytes(self) -> int:
        """About the bytes that the derivatives of its equations, states and moments take."""
        model, states = self.problem.model, len(self.evaluations[0].whole.A.value)
        moments = len(self.units) ** 2 * (2 * states + 1)
        entries = 4 * len(model.equations.variables) ** 2 + 4 * states**2 + moments
        return 8 * len(_STRETCHES) * len(model.estimated) * entries

    def remembered[T](self, key: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gave or raised before, if there was room to keep it."""
        if (found := self._kept.get(key, self)) is self:
            try:
                found = compute()
            except (InputError, np.linalg.LinAlgError) as error:
                found = copy.copy(error)  # without its traceback, which would hold this point
            if isinstance(found, Point):
                found._room = self._room
            self._room[0] -= (size := getattr(found, "nbytes", 0))
            if not size or self._room[0] > 0:
                self._kept[key] = found
        if isinstance(found, Exception):
            raise copy.copy(found)
        return found

    def moved(self, values: Mapping[str, float]) -> "Point":
        """The same problem at other values."""
        return self.remembered(("moved", *values.items()), lambda: Point(self.problem, values))

    def restated(self, values: Mapping[str, float]) -> "Point":
        """The problem stated anew at other values, where other things may be special."""
        return self.remembered(("anew", *values.items()), lambda: Point(self.problem.at(values)))

    def moments(self, evaluation: Evaluation, count: int | None = None) -> Dual:
        """`Γ(0)` and `count` lags, with zero for any that the sample hides, or what is matched."""
        source, system, mean = self.problem.source, evaluation.system, evaluation.mean
        if self.problem.moments == "matched_irfs":
            return matched_responses(source, evaluation.derivatives, self.units)
        if self.problem.moments == "matched_moments":
            mean = mean if mean.value.size else mean.constant(np.zeros(len(self.units)))
            return matched_moments(source, system, mean)
        if (lags := tuple(self.lags[:count])) not in evaluation.by_lags:
            evaluation.by_lags[lags] = flatten(system.variance, system.autocovariances(lags))
        found = evaluation.by_lags[lags]
        return found * self.shown[: found.value.size] if self.problem.gaps else found

    def jacobians(self, rows: Rows) -> list[np.ndarray]:
        """Each evaluation's Jacobian of `rows`, and of what every test takes as known."""
        return [x.jacobian(flatten(rows(x), x.known)) for x in self.evaluations]

    def rank(self, rows: Rows) -> Rank:
        return self.rank_of(self.jacobians(rows))

    def ranked(self, rows: SomeRows, means: bool = True) -> "Ranked":
        """The Jacobians of `rows` at as few lags or frequencies as give the rank of all of them.

        More rows cannot lower a rank. So a full one is final, and so is a deficient one whose null
        directions leave the autocovariances unchanged at all lags, which is cheap to test.
        """
        has_cycles = self.problem.gaps is not None and self.problem.gaps.period > 1
        is_long = len(self.lags) > _FEW_LAGS and not (has_cycles or self.problem.is_matched)
        count = _FIRST_LAGS if is_long else None
        while True:
            jacobians = self.jacobians(partial(rows, count=count))
            rank = self.rank_of(jacobians) if means else self.rank_without_means(jacobians)
            if count is None or not rank.nullity or self._is_final(rank, means):
                return Ranked(jacobians, rank, count)
            count = 3 * count if 6 * count < len(self.lags) else None

    def _is_final(self, rank: Rank, means: bool) -> bool:
        """Whether the null space is sharp, and no lag tells anything about it."""
        if not rank.clear or rank.fragile.any() or not (rank.involved | rank.uninvolved).all():
            return False
        if (means, rank.nullity) not in self._nullities:
            # One more direction, which has an effect, gives each row its scale.
            other = np.random.default_rng(0).normal(size=len(rank.scales))
            directions = np.vstack([rank.vectors[:, rank.rank :].T, other]) * rank.scales
            jacobians = []
            for x in self.evaluations:
                system = x.system.along(directions)
                moments = flatten(system.variance, system.autocovariances(self.lags)) * self.shown
                jacobians.append(x.jacobian(flatten(moments, x.known.along(directions))))
            found = self.rank_of(jacobians) if means else self.rank_without_means(jacobians)
            # The directions carry their own error, so only an effect beyond doubt counts.
            if found.rank > min(1, rank.rank):
                return False
            self._nullities.add((means, rank.nullity))
        return True

    def rank_of(self, jacobians: list[np.ndarray]) -> Rank:
        given = self.problem.model.equations
        return numerical_rank(jacobians, given.least_effect if isinstance(given, GivenRule) else 0)

    def rank_without_means(self, jacobians: list[np.ndarray]) -> Rank:
        first = self.evaluations[0]
        levels = first.mean.value.size + first.trend.value.size if self.problem.means else 0
        return self.rank_of([jacobian[: len(jacobian) - levels] for jacobian in jacobians])

    @property
    def other_equations(self) -> int:
        """How many means, trends and restrictions depend on the parameters."""
        first = self.evaluations[0]
        return int(flatten(first.mean, first.trend, first.restrictions).tangent.any(axis=0).sum())

    @cached_property
    def lags(self) -> list[int]:
        """Lags that determine all the others.

        With n states a derivative follows a recursion of order 2n, so 2n lags do. Longer ones
        only help to tell persistent roots apart in floating point. A sample with gaps needs 2n
        of the lags that it shows.
        """
        count = 2 * len(self.system.roots)
        if missing := self.problem.gaps:
            count *= max(map(len, missing.cycles.values()), default=1)
            count += max((abs(lag) for *_, lag in missing.unseen), default=0)
        lags = list(range(1, count + 1))
        slowest = np.abs(self.system.roots).max(initial=0)
        while lags and slowest ** lags[-1] > 0.05:
            lags.append(2 * lags[-1])
        return lags

    @cached_property
    def shown(self) -> np.ndarray:
        """Whether the sample shows each entry of the variance, and of the `lags` after it."""
        names, missing = self.problem.model.observables, self.problem.gaps
        if missing is None:
            return np.ones((1 + len(self.lags)) * len(self.units) ** 2, bool)
        return np.array(
            [missing.shows(a, b, j) for j in [0, *self.lags] for a in names for b in names]
        )


def point_of(
    model: Model,
    order: int,
    means: bool,
    restrictions: Sequence[str],
    moments: str,
    stacked: bool = True,
    frequency_zero: bool = True,
) -> Point:
    """The model's own point, which is the same one for each test that is asked the same."""
    texts = (restrictions,) if isinstance(restrictions, str) else tuple(restrictions)
    is_stacked = stacked or model.missing is None
    return _last_point(model, order, means, texts, moments, is_stacked, frequency_zero)


@lru_cache(maxsize=1)
def _last_point(
    model: Model,
    order: int,
    means: bool,
    restrictions: tuple[str, ...],
    moments: str,
    stacked: bool,
    frequency_zero: bool,
) -> Point:
    _last_point.cache_clear()  # so that two are never held at once
    return Point(
        rank_problem(
            model,
            order,
            means,
            restrictions,
            moments=moments,
            stacked=stacked,
            frequency_zero=frequency_zero,
        )
    )


def solve_stationary(model: Model, values: Mapping[str, float] | None = None) -> Solution:
    solution = solution_at(model, values)
    flags = solution.state_space.nonstationary()
    if names := [y for y, drifts in zip(model.observables, flags, strict=True) if drifts]:
        raise NotApplicable(
            f"the observable {', '.join(names)} has a unit root there, and none at the point.",
            "stay nearer the point.",
            model.locate(names[0]),
        )
    return solution


def differentiated(problem: RankProblem, solution: Solution) -> Derivatives:
    """The derivatives at a solution, computed once and so with no bound on their error."""
    return _versions(problem, solution, {1.0: None})[0]


def _versions(
    problem: RankProblem, solution: Solution, jitters: Mapping[float, np.random.Generator | None]
) -> list[Derivatives]:
    versions = derivatives_of(solution, jitters)
    for stretch, derivatives in zip(jitters, versions, strict=True):
        for name, place in problem.variances.items():
            column = problem.model.estimated.index(name)
            derivatives.covariance.tangent[column, place, place] = stretch
    return versions
