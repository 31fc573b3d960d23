"""The log-likelihood that a sample from the model's point loses elsewhere, as a sum of squares.

Let `Φ` be the observables' spectrum and `W` whiten the point's, so that `W Φ0 W* = I`. To second
order, `T` periods are expected to lose `T |r|² / 2` in log-likelihood (Whittle, 1953), where

    |r|² = (1 / 2π) ∫ ‖W(ω) (Φ(ω) - Φ0(ω)) W(ω)*‖² dω + |W(√12 / T) a|² + |W(√60 / T) b|² T² / 12.

The integral runs from `6 / πT` to `π`. `b` is the gap between the trends' slopes, and `a` that
between the means in the middle of the sample. Both are whitened by the spectrum's real part. These
three frequencies give the exact weights both for a spectrum that is positive at zero and for one
that vanishes there, as for growth rates whose levels are cointegrated. Precision then grows as `T²`
or `T³`. One weight is too low: the drift of a long-run relation gets no help from the part of its
noise that the common trend's shocks explain.

A sample whose gaps repeat every `P` periods is complete when it is taken `P` periods at a time.
The spectrum of that stack mixes `P` frequencies that are `2π / P` apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import linalg, optimize

from bayesid.autodiff.graph import Graph
from bayesid.autodiff.program import Program
from bayesid.errors import NotApplicable
from bayesid.likelihood.bands import require_bands
from bayesid.likelihood.structure import generic_solution
from bayesid.model.missing import MissingPattern
from bayesid.model.model import Model
from bayesid.model.steady_state import is_searched
from bayesid.numerics.least_squares import nan_unless_finite
from bayesid.observables.compiled import NEARBY, split_unit_roots
from bayesid.observables.seam import in_graph
from bayesid.solution.first_order import Solution
from bayesid.solution.state_space import square_root

#: A precision that grew as `T³` would run out of digits, so a longer sample counts as several
#: independent ones of this length.
LONGEST_TREND = 1_000_000
#: A stack of more periods than this costs too much, since the residuals grow as its square.
_LONGEST_CYCLE = 24
#: A response below this share of the observable's usual one is not whitened any further.
_LEAST_RESPONSE = 1e-8
#: An interval of frequencies is halved while it holds more than this share of the information
#: about any direction. Those that are kept must give that information to within the second.
_LARGEST_SHARE, _ACCURACY = 0.08, 0.03


class Systems:
    """The stationary state space at many points, each as one row of numbers.

    A row is NaN where the model has no unique stable solution or breaks a restriction.
    """

    def __init__(self, model: Model) -> None:
        names, reference = model.estimated, generic_solution(model, model.estimated)
        #: The levels that begin each row, where the steady state takes a search.
        self._levels = model.equations.level_names if is_searched(model.equations) else ()
        self._program = self._compiled(reference, is_nearby=False)
        self._nearby = self._compiled(reference, is_nearby=True) if self._levels else self._program
        self.model, self.states = model, self._shapes[0][1]
        self.at_point = self(np.array([[model.point[name] for name in names]]))
        if np.isnan(self.at_point).any():
            raise NotApplicable(
                "the likelihood cannot be computed at the point itself: a root is within rounding "
                "of the unit circle, or a restriction is broken.",
                "move the point a little with --set.",
            )

    def _compiled(self, reference: Solution, is_nearby: bool) -> Program:
        names = reference.model.estimated
        graph = Graph(len(names) + is_nearby * len(self._levels))
        free = {name: graph.input[i] for i, name in enumerate(names)}
        free |= {NEARBY: graph.input[len(names) :]} if is_nearby else {}
        whole = in_graph(graph, reference, free)
        require_bands(whole, reference)
        system = split_unit_roots(whole, reference.state_space).stationary
        parts = system.dynamics, system.loading, system.covariance, system.mean, system.slope
        self._shapes = [part.shape for part in parts]
        columns = [part[:, j] for part in parts for j in range(part.columns)]
        levels = [(whole.values or {})[name] for name in self._levels]
        return graph.finish(graph.stack(*levels, *columns))

    def __call__(self, points: np.ndarray, nearby: np.ndarray | None = None) -> np.ndarray:
        """Rows that are `nearby`, by a finite difference, spare the steady state's search."""
        if nearby is None:
            return nan_unless_finite(self._program(points))
        return nan_unless_finite(self._nearby(np.hstack([points, nearby[:, : len(self._levels)]])))

    def matrices(self, rows: np.ndarray) -> list[np.ndarray]:
        """The dynamics, loading, covariance, mean and slope of `GraphStateSpace`, by row."""
        ends = np.cumsum([len(self._levels), *map(math.prod, self._shapes[:-1])])
        parts = zip(np.split(rows, ends, axis=-1)[1:], self._shapes, strict=True)
        return [x.reshape(*rows.shape[:-1], *shape[::-1]).mT for x, shape in parts]

    def responses(self, rows: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """`D + C (zI - A)⁻¹ B`, by row and then by the angles' axes."""
        (Z, loading, *_), n = self.matrices(rows), self.states
        shifted = np.exp(1j * angles).reshape(-1, 1, 1) * np.eye(n) - Z[:, None, :n]
        seen = np.linalg.solve(shifted.mT, Z[:, None, n:].mT).mT
        found = loading[:, None, n:] + seen @ loading[:, None, :n]
        return found.reshape(len(rows), *angles.shape, *found.shape[2:])

    def changes(self, rows: np.ndarray, slopes: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """The responses' derivatives, by row, parameter and angle, from the rows' own `slopes`.

        With `R = (zI - A)⁻¹`, each is `[C R, I] (dZ R B + d loading)`.
        """
        (Z, loading, *_), (dZ, dloading, *_) = self.matrices(rows), self.matrices(slopes)
        n, (count, k, height, _) = self.states, dZ.shape
        R = np.linalg.inv(np.exp(1j * angles).reshape(-1, 1, 1) * np.eye(n) - Z[:, None, :n])
        left = (Z[:, None, n:] @ R).reshape(count, angles.size * (height - n), n)
        both = np.concatenate([dZ, dloading], axis=3).swapaxes(1, 2).reshape(count, height, -1)
        # As real numbers, this is one large product for all angles and parameters.
        pushed = left.real @ both[:, :n] + 1j * (left.imag @ both[:, :n])
        pushed = pushed.reshape(count, angles.size, height - n, -1) + both[:, None, n:]
        pushed = pushed.reshape(count, angles.size, (height - n) * k, -1)
        found = pushed[..., :n] @ (R @ loading[:, None, :n]) + pushed[..., n:]
        return np.moveaxis(found.reshape(count, *angles.shape, height - n, k, -1), -2, 1)


@dataclass(frozen=True)
class WhittleLoss:
    """`r`, as a function of rows of `Systems`."""

    systems: Systems
    #: For each term of the integral, its `P` frequencies and the block of `W` for each. The blocks
    #: carry the fourth root of the term's weight.
    angles: np.ndarray
    whitening: np.ndarray
    #: From the means above the slopes to their residuals.
    of_means: np.ndarray
    #: Orthonormal rows: the changes of the spectrum's residuals that the sample would not show.
    hidden: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        solved = np.isfinite(rows[:, 0])
        rows = np.vstack([self.systems.at_point, rows[solved]])
        H = self.whitening @ self.systems.responses(rows, self.angles)
        covariance = self.systems.matrices(rows)[2][:, None, None]
        found = self._as_residuals(H @ covariance @ H.conj().mT, rows)
        gaps = np.full((len(solved), found.shape[1]), np.nan)
        gaps[solved] = found[1:] - found[0]
        return gaps

    def slopes(self, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The derivatives of `r`, by row, parameter and residual, from the rows' own `slopes`."""
        systems = self.systems
        H = (self.whitening @ systems.responses(rows, self.angles))[:, None]
        covariance, changes = (systems.matrices(x)[2] for x in (rows[:, None], slopes))
        dH = self.whitening @ systems.changes(rows, slopes, self.angles)
        half = (dH @ covariance[:, :, None, None] + H @ changes[:, :, None, None] / 2) @ H.conj().mT
        return self._as_residuals(half + half.conj().mT, slopes)

    def _as_residuals(self, spectra: np.ndarray, rows: np.ndarray) -> np.ndarray:
        flat = _as_real(spectra)
        if self.hidden.size:
            flat -= flat @ self.hidden.T @ self.hidden
        return np.concatenate([flat, rows[..., -len(self.of_means) :] @ self.of_means.T], axis=-1)

    def shares(self, slopes: np.ndarray, periods: float) -> np.ndarray:
        """Each term's information at the point, in units of all of it and a unit prior's."""
        J = self.slopes(self.systems.at_point, slopes[None])[0] * math.sqrt(periods)
        Q = np.linalg.qr(np.vstack([J.T, np.eye(len(J))]))[0]
        terms = Q[: J.shape[1] - len(self.of_means)].reshape(len(self.angles), -1, len(J))
        return terms.mT @ terms

    def condensed(self, slopes: np.ndarray, periods: float) -> "WhittleLoss":
        """The same from a few terms, chosen greedily and weighted to give the same information."""
        if self.hidden.size:
            return self
        shares = self.shares(slopes, periods)
        flat, weights = shares.reshape(len(shares), -1), np.zeros(len(shares))
        # Some terms at even intervals stay whatever they show, for what has no slope at the point.
        count = 1 + len(slopes) // self.whitening.shape[2] ** 2
        weights[((np.arange(count) + 0.6) * len(flat) / count).astype(int)] = 1.0
        wanted = left = (1 - weights) @ flat
        lengths, chosen, more = np.linalg.norm(flat, axis=1) + 1e-300, list[int](), np.zeros(0)
        while np.linalg.norm(left.reshape(shares.shape[1:]), 2) > _ACCURACY:
            gains = flat @ left / lengths
            gains[chosen] = -np.inf
            chosen.append(int(gains.argmax()))
            more = optimize.nnls(flat[chosen].T, wanted, maxiter=50 * len(chosen))[0]
            left = wanted - more @ flat[chosen]
        weights[chosen] += more
        kept = weights > 0
        whitening = self.whitening[kept] * weights[kept, None, None, None] ** 0.25
        return replace(self, angles=self.angles[kept], whitening=whitening)


def honours(missing: MissingPattern | None) -> bool:
    """Whether `whittle_loss` leaves out all that these gaps hide."""
    return missing is None or missing.period <= _LONGEST_CYCLE


def whittle_loss(
    systems: Systems,
    slopes: np.ndarray,
    periods: float,
    band: tuple[float, float] = (0.0, math.pi),
    span: float | None = None,
) -> WhittleLoss:
    """The loss on a sample of `periods`, from the frequencies in `band`.

    `slopes` are the derivatives of `systems.at_point`, in units of the prior's sds. They show
    where the spectrum needs a finer grid. The sample counts as independent ones of `span` periods.
    """
    model, span = systems.model, span or min(periods, LONGEST_TREND)
    missing = model.missing if model.missing and honours(model.missing) else MissingPattern("")
    whiten = _whitener(systems, missing)
    high = min(band[1], math.pi / missing.period)
    low = band[0] or min(6 / (math.pi * span), high / 16)

    # `a` and `b` of the module's formula, each at its frequency.
    one, is_demeaned = np.eye(len(model.observables)), model.estimation.prefilter
    a, b = np.hstack([one, one * span / 2]), np.hstack([0 * one, one * span / math.sqrt(12)])
    gaps = [(math.sqrt(12), a * (not is_demeaned)), (math.sqrt(60), b)]
    blocks = np.array([whiten(np.array([x / span]), True)[1][:, 0] @ y for x, y in gaps])
    views = blocks.shape[1]
    rows = blocks.reshape(-1, a.shape[1]) / math.sqrt(views)
    of_means = np.linalg.qr(np.vstack([rows.real, rows.imag]), mode="r") * (band[0] == 0)

    edges = np.linspace(low, high, 33)
    octaves = np.geomspace(low, edges[1], 2 + int(math.log2(edges[1] / low)))
    edges = np.append(octaves, edges[2:])
    while True:
        middles, widths = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges)
        angles, whitening = whiten(middles, False)
        whitening *= np.tile(widths / (2 * math.pi * views), views)[:, None, None, None] ** 0.25
        hidden = _unseen_lags(model, missing, angles, whitening)
        loss = WhittleLoss(systems, angles, whitening, of_means, hidden)
        shares = loss.shares(slopes, periods).reshape(views, len(middles), len(slopes), -1)
        is_coarse = np.linalg.eigvalsh(shares.sum(axis=0))[:, -1] > _LARGEST_SHARE
        is_coarse &= widths > math.pi / span  # a sample tells no finer frequencies apart
        if not is_coarse.any():
            return loss
        edges = np.sort(np.append(edges, middles[is_coarse]))


def _whitener(
    systems: Systems, missing: MissingPattern
) -> Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]:
    """From frequencies to `WhittleLoss.angles` and `whitening`, with no weights yet.

    Series that never overlap part the sample into stretches. Each gives a term at each frequency.
    """
    names, P, point = systems.model.observables, missing.period, systems.at_point
    root = square_root(systems.matrices(point)[2][0])
    sizes = np.linalg.norm(systems.responses(point, np.array([0.9, 2.3]))[0] @ root, axis=(0, 2))
    groups = _overlapping(names, missing)
    # For each group, the stack's rows: a period of the cycle, and an observable that is seen then.
    stacks = [
        [(t, i) for i in group for t in range(P) if (x := missing.cycle(names[i]))[t % len(x)]]
        for group in groups
    ]
    height = max(map(len, stacks))

    def whiten(frequencies: np.ndarray, real: bool) -> tuple[np.ndarray, np.ndarray]:
        angles = frequencies[:, None] + 2 * math.pi * np.arange(P) / P
        H, blocks = systems.responses(point, angles)[0] @ root, []
        for stack in filter(None, stacks):
            dates, series = np.transpose(stack)
            picks = np.exp(1j * angles[..., None] * dates)[..., None] * np.diag(1 / sizes)[series]
            stacked = np.concatenate(list((picks @ H).swapaxes(0, 1)), axis=2)
            if real:
                stacked = np.concatenate([stacked.real, stacked.imag], axis=2)
            left, values, _ = np.linalg.svd(stacked, full_matrices=False)
            W = left.conj().mT / np.maximum(values, _LEAST_RESPONSE)[..., None]
            padding = (0, 0), (0, 0), (0, height - W.shape[1]), (0, 0)
            blocks.append(np.pad(W[:, None] @ picks, padding))
        return np.tile(angles, (len(blocks), 1)), np.concatenate(blocks)

    return whiten


def _overlapping(names: tuple[str, ...], missing: MissingPattern) -> list[set[int]]:
    """The largest groups of observables in which none ends before another starts."""
    groups = [set(range(len(names)))]
    for i, j in combinations(range(len(names)), 2):
        if {(names[i], names[j]), (names[j], names[i])} & {*missing.apart}:
            split = {frozenset(x - {k} if {i, j} <= x else x) for x in groups for k in (i, j)}
            groups = sorted((set(x) for x in split if not any(x < y for y in split)), key=sorted)
    return groups


def _unseen_lags(
    model: Model, missing: MissingPattern, angles: np.ndarray, whitening: np.ndarray
) -> np.ndarray:
    """A covariance that is never seen adds `exp(-iω lag)` times any number to a cross-spectrum."""
    rows = []
    for a, b, lag in missing.unseen:
        first, second = (whitening[..., [model.observables.index(name)]] for name in (a, b))
        half = first * np.exp(-1j * lag * angles)[..., None, None] @ second.conj().mT
        rows.append(_as_real(half + half.conj().mT))
    return linalg.orth(np.transpose(rows)).T if rows else np.zeros((0, 0))


def _as_real(spectra: np.ndarray) -> np.ndarray:
    """Sums over each stack's frequencies. A Hermitian matrix's two parts add without any loss."""
    total = spectra.sum(axis=-3)
    return (total.real + total.imag).reshape(*total.shape[:-3], -1)
