"""From a rank to the verdicts of parameters and functions: the one judge of all three tests."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from bayesid.checks.finding import Verdict, VerdictEntry
from bayesid.equivalence.continuation import (
    Continuation,
    Correction,
    RidgePoint,
    Surface,
)
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.tape import MatrixTape, names_in
from bayesid.numerics.rank import CLEAR, ZERO, Group, Rank, confounded_groups
from bayesid.observables.point import Point
from bayesid.solution.dual import Dual
from bayesid.solution.tape_derivatives import Differentiator

#: A test: the rank of its matrix at a point.
type Test = Callable[[Point], Rank]

_CROWDED = "some effects are so nearly alike here that rounding hides whether they differ"
_FAINT = "a ridge passes through the point, and rounding hides whether this moves a little along it"
#: A function is constant only if its parameters' changes cancel in it to this share.
_CANCELLED = 1e-5


@dataclass(frozen=True)
class LocalVerdicts:
    #: Whether each parameter differs at an equivalent point that was found.
    moves: np.ndarray
    #: Whether each is identified. One that is neither is inconclusive, for `reason`.
    identified: np.ndarray
    reason: str = ""
    groups: list[Group] = field(default_factory=list)
    equivalent_point: dict[str, float] | None = None
    #: The equivalent points that were found.
    equivalents: list[RidgePoint] = field(default_factory=list)
    #: All equivalent values nearby, where they were shown to fill the null space's dimension.
    surface: Surface | None = None

    @property
    def decided(self) -> np.ndarray:
        return self.moves | self.identified


def judge(point: Point, rank: Rank, test: Test) -> LocalVerdicts:
    """At a kink, a parameter is identified only if it is so in every piece that meets there."""
    found = [_confirmed(point, rank, test)]
    for piece in point.problem.other_pieces:
        other = Point(replace(point.problem, piece=piece))
        found.append(_confirmed(other, test(other), test))
    if len(found) == 1:
        return found[0]
    return replace(
        max(found, key=lambda x: x.moves.sum()),
        moves=np.any([x.moves for x in found], axis=0),
        identified=np.all([x.identified for x in found], axis=0),
        reason=max(x.reason for x in found),
        equivalents=[equivalent for x in found for equivalent in x.equivalents],
        surface=None,
    )


def _confirmed(point: Point, rank: Rank, test: Test) -> LocalVerdicts:
    """A ridge among nearly dependent columns counts only if it stays when they are spread out."""
    found = _judge_piece(point, rank, test)
    doubtful = np.zeros_like(found.moves)
    for group in found.groups:
        doubtful[group.members] = rank.fragile[group.members].any()
    if doubtful.any():
        continuation = Continuation(point)
        positions = continuation.spread_out(doubtful, np.random.default_rng(0))
        afar = list(islice(_ranks(continuation, test, positions), 2))
        if any(x.rank > rank.rank for x in afar):
            lasting = np.all([x.involved & x.clear & ~x.fragile for x in afar], axis=0)
            moves = found.moves & rank.involved & (lasting | ~doubtful)
            return LocalVerdicts(
                moves, np.zeros_like(moves), found.reason or _CROWDED, found.groups
            )
    return found


def _judge_piece(point: Point, rank: Rank, test: Test) -> LocalVerdicts:
    """Full rank proves local identification. A deficient one must be borne out by continuation.

    The equivalent values lie on a surface with the null space's dimension. If a random point of
    it is equivalent then all of it is, so exactly the parameters that moved are not identified.
    """
    nothing = np.zeros(len(rank.scales), bool)
    if not rank.nullity:
        return LocalVerdicts(nothing, ~nothing)
    continuation, rng = Continuation(point), np.random.default_rng(0)
    groups = confounded_groups(rank, continuation.reach)
    moves, isolated, equivalents = nothing, False, []
    if rank.clear:
        pivots, directions = continuation.frame(rank)
        correction = continuation.step(directions @ rng.uniform(0.5, 1, rank.nullity), pivots)
        if correction and correction.equivalent:
            return _on_surface(continuation, rank, test, correction, groups)
        isolated = rank.nullity == 1 and correction is not None
        for direction in directions.T if rank.nullity > 1 else ():
            correction = continuation.step(direction, pivots)
            if correction and correction.equivalent:
                moved = continuation.moved(correction, pivots)
                equivalents.append(RidgePoint.at(continuation, correction, pivots, moved))
                moves = moves | moved

    near = (continuation.displaced(length, rng) for length in (0.03, 0.03, 0.003, 0.003))
    nearby = next(_ranks(continuation, test, near), None)
    identified = nothing
    if nearby and (nearby.rank == rank.rank or (isolated and not nearby.nullity)):
        identified = rank.uninvolved & nearby.uninvolved & ~moves
    return LocalVerdicts(moves, identified, _reason(rank, nearby), groups, None, equivalents)


def _on_surface(
    continuation: Continuation, rank: Rank, test: Test, correction: Correction, groups: list[Group]
) -> LocalVerdicts:
    """The surface may turn at the point, so that only its tangents elsewhere show all that move."""
    pivots, directions = continuation.frame(rank)
    values = continuation.values(correction.position)
    moves, still = rank.involved | continuation.moved(correction, pivots), rank.uninvolved
    try:
        there = test(continuation.point.moved(values))
    except InputError:
        there = rank
    if there.clear and there.nullity == rank.nullity:
        moves, still = moves | there.involved, still & there.uninvolved
    if (moves != rank.involved).any():
        groups = confounded_groups(there, continuation.reach)
    equivalent = RidgePoint.at(continuation, correction, pivots, moves)
    surface = Surface(continuation, pivots, directions, moves)
    reason = "" if (moves | still).all() else _FAINT
    return LocalVerdicts(moves, still & ~moves, reason, groups, values, [equivalent], surface)


def _ranks(
    continuation: Continuation, test: Test, positions: Iterable[np.ndarray]
) -> Iterator[Rank]:
    for _, neighbour in continuation.neighbours(positions):
        try:
            yield test(neighbour)
        except InputError:
            continue


def _reason(rank: Rank, nearby: Rank | None) -> str:
    if not rank.clear:
        return (
            f"the singular values have no gap: {rank.singular_values[rank.rank]:.0e} is too close "
            f"to its rounding error, {rank.errors[rank.rank]:.0e}, to be called zero or not"
        )
    if nearby and nearby.rank > rank.rank:
        return (
            f"the point is not regular: the rank is {rank.rank} here and {nearby.rank} nearby, "
            "so its drop proves nothing"
        )
    return "the rank is deficient, but no admissible equivalent point was found nearby"


def evaluate(
    model: Model,
    expressions: Sequence[sp.Expr],
    values: np.ndarray,
    jitter: np.random.Generator | None = None,
) -> Dual:
    """The expressions and their derivatives, with `model.estimated` at `values`."""
    inputs: dict[str, Any] = {name: (np.float64(x), None) for name, x in model.point.items()}
    inputs |= zip(model.estimated, zip(values, np.eye(len(values)), strict=True), strict=True)
    return Differentiator(inputs, len(values), jitter)(MatrixTape.column(expressions))[:, 0]


def judge_function(model: Model, expression: sp.Expr, judgement: LocalVerdicts) -> VerdictEntry:
    """Whether the function is the same at every equivalent point that was found.

    The gradient at the point cannot say: `(a - 1)^2` has none at `a = 1`, and moves with `a`.
    """
    used = np.isin(model.estimated, list(names_in([expression])))
    if judgement.identified[used].all():
        return {"verdict": Verdict.IDENTIFIED}
    equivalents = judgement.equivalents + (
        judgement.surface.equivalents(2) if judgement.surface else []
    )
    said = {_compare(model, expression, equivalent) for equivalent in equivalents}
    if Verdict.NOT_IDENTIFIED in said:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if judgement.surface and len(equivalents) > 1 and said == {Verdict.IDENTIFIED}:
        return {"verdict": Verdict.IDENTIFIED}
    reason = "at the equivalent points it is undefined, or its change is too near rounding error"
    return {"verdict": Verdict.INCONCLUSIVE, "reason": judgement.reason or reason}


def function_entries(
    model: Model, texts: Mapping[str, str], parsed: Mapping[str, sp.Expr], judgement: LocalVerdicts
) -> dict[str, dict[str, Any]]:
    """`details["functions"]`."""
    values = evaluate(model, list(parsed.values()), values_at_point(model)).value.tolist()
    return {
        name: {"expression": texts[name], "value": value, **judge_function(model, f, judgement)}
        for (name, f), value in zip(parsed.items(), values, strict=True)
    }


def values_at_point(model: Model) -> np.ndarray:
    return np.array([model.point[name] for name in model.estimated])


def _compare(model: Model, expression: sp.Expr, equivalent: RidgePoint) -> Verdict:
    """Whether the function is the same there, differs, or cannot be told."""
    start, rng = values_at_point(model), np.random.default_rng(0)
    here, there = (evaluate(model, [expression], at) for at in (start, equivalent.values))
    perturbed = [evaluate(model, [expression], equivalent.values, rng).value for _ in range(3)]
    moved = equivalent.values != start
    slopes = np.where(moved, there.tangent[:, 0], 0)
    if not np.isfinite([*there.value, *slopes]).all():
        return Verdict.INCONCLUSIVE
    error = np.abs(slopes @ equivalent.errors).sum() + np.abs(perturbed - there.value).max()
    error += 1e-15 * np.abs(slopes * equivalent.values).sum()
    change = abs(there.value[0] - here.value[0])
    possible = np.abs(slopes * (equivalent.values - start)).sum()
    if change > CLEAR * error or change > max(10 * ZERO * error, _CANCELLED * possible):
        return Verdict.NOT_IDENTIFIED
    if change <= ZERO * error and (change + error <= _CANCELLED * possible or not slopes.any()):
        return Verdict.IDENTIFIED
    return Verdict.INCONCLUSIVE
