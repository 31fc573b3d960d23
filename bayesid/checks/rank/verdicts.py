"""From a rank to each parameter's verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bayesid.checks.rank.confounding import Group, confounded_groups
from bayesid.checks.rank.equivalents import Arrival, Walker
from bayesid.checks.rank.numerical_rank import Rank
from bayesid.checks.rank.point import Point
from bayesid.checks.rank.surface import Surface, Witness
from bayesid.errors import InputError

#: A test: the rank of its matrix at a point.
type Test = Callable[[Point], Rank]

_FAINT = "a ridge passes through the point, and rounding hides whether this moves a little along it"


@dataclass(frozen=True)
class Judgement:
    #: Whether each parameter differs at an equivalent point that was found.
    moves: np.ndarray
    #: Whether each is identified. One that is neither is inconclusive, for `reason`.
    identified: np.ndarray
    reason: str = ""
    groups: list[Group] = field(default_factory=list)
    equivalent_point: dict[str, float] | None = None
    #: The equivalent points that were found.
    witnesses: list[Witness] = field(default_factory=list)
    #: All equivalent values nearby, where they were shown to fill the null space's dimension.
    surface: Surface | None = None

    @property
    def is_decided(self) -> bool:
        return bool((self.moves | self.identified).all())


def judge(point: Point, rank: Rank, test: Test) -> Judgement:
    """At a kink, a parameter is identified only if it is so in every piece that meets there."""
    found = [_judge_piece(point, rank, test)]
    for piece in point.question.other_pieces:
        other = Point(replace(point.question, piece=piece))
        found.append(_judge_piece(other, test(other), test))
    if len(found) == 1:
        return found[0]
    return replace(
        max(found, key=lambda x: x.moves.sum()),
        moves=np.any([x.moves for x in found], axis=0),
        identified=np.all([x.identified for x in found], axis=0),
        reason=max(x.reason for x in found),
        witnesses=[witness for x in found for witness in x.witnesses],
        surface=None,
    )


def _judge_piece(point: Point, rank: Rank, test: Test) -> Judgement:
    """Full rank proves local identification. A deficient one must be borne out by a walk.

    The equivalent values lie on a surface with the null space's dimension. If a random point of
    it is equivalent then all of it is, so exactly the parameters that moved are not identified.
    """
    nothing = np.zeros(len(rank.scales), bool)
    if not rank.nullity:
        return Judgement(nothing, ~nothing)
    walker, rng = Walker(point), np.random.default_rng(0)
    groups = confounded_groups(rank, walker.reach)
    moves, isolated, witnesses = nothing, False, []
    if rank.clear:
        pivots, directions = walker.frame(rank)
        arrival = walker.step(directions @ rng.uniform(0.5, 1, rank.nullity), pivots)
        if arrival and arrival.equivalent:
            return _on_surface(walker, rank, test, arrival, groups)
        isolated = rank.nullity == 1 and arrival is not None
        for direction in directions.T if rank.nullity > 1 else ():
            arrival = walker.step(direction, pivots)
            if arrival and arrival.equivalent:
                moved = walker.moved(arrival, pivots)
                witnesses.append(Witness.at(walker, arrival, pivots, moved))
                moves = moves | moved

    nearby = _rank_nearby(walker, test, rng)
    identified = nothing
    if nearby and (nearby.rank == rank.rank or (isolated and not nearby.nullity)):
        identified = rank.uninvolved & nearby.uninvolved & ~moves
    return Judgement(moves, identified, _reason(rank, nearby), groups, None, witnesses)


def _on_surface(
    walker: Walker, rank: Rank, test: Test, arrival: Arrival, groups: list[Group]
) -> Judgement:
    """The surface may turn at the point, so that only its tangents elsewhere show all that move."""
    pivots, directions = walker.frame(rank)
    values = walker.values(arrival.position)
    moves, still = rank.involved | walker.moved(arrival, pivots), rank.uninvolved
    try:
        there = test(Point(walker.point.question, values))
    except InputError:
        there = rank
    if there.clear and there.nullity == rank.nullity:
        moves, still = moves | there.involved, still & there.uninvolved
    if (moves != rank.involved).any():
        groups = confounded_groups(there, walker.reach)
    witness = Witness.at(walker, arrival, pivots, moves)
    surface = Surface(walker, pivots, directions, moves)
    reason = "" if (moves | still).all() else _FAINT
    return Judgement(moves, still & ~moves, reason, groups, values, [witness], surface)


def _rank_nearby(walker: Walker, test: Test, rng: np.random.Generator) -> Rank | None:
    for _, neighbour in walker.neighbours((0.03, 0.03, 0.003, 0.003), rng):
        try:
            return test(neighbour)
        except InputError:
            continue
    return None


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
