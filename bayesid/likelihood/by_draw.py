"""The Kalman filter and smoother at many draws at once: terms by period, shocks and variables.

Stack the states and the observables' deviations as `x[t] = Z s[t-1] + L e[t]`. The observed
entries of `x[t]` are taken in one at a time, so that nothing is inverted (Koopman and Durbin 2000).
Unit roots add columns to the mean, which hold its response to the unknown start (de Jong 1991).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.compiled import split_unit_roots
from bayesid.observables.seam import in_graph

#: The numbers that one batch of draws may hold.
_ROOM = 2**21


@dataclass(frozen=True)
class Matrices:
    """A program whose result is several matrices, each with a leading axis for the points."""

    program: Program
    shapes: Sequence[tuple[int, int]]

    @classmethod
    def of(cls, graph: Graph, *blocks: Matrix | np.ndarray | float) -> "Matrices":
        parts = [graph.constant(block) for block in blocks]
        tops = np.cumsum([0] + [part.rows for part in parts]).tolist()
        placed = {(top, 0): x for top, x in zip(tops, parts, strict=False) if x.rows * x.columns}
        whole = graph.assemble((tops[-1], max(part.columns for part in parts)), placed)
        return cls(graph.finish(whole), [part.shape for part in parts])

    def __call__(self, rows: np.ndarray) -> list[np.ndarray]:
        """A point that has no solution gives NaN."""
        heights, widths = np.transpose(self.shapes)
        whole = self.program(rows).reshape(len(rows), heights.sum(), widths.max())
        whole[~np.isfinite(whole).all(axis=(1, 2))] = np.nan
        parts = np.split(whole, np.cumsum(heights)[:-1], axis=1)
        return [np.ascontiguousarray(x[:, :, :n]) for x, n in zip(parts, widths, strict=True)]


class History(NamedTuple):
    """The states before a sample, and the shocks in it. The first axis is the draws'."""

    start: np.ndarray
    #: By period and innovation, to the sample's end.
    shocks: np.ndarray


class _Batch(NamedTuple):
    """The system at some draws. The first axis is theirs."""

    Z: np.ndarray
    L: np.ndarray
    covariance: np.ndarray
    #: The covariance of `s[0]`, and the directions in which it is diffuse.
    start: np.ndarray
    unit: np.ndarray
    #: The covariance of `x[1]`.
    first: np.ndarray
    #: By period, observable and column. NaN is missing.
    deviations: np.ndarray


class DrawFilter:
    """The filter of a `Likelihood`, for rows of its free parameters."""

    def __init__(self, likelihood: Likelihood) -> None:
        model, reference, graph = (
            likelihood.model,
            likelihood.reference,
            Graph(len(likelihood.free)),
        )
        options, self.data = model.estimation, likelihood.data
        self.presample, self.is_wide = options.presample, options.lik_init == 2
        time = np.arange(len(self.data), dtype=float)
        self._time = time - time.mean() if options.prefilter else time + options.first_obs
        values = {name: graph.input[i] for i, name in enumerate(likelihood.free)}
        system = in_graph(graph, reference, values)
        split, n = split_unit_roots(system, reference.state_space), system.states
        rest, unit = split.stationary_basis, None if self.is_wide else split.unit_basis
        if self.is_wide:
            start = graph.constant(np.zeros((n, n)))
            variables, shocks = model.equations.variables, len(model.equations.shocks)
            names = np.array([*(variables[i] for i in model.equations.states), *model.observables])
            errors = system.loading[:, shocks:]
            first = errors @ system.covariance[shocks:, shocks:] @ errors.T
            first += options.wide_variance * np.equal.outer(names, names)
        else:
            start = rest @ split.stationary.unconditional @ rest.T
            if unit:  # a finite variance as well leaves the limit alone, and no variance zero
                spread = float(np.sum(reference.state_space.shock_loading**2)) or 1.0
                start += spread * (unit @ unit.T)
            first = system.dynamics @ start @ system.dynamics.T + system.noise
        self._system = Matrices.of(
            graph,
            *(system.dynamics, system.loading, system.covariance),
            *(start, unit or np.zeros((n, 0)), first),
            *(system.mean * float(not options.prefilter), system.slope),
        )

    def terms(self, rows: np.ndarray) -> np.ndarray:
        """`log p(y[t] | y[1], ..., y[t-1])` by draw and period. They sum to the log-likelihood.

        The presample's are zero. The periods that fix a diffuse start have no predictive density,
        so theirs are zero too, and the last of them holds what they add to the diffuse likelihood.
        """
        found = []
        for batch in self._batches(rows, 4):
            variances, errors, _ = _run(batch, batch.deviations, keep_gains=False)
            seen = np.isfinite(self.data)
            parts = np.log(2 * np.pi * variances) + errors[..., 0] ** 2 / variances
            terms = np.where(seen, parts, 0.0).sum(axis=2)
            if batch.unit.size:
                terms = _with_diffuse_start(terms, variances, errors, batch.unit)
            found.append(-0.5 * terms)
        whole = np.concatenate(found)
        whole[:, : self.presample] = 0.0
        return np.where(np.isnan(whole), -np.inf, whole)

    def smooth(self, rows: np.ndarray, rng: np.random.Generator | None = None) -> list[History]:
        """The history's expectation given all the data and, with `rng`, one draw of it.

        The draw is by Durbin and Koopman's (2002) simulation smoother. A wide start says nothing
        of the first period's shocks, so there the start is the first period's states, and the
        innovations begin with the second.
        """
        starts, shocks = [], []
        for batch in self._batches(rows, self._system.shapes[0][0] + 6):
            if rng is None:
                start, innovations = self._expected(batch, batch.deviations)
            else:
                start, innovations, observed = self._simulated(batch, rng)
                both = np.concatenate([batch.deviations, batch.deviations - observed], axis=3)
                expected = self._expected(batch, both)
                start, innovations = (
                    expected[0] + start * [0, 1],
                    expected[1] + innovations * [0, 1],
                )
            starts.append(start)
            shocks.append(innovations[:, int(self.is_wide) :])
        columns = (np.moveaxis(np.concatenate(x), -1, 0) for x in (starts, shocks))
        return list(map(History, *columns))

    def _batches(self, rows: np.ndarray, numbers_a_value: int) -> Iterator[_Batch]:
        each = self.data.size * numbers_a_value + self._system.program.shape[0]
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * each // _ROOM)):
            Z, L, covariance, start, unit, first, mean, slope = self._system(part)
            line = mean[:, None] + self._time[:, None, None] * slope[:, None]
            yield _Batch(Z, L, covariance, start, unit, first, self.data[:, :, None] - line)

    def _simulated(
        self, batch: _Batch, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, the innovations and the observables of one path from each draw's model."""
        (count, _, n), periods = batch.Z.shape, len(self.data)

        def normal(covariance: np.ndarray, columns: int = 1) -> np.ndarray:
            values, vectors = np.linalg.eigh(covariance)
            root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
            return root @ rng.standard_normal((count, values.shape[1], columns))

        innovations = normal(batch.covariance, periods).mT[..., None]
        start = normal(batch.first if self.is_wide else batch.start)
        path = [start if self.is_wide else batch.Z @ start + batch.L @ innovations[:, 0]]
        for t in range(1, periods):
            path.append(batch.Z @ path[-1][:, :n] + batch.L @ innovations[:, t])
        return start[:, :n], innovations, np.stack(path, axis=1)[:, :, n:]

    def _expected(self, batch: _Batch, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The disturbance smoother. With `λ[t]` the score of `x[t]`, `E e[t] = Σ L' λ[t]`."""
        variances, errors, gains = _run(batch, deviations, keep_gains=True)
        (count, size, n), columns = batch.Z.shape, deviations.shape[3]
        own, diffuse = errors[..., :columns], errors[..., columns:]
        weighted = diffuse / variances[..., None]
        gram, cross = (np.einsum("ntri,ntrj->nij", weighted, x) for x in (diffuse, own))
        unknown = -np.linalg.solve(gram, cross)
        scaled = (own + diffuse @ unknown[:, None]) / variances[..., None]
        scores, score = np.zeros((count, len(self.data), size, columns)), np.zeros(0)
        for t in reversed(range(len(self.data))):
            score = scores[:, t]
            if t + 1 < len(self.data):
                score[:, :n] = batch.Z.mT @ scores[:, t + 1]
            for i in reversed(np.flatnonzero(np.isfinite(self.data[t]))):
                score[:, n + i] += scaled[:, t, i] - (gains[:, t, i, None] @ score)[:, 0]
        start = batch.start @ batch.Z.mT @ score + batch.unit @ unknown
        if self.is_wide:
            start = (batch.first @ score)[:, :n]
        return start, (batch.covariance @ batch.L.mT)[:, None] @ scores


def _with_diffuse_start(
    terms: np.ndarray, variances: np.ndarray, errors: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """Each period's rise in -2 log L, once the unknown start is integrated out."""
    if not (solved := np.isfinite(terms).all(axis=1)).all():
        if solved.any():
            terms[solved] = _with_diffuse_start(
                *(x[solved] for x in (terms, variances, errors, unit))
            )
        return terms
    grams = np.cumsum((errors / variances[..., None]).mT @ errors, axis=1)
    sizes = np.sqrt(np.diagonal(grams[:, -1, 1:, 1:], axis1=1, axis2=2))[:, None, None]
    least = np.linalg.eigvalsh(grams[:, :, 1:, 1:] / sizes / sizes.mT)[..., 0].min(axis=0)
    known = int(np.argmax(least > 1e-11 * least[-1]))
    gram, cross = grams[:, known:, 1:, 1:], grams[:, known:, 1:, :1]
    totals = np.cumsum(terms, axis=1)
    totals[:, :known] = 0.0
    totals[:, known:] += np.linalg.slogdet(gram)[1] - np.linalg.slogdet(unit.mT @ unit)[1][:, None]
    totals[:, known:] -= (cross.mT @ np.linalg.solve(gram, cross))[..., 0, 0]
    return np.diff(totals, axis=1, prepend=0.0)


def _run(
    batch: _Batch, deviations: np.ndarray, keep_gains: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each value's prediction variance, error and gain. A missing one has 1, 0 and 0."""
    (count, size, _), (_, periods, observables, columns) = batch.Z.shape, deviations.shape
    means = np.concatenate([np.zeros((count, size, columns)), batch.Z @ batch.unit], axis=2)
    errors = np.zeros((count, periods, observables, means.shape[2]))
    errors[..., :columns] = deviations
    variances = np.ones(errors.shape[:3])
    gains = np.zeros((count, periods if keep_gains else 1, observables, size))
    noise = batch.L @ batch.covariance @ batch.L.mT
    _filter(batch.Z, noise, batch.first.copy(), means, errors, variances, gains)
    variances[np.isnan(batch.first).any(axis=(1, 2))] = np.nan
    return np.where(variances > 0, variances, np.nan), errors, gains


@numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _filter(
    Z: np.ndarray,
    noise: np.ndarray,
    J: np.ndarray,
    m: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
    gains: np.ndarray,
) -> None:
    """`J` and `m` are the prediction of `x[1]`. `errors` holds the data, and is overwritten."""
    (count, size, n), (_, periods, r, columns) = Z.shape, errors.shape
    P, ZP, K = np.empty((size, size)), np.empty((size, n)), np.empty((r, size))
    state, seen = np.empty(n), np.zeros(r)
    for d in range(count):
        settled = False  # whether `J` has stopped changing, so that the last gains still hold
        for t in range(periods):
            for i in range(r):
                is_seen = 0.0 if np.isnan(errors[d, t, i, 0]) else 1.0
                settled, seen[i] = settled and seen[i] == is_seen, is_seen
            for a in range(0 if settled else size):
                for b in range(size):
                    P[a, b] = J[d, a, b]
            for i in range(r):
                if not seen[i]:
                    for c in range(columns):
                        errors[d, t, i, c] = 0.0
                    continue
                variance = variances[d, t, i] = (
                    variances[d, t - 1, i] if settled else P[n + i, n + i]
                )
                if not settled:
                    for a in range(size):
                        K[i, a] = P[n + i, a] / variance
                    for a in range(size):
                        weight = K[i, a] * variance
                        for b in range(size):
                            P[a, b] -= weight * K[i, b]
                for c in range(columns):
                    error = errors[d, t, i, c] = errors[d, t, i, c] - m[d, n + i, c]
                    for a in range(size):
                        m[d, a, c] += K[i, a] * error
                for a in range(size if t < gains.shape[1] else 0):
                    gains[d, t, i, a] = K[i, a]
            for c in range(columns):
                for b in range(n):
                    state[b] = m[d, b, c]
                for a in range(size):
                    total = 0.0
                    for b in range(n):
                        total += Z[d, a, b] * state[b]
                    m[d, a, c] = total
            if settled:
                continue
            for a in range(size):
                for b in range(n):
                    total = 0.0
                    for c in range(n):
                        total += Z[d, a, c] * P[b, c]
                    ZP[a, b] = total
            settled = True
            for a in range(size):
                for b in range(a + 1):
                    total = noise[d, a, b]
                    for c in range(n):
                        total += ZP[a, c] * Z[d, b, c]
                    if not (total - J[d, a, b]) ** 2 <= 1e-27 * J[d, a, a] * J[d, b, b]:
                        settled = False
                    J[d, a, b] = J[d, b, a] = total
