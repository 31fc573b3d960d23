"""From a null space to the parameters that are to blame."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from bayesid.checks.rank.numerical_rank import ZERO, Rank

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


def pivots_of(basis: np.ndarray) -> np.ndarray:
    """As many rows of `basis` as it has columns, chosen to be far from dependent."""
    ties = 1 + 1e-4 * np.arange(len(basis))  # so that rounding does not choose among equals
    return linalg.qr(basis.T * ties, mode="r", pivoting=True)[1][: basis.shape[1]]


def confounded_groups(rank: Rank, reach: np.ndarray) -> list[Group]:
    """`reach` is a sizeable change of each parameter. Those that go furthest are the pivots."""
    involved = np.flatnonzero(rank.involved)
    if not involved.size:
        return []
    lengths = np.linalg.norm(rank.null_space[involved], axis=1)
    basis = rank.null_space[involved] / lengths[:, None]
    tolerance = np.clip(ZERO * (rank.uncertainty[involved] / lengths).max(), 1e-10, 1e-3)
    pivots = pivots_of(
        np.linalg.qr((rank.null_space * (rank.scales / reach)[:, None])[involved])[0]
    )
    echelon = basis @ np.linalg.pinv(basis[pivots])
    support = np.abs(echelon) > tolerance
    count, labels = connected_components(support @ support.T)
    groups = []
    for label in range(count):
        rows, columns = np.flatnonzero(labels == label), np.flatnonzero(labels[pivots] == label)
        sets = _smallest_sets(echelon[np.ix_(rows, columns)], tolerance)
        members = involved[rows]
        fixed = sorted(involved[pivots[columns]].tolist())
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
