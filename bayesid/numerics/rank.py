"""A matrix's rank, judged against its own rounding error and not against a fixed tolerance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

#: A singular value is zero up to this multiple of its rounding error,
ZERO = 30.0
#: and real from this one. Between the two there is no gap, and no verdict.
CLEAR = 1e4
#: Scaling brings no row's or column's rounding error above this.
_LARGEST_ERROR = 1e-11
#: A column is clear of the null space only if a part of this size would have been seen.
_FAINTEST = 1e-7
#: From this uncertainty on, the next singular value may have fallen below rounding.
_FRAGILE = 1e-11
#: A group with more candidate sets than this lists only one set for each missing rank.
_MOST_CANDIDATES = 300


@dataclass(frozen=True)
class Rank:
    """The singular value decomposition of a matrix with scaled rows and columns."""

    #: One a column, falling.
    singular_values: np.ndarray
    #: Each one's rounding error.
    errors: np.ndarray
    #: The right singular vectors, as columns.
    vectors: np.ndarray
    #: What each column was multiplied by.
    scales: np.ndarray
    #: No singular value below this is beyond doubt, however small its error.
    least: float = 0.0

    @property
    def rank(self) -> int:
        """The number of singular values that are beyond doubt."""
        return int((self.singular_values > np.maximum(CLEAR * self.errors, self.least)).sum())

    @property
    def nullity(self) -> int:
        return len(self.singular_values) - self.rank

    @property
    def clear(self) -> bool:
        """Whether the other singular values are all rounding error."""
        return bool((self.singular_values <= ZERO * self.errors)[self.rank :].all())

    @property
    def uncertainty(self) -> np.ndarray:
        """For each column, how far rounding can move its part of a unit null vector."""
        real = self.vectors[:, : self.rank] / self.singular_values[: self.rank]
        error = self.errors[self.rank] if self.nullity else 0.0
        return error * np.linalg.norm(real, axis=1) + 3e-14  # LAPACK's own tolerance

    @property
    def involved(self) -> np.ndarray:
        """For each column, whether it takes part in a linear dependence."""
        return np.linalg.norm(self.vectors[:, self.rank :], axis=1) > ZERO * self.uncertainty

    @property
    def uninvolved(self) -> np.ndarray:
        """For each column, whether even a faint part in a dependence would have been seen."""
        part = np.linalg.norm(self.vectors[:, self.rank :], axis=1)
        return (part <= 3 * self.uncertainty) & (self.uncertainty < _FAINTEST)

    @property
    def fragile(self) -> np.ndarray:
        """The columns that are so nearly dependent that rounding may hide a rank of theirs.

        Close roots give singular values that fall past rounding in a few large steps. The false
        null vector then has a faint part in columns that are nearly dependent anyway.
        """
        faint = self.involved & (np.linalg.norm(self.vectors[:, self.rank :], axis=1) < 0.01)
        return self.uncertainty > np.where(faint, _FRAGILE, _FAINTEST)

    @cached_property
    def null_space(self) -> np.ndarray:
        """A basis in the scaled units and in echelon form, with rounding errors set to zero.

        Unscaling would otherwise magnify them, and mix unrelated columns.
        """
        basis = self.vectors[:, self.rank :]
        if not basis.size:
            return basis
        combine = np.linalg.inv(basis[pivots_of(basis)])
        echelon, errors = (
            basis @ combine,
            np.outer(self.uncertainty, np.linalg.norm(combine, axis=0)),
        )
        return np.where((np.abs(echelon) > 3 * errors) & self.involved[:, None], echelon, 0)

    def null_basis(self, units: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the null space, with each column of the matrix in `units`."""
        basis = self.null_space * (self.scales / units)[:, None]
        return np.linalg.qr(basis / np.linalg.norm(basis, axis=0))[0] * self.involved[:, None]

    def summary(self, beyond: int = 0) -> dict[str, Any]:
        """For the JSON. `beyond` counts independent columns that were eliminated beforehand."""
        required = len(self.singular_values) + beyond
        return {"rank": self.rank + beyond, "required": required, "clear": self.clear}

    def evidence(self) -> dict[str, Any]:
        """The singular values, the gap at the rank, and the rank under fixed tolerances."""
        values = self.singular_values
        below = np.append(values, self.errors[-1:])[self.rank :].max(initial=1e-16)
        return {
            "singular_values": values.tolist(),
            "rounding_errors": self.errors.tolist(),
            "gap": float(values[self.rank - 1] / below) if self.rank else None,
            "sweep": {f"1e-{k:02}": int((values > 10.0**-k).sum()) for k in range(1, 18)},
        }


def numerical_rank(versions: Sequence[np.ndarray], least: float = 0.0) -> Rank:
    """The rank of `versions[0]`. The others are the same matrix under other rounding errors.

    Rows and columns are scaled to unit length, except that one made of rounding error is kept
    small: it would otherwise pass for information.
    """
    matrix = versions[0]
    errors = np.array(versions[1:]) - matrix
    squares = matrix**2 + (errors**2).max(axis=0) / _LARGEST_ERROR**2
    rows = np.ones(len(matrix))
    columns = _reciprocal(rows @ squares)
    for _ in range(3):
        rows = 1 / np.maximum(squares @ columns, 1e-20)
        columns = _reciprocal(rows @ squares)
    scale = np.sqrt(rows)[:, None] * np.sqrt(columns)
    size = matrix.shape[1]
    triangle = np.linalg.qr(np.vstack([matrix * scale, np.zeros((size, size))]), mode="r")
    _, values, vectors = np.linalg.svd(triangle)
    # A singular value moves by at most the error's norm over its own and the smaller ones' vectors.
    moved = (((errors * scale) @ vectors.T) ** 2).sum(axis=1).max(axis=0)
    rounding = np.sqrt(np.cumsum(moved[::-1])[::-1]) + 4e-16 * values.max(initial=1)
    return Rank(values, rounding, vectors.T, np.sqrt(columns), least)


def pivots_of(basis: np.ndarray) -> np.ndarray:
    """As many rows of `basis` as it has columns, chosen to be far from dependent."""
    ties = 1 + 1e-4 * np.arange(len(basis))  # so that rounding does not choose among equals
    return linalg.qr(basis.T * ties, mode="r", pivoting=True)[1][: basis.shape[1]]


def _reciprocal(x: np.ndarray) -> np.ndarray:
    return 1 / np.where(x > 1e-200, x, 1)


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
