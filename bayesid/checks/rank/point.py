"""A model differentiated at one point, three times over, so that rounding error can be seen."""

import copy as copying
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from bayesid.checks.rank.kinks import Piece, smooth_pieces
from bayesid.checks.rank.numerical_rank import Rank, numerical_rank
from bayesid.checks.rank.restrictions import restriction_tape
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.model.tape import MatrixTape
from bayesid.solution.derivatives import Derivatives, breaking_closed_form, differentiate
from bayesid.solution.dual import Dual, flatten
from bayesid.solution.first_order import Solution, solve_first_order
from bayesid.solution.second_order import SecondOrder, solve_second_order
from bayesid.solution.stationary_form import differencing_notes, stationary_form
from bayesid.solution.system import System

#: What is left of a cancellation is a few units in the last place, and would often repeat from
#: copy to copy and pass for a real number. Stretching each copy's derivatives prevents that.
_STRETCHES = (1.0, 1.2345678901, 1.6180339887)


@dataclass(frozen=True)
class Question:
    """Which model is checked, and what is taken as known about it."""

    #: The user's model.
    source: Model
    #: The smooth piece of its stationary form that is checked.
    piece: Piece
    order: int
    means: bool
    restrictions: MatrixTape
    #: Shock sizes that are zero at the point. The distribution has no slope in such a size, so
    #: its variance is the parameter. Each comes with its place among the innovations.
    variances: Mapping[str, int]
    #: What is zero at the point where it lies on kinks, and the other pieces that meet there.
    kinks: Sequence[sp.Expr]
    other_pieces: Sequence[Piece]
    #: What was done to the model, for the user.
    notes: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.piece.model

    def at(self, values: Mapping[str, float]) -> "Question":
        """The same question at another point, where other sizes, roots and kinks may be special."""
        return _posed(self.source.set(**values), self.order, self.means, self.restrictions)

    def require_smooth(self) -> None:
        if self.kinks:
            raise NotApplicable(
                "the point lies on a kink of max, min, abs or sign, where there is no derivative.",
                "--set a value on the side that you mean.",
                self.source.locate(),
            )


def ask(
    model: Model,
    order: int = 1,
    means: bool = True,
    restrictions: Sequence[str] = (),
    *,
    complete_data: bool = False,
) -> Question:
    """`complete_data` sets aside the pattern of the sample's missing values."""
    if order not in (1, 2):
        raise InputError(f"there is no rank check at order {order}.", "use order 1 or 2.")
    if missing := model.missing:
        seen = tuple(y for y in model.observables if any(missing.cycle(y)))
        kept = None if complete_data else missing
        model = replace(model, observables=seen, chosen=model.estimated, missing=kept)
    if not model.observables:
        raise NotApplicable(
            "the model observes nothing.", "add `varobs`, or pass --observe.", model.locate()
        )
    if not model.estimated:
        raise NotApplicable(
            "the model estimates nothing.", "fix fewer parameters, or pass --estimate."
        )
    if not means:
        model = replace(model, estimation=replace(model.estimation, prefilter=True))
    model, notes = _with_steady_state(model)
    question = _posed(model, order, means, restriction_tape(model, restrictions))
    return replace(question, notes=(*notes, *question.notes))


def _with_steady_state(model: Model) -> tuple[Model, list[str]]:
    """The model, made to follow the point's steady state as the parameters move."""
    try:
        solution = solve_first_order(model)
    except InputError:
        stationary_form(model, near_point=True)  # A drift has no steady state, and needs none.
        return model, []
    guess = dict(zip(model.equations.variables, solution.steady_state, strict=True))
    if unfollowed := breaking_closed_form(solution):
        # It holds only for parameters that the file computed from each other: solve numerically.
        equations = replace(model.equations, steady_state=None, guess=guess)
        return replace(model, equations=equations), [
            f"steady_state_model does not follow a change of {', '.join(unfollowed)}, so "
            "the steady state was solved from the equations."
        ]
    if model.equations.closed_form is None and not model.equations.is_linear:
        # Neighbours start from the point's own steady state. A copy keeps the cached derivatives.
        equations = copying.copy(model.equations)
        object.__setattr__(equations, "guess", guess)
        return replace(model, equations=equations), []
    return model, []


def _posed(source: Model, order: int, means: bool, tape: MatrixTape) -> Question:
    model = stationary_form(source, near_point=True)
    if order == 2 and model is not source:
        raise NotApplicable(
            "an observable has a unit root, so it has no mean at second order.",
            "use --order 1.",
            source.locate(),
        )
    (piece, *others), kinks = smooth_pieces(model)
    correlated = {
        member
        for name, pair in model.correlations.items()
        if name in model.estimated or model.point[name]
        for member in pair
    }
    variances = {
        size: place
        for place, name in enumerate(model.innovations)
        if (size := stderr_name(name)) in model.estimated and not model.point[size]
        if name not in correlated and size not in tape.tape.inputs
    }
    notes = differencing_notes(source)
    return Question(source, piece, order, means, tape, variances, kinks, others, notes)


@dataclass(frozen=True, eq=False)
class Copy:
    """One computation of the solution and its derivatives, with observables divided by `units`."""

    question: Question
    derivatives: Derivatives
    units: np.ndarray
    #: What the derivatives were multiplied by.
    stretch: float = 1.0

    def jacobian(self, array: Dual) -> np.ndarray:
        """A row for each entry of the array, and a column for each parameter."""
        return flatten(array).tangent.T / self.stretch

    @cached_property
    def _parts(self) -> tuple[System, System | None]:
        return self.derivatives.system.in_units(self.units).split_unit_roots()

    @property
    def system(self) -> System:
        """Without the unit roots, which no observable sees."""
        return self._parts[0]

    @cached_property
    def second_order(self) -> SecondOrder:
        return solve_second_order(self.derivatives)

    @cached_property
    def mean(self) -> Dual:
        """The observables' means, or nothing where the data's are not used."""
        question, first = self.question, self.derivatives
        if question.model.estimation.prefilter:
            return first.steady_state[:0]
        if question.order == 2:
            return self.second_order.mean(first.observed) * (1 / self.units)
        return first.steady_state[first.observed] * (1 / self.units)

    @cached_property
    def trend(self) -> Dual:
        """The observables' slopes over time, which demeaning keeps."""
        trend = self.derivatives.evaluate(self.question.model.trend)[:, 0] * (1 / self.units)
        return trend if self.question.model.trends else trend[:0]

    @cached_property
    def restrictions(self) -> Dual:
        return self.derivatives.evaluate(self.question.restrictions)[:, 0]

    @cached_property
    def hidden_roots(self) -> Dual:
        """The observables' responses to the unit roots: zero, and so at any equivalent point."""
        unit = self._parts[1]
        if unit is None:
            return self.derivatives.steady_state[:0]
        return flatten(unit.responses(range(1, 2 * len(unit.roots) + 1)) @ unit.covariance)


#: What a test holds constant, as one vector.
type Rows = Callable[[Copy], Dual]


class Point:
    """The model at its point or at `values`. Raises `InputError` where it cannot be checked."""

    def __init__(self, question: Question, values: Mapping[str, float] | None = None) -> None:
        self.question = question
        self.solution = solve_stationary(question.model, values)
        # A fixed seed: these draws stand for rounding, and a verdict must not vary between runs.
        rng = np.random.default_rng(0)
        copies = [
            differentiated(question, self.solution, None if stretch == 1 else rng, stretch)
            for stretch in _STRETCHES
        ]
        ones = np.ones(len(question.model.observables))
        systems = [Copy(question, copy, ones).system for copy in copies]
        variances = np.array([np.diag(system.variance.value) for system in systems])
        varies = variances.min(axis=0) > 0.999 * variances.max(axis=0)
        #: The observables' standard deviations, or 1 for one that is constant.
        self.units = np.sqrt(np.where(varies, variances[0], 1.0))
        self.copies = [
            Copy(question, copy, self.units, stretch)
            for copy, stretch in zip(copies, _STRETCHES, strict=True)
        ]

    @property
    def system(self) -> System:
        return self.copies[0].system

    def jacobians(self, rows: Rows) -> list[np.ndarray]:
        """Each copy's Jacobian of `rows` and of what every test takes as known, means last."""
        return [
            copy.jacobian(
                flatten(rows(copy), copy.hidden_roots, copy.restrictions, copy.mean, copy.trend)
            )
            for copy in self.copies
        ]

    def rank(self, rows: Rows) -> Rank:
        return numerical_rank(self.jacobians(rows))

    def rank_without_means(self, jacobians: list[np.ndarray]) -> Rank:
        copy = self.copies[0]
        levels = copy.mean.value.size + copy.trend.value.size if self.question.means else 0
        return numerical_rank([jacobian[: len(jacobian) - levels] for jacobian in jacobians])

    @property
    def other_equations(self) -> int:
        """How many means, trends and restrictions depend on the parameters."""
        copy = self.copies[0]
        return int(flatten(copy.mean, copy.trend, copy.restrictions).tangent.any(axis=0).sum())

    @cached_property
    def lags(self) -> list[int]:
        """Lags that determine all the others.

        With n states a derivative follows a recursion of order 2n, so 2n lags do. Longer ones
        only help to tell persistent roots apart in floating point. A sample with gaps needs 2n
        of the lags that it shows.
        """
        count = 2 * len(self.system.roots)
        if missing := self.question.model.missing:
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
        names, missing = self.question.model.observables, self.question.model.missing
        if missing is None:
            return np.ones((1 + len(self.lags)) * len(names) ** 2, bool)
        return np.array(
            [missing.shows(a, b, j) for j in [0, *self.lags] for a in names for b in names]
        )

    def moments(self, copy: Copy) -> Dual:
        """The variance and the autocovariances, with zero for any that the sample hides."""
        return flatten(copy.system.variance, copy.system.autocovariances(self.lags)) * self.shown


def solve_stationary(model: Model, values: Mapping[str, float] | None = None) -> Solution:
    solution = solve_first_order(model, values)
    flags = solution.state_space.nonstationary()
    if names := [y for y, drifts in zip(model.observables, flags, strict=True) if drifts]:
        raise NotApplicable(
            f"the observable {', '.join(names)} has a unit root there, and none at the point.",
            "stay nearer the point.",
            model.locate(names[0]),
        )
    return solution


def differentiated(
    question: Question,
    solution: Solution,
    jitter: np.random.Generator | None = None,
    stretch: float = 1.0,
) -> Derivatives:
    derivatives = differentiate(solution, jitter, stretch)
    for name, place in question.variances.items():
        column = question.model.estimated.index(name)
        derivatives.covariance.tangent[column, place, place] = stretch
    return derivatives
