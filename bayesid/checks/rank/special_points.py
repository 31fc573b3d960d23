"""The verdicts at almost all points near a special one, and the coincidence that makes it special.

The moments are analytic in the parameters, so a random point has the rank that almost all have.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
import sympy as sp

from bayesid.checks.rank.terms import LONGEST, as_text, length
from bayesid.checks.rank.verdicts import LocalVerdicts, Test, evaluate, judge
from bayesid.equivalence.continuation import Continuation
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.steady_state import SolverFailure
from bayesid.model.tape import names_in
from bayesid.numerics.least_squares import Residuals
from bayesid.numerics.level_sets import LevelSet
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Point

#: How far the random points lie, as shares of each parameter's reach. Nearer ones are likelier to
#: solve, but their singular values are smaller.
_DISTANCES = (0.1,) * 4 + (0.03,) * 6 + (0.003,) * 10
#: The most random points at which the test is run.
_TRIES = 6
#: A steady state that does not exist is sought at length, so only this many such points are tried:
#: enough to come to the shortest distance.
_MOST_UNSOLVED = 12

#: The ways in which one parameter's value may match another's.
_RELATIONS: dict[str, Callable[[float], float]] = {
    "{} = -{}": lambda x: -x,
    "{} = 1/{}": lambda x: 1 / x if x else math.inf,
    "{} + {} = 1": lambda x: 1 - x,
}


@dataclass(frozen=True)
class Surroundings:
    #: The model at a random point nearby with its verdicts: one for each side of a kink.
    generic: list[tuple[Model, LocalVerdicts]]
    #: What is special about the point. Empty at a regular one.
    coincidences: list[str]


def surroundings(
    point: Point, rank: Rank, judgement: LocalVerdicts, test: Test, for_functions: bool
) -> Surroundings:
    """`rank` is `test(point)`. A function can be special where no parameter is."""
    problem = point.problem
    same = Surroundings([(problem.source, judgement)], [])
    # Rank cannot fall nearby, unless it rests on a unit root that may be gone there.
    if not (rank.nullity or problem.kinks or point.evaluations[0].hidden_roots.value.size):
        return same
    continuation = Continuation(point)
    if problem.kinks:
        return Surroundings(
            _around_kinks(continuation, test), list(map(_kink_phrase, problem.kinks))
        )
    best: tuple[Point, Rank, LocalVerdicts] | None = None
    for neighbour, nearby in islice(_candidates(continuation, test), _TRIES):
        alike = nearby.rank == rank.rank and (nearby.involved == judgement.moves).all()
        if alike and judgement.decided.all() and not (for_functions and rank.nullity):
            return same
        found = judge(neighbour, nearby, test)
        if best is None or (nearby.rank, found.decided.sum()) > (
            best[1].rank,
            best[2].decided.sum(),
        ):
            best = neighbour, nearby, found
        if best[2].decided.all():
            break
    if best is None:
        return Surroundings([], []) if rank.nullity else same
    neighbour, nearby, found = best
    differing = (found.moves & ~judgement.moves) | (found.identified & judgement.moves)
    phrases = []
    if nearby.rank != rank.rank or (nearby.involved != rank.involved).any() & differing.any():
        # Only the words are shared, among tests that agree on both points.
        key = rank.nullity, nearby.nullity, *rank.involved, *neighbour.solution.point.values()
        phrases = point.remembered(key, _Coincidences(point, rank, neighbour, nearby, test).phrases)
    if not phrases and differing.any():
        on_bound = (continuation.start == continuation.lower) | (
            continuation.start == continuation.upper
        )
        names = np.array(problem.model.estimated)[on_bound & found.moves]
        phrases = [f"{name} = {problem.model.point[name]:g}" for name in names]
    return Surroundings([(neighbour.problem.source, found)], phrases)


def _candidates(continuation: Continuation, test: Test) -> Iterator[tuple[Point, Rank]]:
    """Random points nearby, and a farther one after each at which rounding may hide a rank."""
    rng = np.random.default_rng(1)
    for neighbour, rank in _ranked(_random_points(continuation), test):
        yield neighbour, rank
        if rank.fragile.any():
            afar = _admitted(continuation, continuation.spread_out(rank.fragile, rng))
            yield from islice(_ranked(afar, test), 1)


def _random_points(continuation: Continuation) -> Iterator[Point]:
    rng = np.random.default_rng(0)
    return _admitted(continuation, (continuation.displaced(x, rng) for x in _DISTANCES))


class _RestrictionGaps(Residuals):
    """By how much the parameters' values miss the restrictions that are taken as known."""

    tolerance = 1e-10

    def __init__(self, continuation: Continuation) -> None:
        self._problem, values = continuation.point.problem, continuation.gap.parameters
        ends = continuation.start, continuation.reach, continuation.lower, continuation.upper
        point, scale, lower, upper = map(values, ends)
        super().__init__(point, scale, lower, upper)

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        model, formulas = self._problem.model, list(self._problem.restrictions.entries.values())
        gaps = [evaluate(model, formulas, row).value for row in rows]
        return np.reshape(gaps, (len(rows), len(formulas)))


def _admitted(continuation: Continuation, positions: Iterable[np.ndarray]) -> Iterator[Point]:
    """The positions, moved onto the restrictions, that solve and lie across no other kink."""
    problem = continuation.point.problem
    here = problem.piece.signs_at(continuation.point.solution)
    gaps, failures = _RestrictionGaps(continuation), 0
    for position in positions:
        values = continuation.gap.parameters(position)
        if problem.restrictions.entries:
            (values,), misfit = LevelSet(gaps, np.arange(len(values))).project(values[None])
            if not misfit < gaps.tolerance:
                continue
        moved = dict(zip(problem.model.estimated, values.tolist(), strict=True))
        try:
            neighbour = continuation.point.restated(moved)
        except (InputError, np.linalg.LinAlgError) as error:
            if (failures := failures + isinstance(error, SolverFailure)) == _MOST_UNSOLVED:
                return
            continue
        there = neighbour.problem.piece.signs
        if there.shape != here.shape or ((there == here) | (here == 0)).all():
            yield neighbour


def _ranked(points: Iterator[Point], test: Test) -> Iterator[tuple[Point, Rank]]:
    for point in points:
        try:
            yield point, test(point)
        except (InputError, np.linalg.LinAlgError):
            continue


def _around_kinks(continuation: Continuation, test: Test) -> list[tuple[Model, LocalVerdicts]]:
    sides = {x.problem.piece.signs.tobytes(): x for x in _random_points(continuation)}
    return [
        (neighbour.problem.source, judge(neighbour, rank, test))
        for neighbour, rank in _ranked(iter(sides.values()), test)
    ]


def _kink_phrase(argument: sp.Expr) -> str:
    if length(argument) > LONGEST:
        return f"a kink in {', '.join(sorted(names_in([argument])))}"
    right = -sp.Add(*(x for x in sp.Add.make_args(argument) if x.could_extract_minus_sign()))
    return f"{as_text(argument + right)} = {as_text(right)}"


class _Coincidences:
    """Moves as many parameters as it can toward a generic point without ending the coincidence.

    Those that must stay are then moved in groups, to tell an equality from a special value.
    """

    def __init__(self, point: Point, rank: Rank, other: Point, generic: Rank, test: Test) -> None:
        self.point, self.problem = point, point.problem
        self.rank, self.generic, self.test = rank, generic, test
        self.start, self.target = point.problem.source.point, other.problem.source.point
        self.moved: dict[str, float] = {}

    def phrases(self) -> list[str]:
        source, values = self.problem.source, list(self.start.values())
        usual = [p for p in source.estimated if values.count(self.start[p]) == 1]
        usual = [p for p in usual if self.start[p] not in (-1, 0, 1)]
        others = sorted((p for p in source.estimated if p not in usual), key=self.start.__getitem__)
        held = {*self._held(usual), *self._held(others)}
        left = [p for p in source.estimated if p in held]
        calibrated = [
            p
            for p in self.start
            if source.uses(p) and p not in (*source.estimated, *source.equations.derived)
        ]
        phrases, close = [], []
        while left:
            name = left.pop(0)
            phrase, partners = self._explained(name, left, calibrated)
            if (
                partners
                or self.start[name] in (-1, 0, 1)
                or (self.rank.clear and not self.rank.fragile.any())
            ):
                phrases.append(phrase)
            else:
                close.append(name)
            left = [p for p in left if p not in partners]
        return phrases + ([f"a near coincidence in {', '.join(close)}"] if close else [])

    def _held(self, names: list[str]) -> list[str]:
        """Those that cannot move, by bisection."""
        if not names or self._can_move({name: self.target[name] for name in names}):
            return []
        half = len(names) // 2
        return self._held(names[:half]) + self._held(names[half:]) if half else names

    def _explained(
        self, name: str, held: list[str], calibrated: list[str]
    ) -> tuple[str, Sequence[str]]:
        value, moved = self.start[name], self.target[name]

        def matching(names: list[str], x: float) -> list[str]:
            return [p for p in names if math.isclose(self.start[p], x, rel_tol=1e-6)]

        equal = matching(held, value) if value else []
        groups = [g for size in range(1, 3) for g in combinations(equal, size)][:10]
        groups += [tuple(equal)] if len(equal) > 2 else []
        groups += [(*equal, p) for p in matching(calibrated, value)[:6] if value]
        for group in groups:
            if self._can_move({p: self.start[p] + moved - value for p in (name, *group)}):
                exact = all(self.start[p] == value for p in group)
                return (" = " if exact else " is almost ").join((name, *group)), group
        for form, relation in _RELATIONS.items() if value else ():
            for other in matching([*held, *calibrated], relation(value))[:4]:
                if self._can_move({name: moved, other: relation(moved)}):
                    return form.format(name, other), [other]
        return f"{name} = {value:g}", []

    def _can_move(self, values: Mapping[str, float]) -> bool:
        """Whether the point stays as special. If so, the move is kept."""
        try:
            rank = self.test(self.point.restated({**self.moved, **values}))
        except (InputError, np.linalg.LinAlgError):
            return False
        special = rank.rank == self.rank.rank
        if self.generic.rank == self.rank.rank:
            special = special and bool((rank.involved == self.rank.involved).all())
        if special:
            self.moved |= values
        return special
