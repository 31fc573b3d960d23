"""Sparse Chebyshev polynomials in several variables, fitted to scattered values."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from bayesid.autodiff.graph import Matrix

_HIGHEST_DEGREE = 28


@dataclass(frozen=True)
class Polynomial:
    #: A row for each term: its degree in each variable.
    degrees: np.ndarray
    #: A row for each term and a column for each output.
    coefficients: np.ndarray

    def __call__(self, x: Matrix) -> Matrix:
        table, twice = [x * 0.0 + 1.0, x], 2.0 * x
        while len(table) <= self.degrees.max():
            table.append(twice * table[-1] - table[-2])
        values = x.graph.beside(*table).T
        terms = x.graph.constant(np.ones(len(self.degrees)))
        for k, degrees in enumerate(self.degrees.T):
            terms = terms * (np.eye(len(table))[degrees] @ values[:, k])
        return self.coefficients.T @ terms


def fit_polynomial(points: np.ndarray, values: np.ndarray, tolerance: float) -> Polynomial:
    """Add terms greedily until the error is within `tolerance`. Points lie in [-1, 1]^d.

    It keeps the number of terms with the least leave-one-out error.
    """
    count, dimension = points.shape
    table = chebvander(points, _HIGHEST_DEGREE)

    def columns(terms: list[tuple[int, ...]]) -> np.ndarray:
        return table[:, np.arange(dimension), np.array(terms)].prod(axis=2)

    chosen: list[tuple[int, ...]] = []
    basis, residuals, errors = np.empty((count, 0)), values.copy(), []
    candidates = {(0,) * dimension}
    while candidates and len(chosen) <= count / 2:
        terms = sorted(candidates)
        rest = columns(terms)
        for _ in range(2):
            rest -= basis @ (basis.T @ rest)
        lengths = np.linalg.norm(rest, axis=0)
        gains = np.linalg.norm(rest.T @ residuals, axis=1) / np.maximum(lengths, 1e-7)
        best = int(np.argmax(gains))
        if lengths[best] < 1e-7:
            break
        chosen.append(terms[best])
        basis = np.column_stack([basis, rest[:, best] / lengths[best]])
        residuals -= np.outer(basis[:, -1], basis[:, -1] @ residuals)
        left_out = np.linalg.norm(residuals, axis=1) / np.maximum(1 - (basis**2).sum(axis=1), 1e-9)
        errors.append(np.quantile(left_out, 0.9))
        if errors[-1] < tolerance:
            break
        candidates = (candidates | _neighbours(terms[best])) - set(chosen)
    chosen = chosen[: int(np.argmin(errors)) + 1]
    return Polynomial(np.array(chosen), np.linalg.lstsq(columns(chosen), values)[0])


def _neighbours(term: tuple[int, ...]) -> set[tuple[int, ...]]:
    """Two degrees up as well as one, since a symmetric function has every other term zero."""
    steps = np.vstack([np.zeros(len(term), int), np.eye(len(term), dtype=int)])
    near = (np.array(term) + steps[:, None] + steps).reshape(-1, len(term))
    return {tuple(row) for row in near.tolist() if max(row) <= _HIGHEST_DEGREE}
