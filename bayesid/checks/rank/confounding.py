"""From a null space to the parameters that are to blame."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesid.checks.rank.numerical_rank import ZERO, Rank, pivots_of

#: A group with more candidate sets than this lists only one set for each missing rank.
_MOST_CANDIDATES = 300


@dataclass(frozen=True)
class Group:
    """Columns that are confounded with each other and with no others."""

    members: list[int]
    #: Fixing these members identifies the rest.
    pivots: list[int]
    #: The sets that are dependent and have no dependent subset.
    sets: list[list[int]]


def confounded_groups(rank: Rank, reach: np.ndarray) -> list[Group]:
    """`reach` is a sizeable change of each parameter. Those that go furthest are the pivots."""
    involved = np.flatnonzero(rank.involved)
    if not involved.size:
        return []
    basis = rank.null_space[involved]
    lengths = np.maximum(np.linalg.norm(basis, axis=1), 1e-300)
    tolerance = np.clip(ZERO * (rank.uncertainty[involved] / lengths).max(), 1e-10, 1e-3)
    basis = basis / lengths[:, None]
    support = np.abs(basis) > tolerance
    count, labels = connected_components(support @ support.T)
    pivots = set(pivots_of(rank.null_basis(reach)).tolist())
    groups = []
    for label in range(count):
        rows = labels == label
        members = involved[rows]
        sets = _smallest_sets(basis[rows][:, support[rows].any(axis=0)], tolerance)
        fixed = sorted(pivots.intersection(members.tolist()))
        groups.append(Group(members.tolist(), fixed, [members[s].tolist() for s in sets]))
    return groups


def _smallest_sets(basis: np.ndarray, tolerance: float) -> list[list[int]]:
    """The support of each null vector that is zero in as many places as it can be."""
    size, nullity = basis.shape
    vectors = list(basis.T)
    if nullity > 1 and math.comb(size, nullity - 1) <= _MOST_CANDIDATES:
        for held in combinations(range(size), nullity - 1):
            _, values, directions = np.linalg.svd(basis[list(held)])
            if values[-1] > math.sqrt(tolerance):
                vectors.append(basis @ directions[-1])
    found = {frozenset(np.flatnonzero(np.abs(v) > tolerance).tolist()) for v in vectors}
    smallest = [sorted(s) for s in found if not any(other < s for other in found)]
    return sorted(smallest, key=lambda s: (len(s), s))
