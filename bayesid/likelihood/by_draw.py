"""The Kalman filter and smoother at many draws at once: terms by period, shocks and variables.

`solution.sample_law` has the filter and its notation.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesid.autodiff.graph import Graph
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.compiled_law import CompiledLaw
from bayesid.observables.seam import in_graph
from bayesid.solution.sample_law import SampleLaw, symmetric_root

#: The numbers that one batch of draws may hold.
_ROOM = 2**21


class History(NamedTuple):
    """The states before a sample, and the shocks in it. The first axis is the draws'."""

    start: np.ndarray
    #: By period and innovation, to the sample's end.
    shocks: np.ndarray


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
        values = {name: graph.input[i] for i, name in enumerate(likelihood.free)}
        self._law = CompiledLaw(in_graph(graph, reference, values), reference, len(self.data))

    def terms(self, rows: np.ndarray, by_value: bool = False) -> np.ndarray:
        """`log p(y[t] | y[1], ..., y[t-1])` by draw and period. They sum to the log-likelihood.

        The presample's are zero. The periods that fix a diffuse start have no predictive density,
        so theirs are zero too, and the last of them holds what they add to the diffuse likelihood.
        `by_value` adds an axis: each observable's term is given those before it in its period too.
        """
        found = []
        for batch, deviations in self._batches(rows, 4):
            variances, errors, _ = batch.filtered(deviations)
            seen = np.isfinite(self.data)
            parts = np.log(2 * np.pi * variances) + errors[..., 0] ** 2 / variances
            shape = len(parts), -1, 1 if by_value else seen.shape[1]
            terms = np.where(seen, parts, 0.0).reshape(shape).sum(axis=2)
            if batch.unit.size:
                errors = errors.reshape(*shape, errors.shape[-1])
                terms = _with_diffuse_start(terms, variances.reshape(shape), errors, batch.unit)
            found.append(-0.5 * terms.reshape(parts.shape[: 2 + by_value]))
        whole = np.concatenate(found)
        whole[:, : self.presample] = 0.0
        return np.where(np.isnan(whole), -np.inf, whole)

    def smooth(self, rows: np.ndarray, seeds: np.ndarray | None = None) -> History:
        """The history's expectation given all the data or, with a seed for each row, a draw of it.

        The draw is by Durbin and Koopman's (2002) simulation smoother. A wide start says nothing
        of the first period's shocks, so there the start is the first period's states, and the
        innovations begin with the second.
        """
        starts, shocks, rngs = [], [], map(np.random.default_rng, () if seeds is None else seeds)
        for batch, deviations in self._batches(rows, self._law.size + 6):
            start, innovations = batch.initial, batch.known[..., None]
            if self.is_wide:
                start = batch.mean_path()[:, 0, : batch.Z.shape[2]]
            if seeds is not None:
                drawn = self._simulated(batch, list(islice(rngs, len(batch.Z))))
                start, innovations = start + drawn[0], innovations + drawn[1]
                deviations = deviations - drawn[2]
            expected = self._expected(batch, deviations)
            starts.append(start + expected[0])
            shocks.append((innovations + expected[1])[:, int(self.is_wide) :])
        return History(np.concatenate(starts)[..., 0], np.concatenate(shocks)[..., 0])

    def _batches(
        self, rows: np.ndarray, numbers_a_value: int
    ) -> Iterator[tuple[SampleLaw, np.ndarray]]:
        """The law at some of the rows, and the data's deviations from its mean."""
        each = self.data.size * numbers_a_value + self._law.numbers
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * each // _ROOM)):
            batch, means = self._law(part)
            yield batch, self.data[:, :, None] - means

    def _simulated(
        self, batch: SampleLaw, rngs: Sequence[np.random.Generator]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, the innovations and the observables of one path, all less their means."""
        size, n = batch.Z.shape[1:]
        shapes = (size, 1), (*batch.known.shape, 1)
        normals = [np.array([rng.standard_normal(shape) for rng in rngs]) for shape in shapes]
        start, innovations = batch.drawn((normals[0][:, :n], normals[1]))
        if not self.is_wide:
            return start, innovations, batch.path(start, innovations)[:, :, n:]
        first = symmetric_root(batch.first) @ normals[0]
        path = np.concatenate([first[:, None], batch.path(first[:, :n], innovations[:, 1:])], 1)
        return first[:, :n], innovations, path[:, :, n:]

    def _expected(self, batch: SampleLaw, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The disturbance smoother. With `λ[t]` the score of `x[t]`, `E e[t] = Σ L' λ[t]`."""
        variances, errors, gains = batch.filtered(deviations, keep_gains=True)
        (count, size, n), columns = batch.Z.shape, deviations.shape[3]
        own, diffuse = errors[..., :columns], errors[..., columns:]
        weighted = diffuse / variances[..., None]
        gram, cross = (np.einsum("ntri,ntrj->nij", weighted, x) for x in (diffuse, own))
        if gram.size:  # a sample that leaves some unit root's start open has no smoothed values
            gram[np.linalg.matrix_rank(np.nan_to_num(gram), hermitian=True) < gram.shape[1]] = (
                np.nan
            )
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
        return start, batch.covariances[:, batch.regimes] @ (batch.L.mT[:, None] @ scores)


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
