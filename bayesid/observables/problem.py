"""What a rank test is asked: the model in the form that is tested, and what is taken as known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location, NotApplicable
from bayesid.model.expressions import Builder
from bayesid.model.missing import MissingPattern
from bayesid.model.model import Model
from bayesid.model.source import Source, Span
from bayesid.model.steady_state import SolverFailure, continued, is_searched
from bayesid.model.symbols import stderr_name, symbol
from bayesid.model.tape import MatrixTape
from bayesid.observables.kinks import Piece, smooth_pieces
from bayesid.observables.matched import MATCHED, observing_matched
from bayesid.observables.seam import differencing_notes, solution_at, stationary_form
from bayesid.solution.derivatives import breaking_closed_form
from bayesid.solution.first_order import starting_from
from bayesid.solution.pruned import require_affordable
from bayesid.solution.second_order import is_curved

#: What `moments` can be.
MOMENTS = ("all", "mean_only", *MATCHED)
_LONGEST_STACK = 12


@dataclass(frozen=True)
class RankProblem:
    """Which model is checked, and what is taken as known about it."""

    #: The user's model.
    source: Model
    #: The smooth piece of its stationary form that is checked.
    piece: Piece
    order: int
    #: One of `MOMENTS`.
    moments: str
    means: bool
    restrictions: MatrixTape
    #: Whether a sample with gaps is taken a whole cycle at a time, which leaves no gaps.
    stacked: bool
    #: Shock sizes that are zero at the point. The distribution has no slope in such a size, so
    #: its variance is the parameter. Each comes with its place among the innovations.
    variances: Mapping[str, int]
    #: What is zero at the point where it lies on kinks, and the other pieces that meet there.
    kinks: Sequence[sp.Expr]
    other_pieces: Sequence[Piece]
    #: What was done to the model, for the user.
    notes: tuple[str, ...]
    #: Whether anything at frequency zero is used. Without it, trends go with the means.
    frequency_zero: bool = True

    @property
    def model(self) -> Model:
        return self.piece.model

    @property
    def is_matched(self) -> bool:
        return self.moments in MATCHED

    @property
    def is_pruned(self) -> bool:
        """Whether the moments are those of the pruned system. A linear model's is its own."""
        is_wanted = self.order > 1 and self.moments != "mean_only"
        return is_wanted and is_curved(self.model.equations, self.order)

    @property
    def period(self) -> int:
        """How many of the model's periods make one of the state space that is tested."""
        return self.model.missing.period if self.model.missing and self.stacked else 1

    @property
    def gaps(self) -> MissingPattern | None:
        """What the sample hides of that state space's moments."""
        return None if self.stacked else self.model.missing

    @cached_property
    def sampled(self) -> list[tuple[int, int]]:
        """For each row of that state space, its period in the cycle and its observable's place."""
        missing = self.model.missing if self.stacked else None
        cycles = [missing.cycle(y) if missing else (True,) for y in self.model.observables]
        periods = range(self.period)
        return [(t, i) for t in periods for i, seen in enumerate(cycles) if seen[t % len(seen)]]

    def at(self, values: Mapping[str, float]) -> "RankProblem":
        """The same problem at another point, where other sizes, roots and kinks may be special."""
        source, moved = self.source, self.source.set(**values)
        if is_searched(source.equations):  # a search from afar is slow, and may change the branch
            levels = solution_at(source).steady_state
            found = continued(source.equations, source.point, levels, moved.point)
            if found is None:
                cause = "the steady state could not be followed to this point."
                raise SolverFailure(cause, "stay nearer the model's own.", source.locate())
            moved = starting_from(moved, found)
        asked = self.order, self.moments, self.means, self.restrictions, self.stacked
        return _problem_for(moved, *asked, self.frequency_zero)

    def require_every_moment(self) -> None:
        if given := self.source.estimation.conditions:
            raise NotApplicable(
                f"it needs a stationary sample, and this one has {given}.",
                "iskrev takes the moments of the whole sample.",
            )
        if self.is_matched:
            raise NotApplicable(
                "it rests on every autocovariance, and not on the matched statistics.",
                "iskrev and strength take those.",
            )

    def require_smooth(self) -> None:
        if self.kinks:
            raise NotApplicable(
                "the point lies on a kink of max, min, abs or sign, where there is no derivative.",
                "--set a value on the side that you mean.",
                self.source.locate(),
            )


def rank_problem(
    model: Model,
    order: int = 1,
    means: bool = True,
    restrictions: Sequence[str] = (),
    *,
    moments: str = "all",
    stacked: bool = True,
    frequency_zero: bool = True,
) -> RankProblem:
    """Gaps that cannot be `stacked` away are then ignored, as if the data were complete."""
    require_known_moments(order, moments)
    if moments in MATCHED:
        model = observing_matched(model, moments, order)
    if missing := model.missing:
        seen = tuple(y for y in model.observables if any(missing.cycle(y)))
        irregular = missing.apart or missing.unseen or missing.period > _LONGEST_STACK
        kept = None if stacked and irregular else missing
        model = replace(model, observables=seen, chosen=model.estimated, missing=kept)
    if not model.observables:
        raise NotApplicable(
            "the model observes nothing.", "add `varobs`, or pass --observe.", model.locate()
        )
    if not model.estimated:
        raise NotApplicable(
            "the model estimates nothing.", "fix fewer parameters, or pass --estimate."
        )
    means = means and frequency_zero
    if not means:
        model = replace(model, estimation=replace(model.estimation, prefilter=True))
    model, notes = with_steady_state(model)
    tape = _restrictions(model, restrictions)
    problem = _problem_for(model, order, moments, means, tape, stacked, frequency_zero)
    if problem.is_pruned:
        require_affordable(problem.model, order)
    return replace(problem, notes=(*notes, *problem.notes))


def require_known_moments(order: int, moments: str) -> None:
    if order not in (1, 2, 3):
        raise InputError(f"there is no order {order}.", "use order 1, 2 or 3.")
    if moments not in MOMENTS:
        raise InputError(f"{moments!r} names no moments.", f"choose from {', '.join(MOMENTS)}.")
    if moments == "mean_only" and order != 2:
        raise InputError("mean_only is a version of the second order.", "pass --order 2 with it.")


def with_steady_state(model: Model) -> tuple[Model, list[str]]:
    """The model, made to follow the point's steady state as the parameters move."""
    if model.equations.closed_form is None and model.equations.is_linear:
        return model, []  # There is only one, or with a drift none.
    solution = solution_at(model)
    guess = dict(zip(model.equations.variables, solution.steady_state, strict=True))
    if model.equations.must_balance and (unfollowed := breaking_closed_form(solution)):
        # It holds only for parameters that the file computed from each other: solve numerically.
        equations = replace(model.equations, steady_state=None, guess=guess)
        return replace(model, equations=equations, chosen=model.estimated), [
            f"steady_state_model does not follow a change of {', '.join(unfollowed)}, so "
            "the steady state was solved from the equations."
        ]
    if model.equations.closed_form is None and not model.equations.is_linear:
        return starting_from(model, solution.steady_state), []
    return model, []


def _problem_for(
    source: Model,
    order: int,
    moments: str,
    means: bool,
    tape: MatrixTape,
    stacked: bool,
    frequency_zero: bool,
) -> RankProblem:
    model = stationary_form(source, near_point=True)
    if given := source.estimation.conditions:
        if order > 1 or moments != "all" or not frequency_zero:
            raise NotApplicable(
                f"a sample with {given} has no stationary moments or spectrum.",
                "use --order 1, with neither --moments nor --band.",
                source.locate(),
            )
        means = True  # the static form's means stand for the whole distribution
    if order > 1 and model is not source:
        raise NotApplicable(
            f"an observable has a unit root, so it has no mean at order {order}.",
            "use --order 1.",
            source.locate(),
        )
    if moments == "matched_moments" and model is not source:
        raise NotApplicable(
            "a matched variable has a unit root, so its moments do not exist.",
            "match those of its difference.",
            source.locate(),
        )
    if not frequency_zero:
        demeaned = replace(model.estimation, prefilter=True)
        model = replace(model, estimation=demeaned, trends={}, chosen=model.estimated)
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
    notes = () if moments in MATCHED else differencing_notes(source)
    if model.missing:
        notes += (f"Only what the sample shows is used: {model.missing.description}.",)
    asked = order, moments, means, tape, stacked
    return RankProblem(source, piece, *asked, variances, kinks, others, notes, frequency_zero)


def _restrictions(model: Model, restrictions: Sequence[str]) -> MatrixTape:
    """Each `left = right`, written as in a model file, as a row that holds `left - right`."""
    texts = [restrictions] if isinstance(restrictions, str) else restrictions
    return MatrixTape.column([_difference(model, text) for text in texts])


def _difference(model: Model, text: str) -> sp.Expr:
    span = Span(Source([Location("the restriction", text=text)]), 0, text)
    if text.count("=") != 1:
        raise span.error("this is not one equality.", "write it as in `psi1 = 12*psi2`.")
    middle = text.index("=")
    sides = [
        _Parameters(side, model).build(side.parse("value").children[0])
        for side in (span.part(0, middle), span.part(middle + 1))
    ]
    left, right = MatrixTape.column(sides)(model.point)[:, 0]
    if not abs(left - right) <= 1e-6 * max(abs(left), abs(right)) + 1e-12:
        raise span.error(
            f"it does not hold at the point, where its sides are {left:.8g} and {right:.8g}.",
            "move the point with --set so that it does.",
        )
    return sides[0] - sides[1]


class _Parameters(Builder):
    def __init__(self, span: Span, model: Model) -> None:
        super().__init__(span)
        self.known = model.point

    def name(self, name: Token) -> sp.Expr:
        if name not in self.known:
            raise self.span.error(
                f"{name} is not a parameter with a value.",
                f"choose from: {', '.join(self.known)}.",
                name,
            )
        return symbol(str(name))
