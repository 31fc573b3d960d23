"""From a rank to each parameter's verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayesid.checks.rank.confounding import Group, confounded_groups
from bayesid.checks.rank.equivalents import Walker
from bayesid.checks.rank.numerical_rank import Rank
from bayesid.checks.rank.point import Point
from bayesid.checks.rank.surface import Surface, Witness
from bayesid.errors import InputError

#: A test: the rank of its matrix at a point.
type Test = Callable[[Point], Rank]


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


def judge(point: Point, rank: Rank, test: Test) -> Judgement:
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
            moves = rank.involved | walker.moved(arrival, pivots)
            values = walker.values(arrival.position)
            if (moves != rank.involved).any():
                # The curve turns at the point, so its tangent there leaves some parameters out.
                groups = confounded_groups(test(Point(point.question, values)), walker.reach)
            witness = Witness.at(walker, arrival, pivots, moves)
            surface = Surface(walker, pivots, directions, moves)
            return Judgement(moves, ~moves, "", groups, values, [witness], surface)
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
        identified = ~(rank.involved | nearby.involved | moves)
    return Judgement(moves, identified, _reason(point, rank, nearby), groups, None, witnesses)


def _rank_nearby(walker: Walker, test: Test, rng: np.random.Generator) -> Rank | None:
    for _, neighbour in walker.neighbours((0.03, 0.03, 0.003, 0.003), rng):
        try:
            return test(neighbour)
        except InputError:
            continue
    return None


def _reason(point: Point, rank: Rank, nearby: Rank | None) -> str:
    if not rank.clear:
        return (
            f"the singular values have no gap: {rank.singular_values[rank.rank]:.0e} is too close "
            f"to its rounding error, {rank.errors[rank.rank]:.0e}, to be called zero or not"
        )
    if nearby and nearby.rank > rank.rank:
        idle = ", ".join(point.question.variances)
        return (
            f"the point is not regular: the rank is {rank.rank} here and {nearby.rank} nearby, "
            "so its drop proves nothing. Move the point with --set"
            + f", or --fix the sizes that are zero: {idle}"
            * bool(idle)
        )
    return "the rank is deficient, but no admissible equivalent point was found nearby"
