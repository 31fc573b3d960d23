"""The Kullback-Leibler distance between two Gaussian processes, and the power to tell them apart.

Everything here is in coordinates in which the rival's sample is standard normal and the model's
has independent components, with variances `ν` and means `d`. The distance is then
`½ Σ (ν - 1 - log ν + d²)`. For a long sample the `ν` are the eigenvalues of `h⁻¹ f` at each
frequency, with `f` the model's spectrum and `h` the rival's.

Qu and Tkachenko (2017), Global identification in DSGE models allowing for indeterminacy, Review of
Economic Studies 84.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayesid.errors import NotApplicable
from bayesid.solution.state_space import StateSpace

#: The probability with which the test rejects the model when it is true.
SIZE = 0.05
#: The most values, periods times observables, whose exact covariance matrix is decomposed.
MOST_VALUES = 2000
#: Frequencies in radians.
type Band = tuple[float, float]
EVERY_FREQUENCY: Band = (0.0, math.pi)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_PANELS, _NARROWEST = 3000, 1e-9
#: Beyond this many of a sample's own frequencies, the quadrature's nodes stand for them.
_MOST_FREQUENCIES = 4096
#: A share of a scale that is taken for rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Process:
    """Observables that move around `space.mean + slope t`. The state space has no unit root."""

    space: StateSpace
    slope: np.ndarray

    @cached_property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diag(self.space.autocovariances(0)[0]))

    def transfer(self, frequencies: np.ndarray) -> np.ndarray:
        """`D + C (zI - A)⁻¹ B` at each `z = exp(iω)`."""
        space, size = self.space, self.space.transition.size
        parts = []
        for part in np.array_split(frequencies, 1 + len(frequencies) * size // 2**21):
            shifted = np.exp(1j * part)[:, None, None] * np.eye(len(space.transition))
            states = np.linalg.solve(shifted - space.transition, space.shock_loading)
            parts.append(space.feedthrough + space.observation @ states)
        return np.concatenate(parts)

    def is_singular(self) -> bool:
        """Whether some combination of the observables and their lags has no shock in it."""
        responses = self.transfer(np.array([0.7, 2.1]))
        sizes = np.linalg.norm(responses, axis=2, keepdims=True)
        if responses.shape[2] < responses.shape[1] or not (sizes > 1e-14 * sizes.max()).all():
            return True
        return bool(np.linalg.svd(responses / sizes, compute_uv=False)[:, -1].max() < _NEGLIGIBLE)

    def covariance(self, periods: int) -> np.ndarray:
        """Of the whole sample, stacked period by period."""
        moments = self.space.autocovariances(periods - 1)
        both_ways = np.concatenate([moments[:0:-1].mT, moments])
        blocks = both_ways[np.subtract.outer(np.arange(periods), np.arange(periods)) + periods - 1]
        return blocks.swapaxes(1, 2).reshape(periods * len(self.slope), -1)

    def filtered(self, row: int, weights: np.ndarray) -> "Process":
        """With one observable `y[t]` replaced by `Σ weights[j] y[t-j]`."""
        space, lags = self.space, len(weights) - 1
        n = len(space.transition)
        A = linalg.block_diag(space.transition, np.eye(lags, k=-1))
        B = np.pad(space.shock_loading, ((0, lags), (0, 0)))
        C, D = np.pad(space.observation, ((0, 0), (0, lags))), space.feedthrough.copy()
        A[n : n + 1], B[n : n + 1] = C[row], D[row]
        C[row], D[row] = weights[0] * C[row], weights[0] * D[row]
        C[row, n:] = weights[1:]
        mean, slope = space.mean.copy(), self.slope.copy()
        mean[row] = weights.sum() * mean[row] - weights @ np.arange(lags + 1) * slope[row]
        slope[row] *= weights.sum()
        return Process(StateSpace(A, B, C, D, mean), slope)

    def rows(self, rows: list[int]) -> "Process":
        space = self.space
        chosen = {key: getattr(space, key)[rows] for key in ("observation", "feedthrough", "mean")}
        return Process(replace(space, **chosen), self.slope[rows])


class Components(NamedTuple):
    """The model's independent components where the rival's are standard normal."""

    variances: np.ndarray
    means: np.ndarray
    #: How many of each there are.
    counts: np.ndarray

    @property
    def distance(self) -> float:
        return float(self.counts @ (excess(self.variances) + self.means**2) / 2)


def excess(ratio: np.ndarray) -> np.ndarray:
    """`ν - 1 - log ν`, which keeps its digits near 1."""
    x = ratio - 1
    return np.where(np.abs(x) < 1e-4, x * x * (1 / 2 - x / 3 + x * x / 4), x - np.log(ratio))


def distance_a_period(model: Process, rival: Process, band: Band = EVERY_FREQUENCY) -> float:
    """`(1/4π) ∫ [tr(h⁻¹f) - log det(h⁻¹f) - n] dω + ½ δ' (2π h(0))⁻¹ δ`, with `δ` the means' gap.

    It is infinite where the evidence grows faster than the sample: the trends differ, or the model
    has a mean or a variance where the rival's spectrum vanishes.
    """
    spectral = _quadrature(model, rival, band)
    means = _at_frequency_zero(model, rival) if band[0] == 0 else _NOTHING
    if spectral is None or means is None:
        return math.inf
    return spectral.distance + float(means.means @ means.means / 2)


class SampleContrast(NamedTuple):
    """What a sample of a given length can tell."""

    #: The expected log-likelihood ratio.
    distance: float
    power: float
    #: `exact`, `asymptotic`, or `lower bound` where they are those of a shorter sample.
    method: str


def in_a_sample(
    model: Process, rival: Process, periods: int, band: Band = EVERY_FREQUENCY
) -> SampleContrast:
    """From the sample's exact covariance matrices where they are small, else from the spectra."""
    longest = max(MOST_VALUES // len(model.slope), 1)
    components = None
    if band != EVERY_FREQUENCY or periods > longest:
        components, method = _asymptotic(model, rival, periods, band), "asymptotic"
    if components is None:
        if band != EVERY_FREQUENCY:
            return SampleContrast(math.nan, math.nan, method)
        components = _exact(model, rival, min(periods, longest))
        method = "exact" if periods <= longest else "lower bound"
    return SampleContrast(components.distance, power(components), method)


def power(components: Components) -> float:
    """How often the likelihood-ratio test of size `SIZE` rejects the model when the rival is true.

    By Neyman and Pearson's lemma no test does better. The ratio is a quadratic form in normal
    variables. Its tails come from Barndorff-Nielsen's saddlepoint formula `Φ(r + log(v/r) / r)`,
    along the distributions proportional to `fᵗ h¹⁻ᵗ`: there `r²/2` is the distance to `f` or `h`.
    """
    ν, d, counts = components
    x = ν - 1
    if components.distance < 1e-14:
        return SIZE

    def scores(shortfall: float) -> tuple[float, float]:
        """The threshold at `t = 1 - shortfall`, as a normal score under the model and the rival."""
        t, a = 1 - shortfall, 1 + shortfall * x
        sd = math.sqrt(counts @ ((x / a) ** 2 / 2 + d**2 * ν / a**3))
        to_model = counts @ (excess(1 / a) + (shortfall * d / a) ** 2 * ν)
        to_rival = counts @ (excess(ν / a) + (t * d / a) ** 2)
        roots = -math.sqrt(to_model), math.copysign(math.sqrt(to_rival), t)
        first, second = (
            r + math.log(step * sd / r) / r for r, step in zip(roots, (-shortfall, t), strict=True)
        )
        return first, second

    def miss(shortfall: float) -> float:
        return scores(shortfall)[0] - special.ndtri(SIZE)

    limit = -1 / x.min() if x.min() < 0 else math.inf
    sd = math.sqrt(counts @ (x**2 / 2 + d**2 * ν))
    low = high = min(0.01 / sd, limit / 100)
    for _ in range(200):
        if miss(high) < 0 or high > limit * (1 - 1e-12):
            break
        low, high = high, min(2 * high, (high + limit) / 2)
    if not miss(high) < 0 < miss(low):
        return 1.0  # the rival's variance is beyond measure next to the model's
    found = optimize.brentq(miss, low, high, xtol=1e-300, rtol=1e-10)
    # The formula is 0/0 where the threshold is the rival's own mean.
    found += 2e-5 * (abs(found - 1) < 1e-5) * (-1 if limit < 1.001 else 1)
    return max(float(special.ndtr(scores(found)[1])), SIZE)


_NOTHING = Components(np.zeros(0), np.zeros(0), np.zeros(0))


def _exact(model: Process, rival: Process, periods: int) -> Components:
    time = np.arange(1, periods + 1)[:, None]
    gap = (model.space.mean - rival.space.mean + time * (model.slope - rival.slope)).ravel()
    theirs = rival.covariance(periods)
    try:
        root = linalg.cholesky(theirs, lower=True)
    except linalg.LinAlgError:
        raise _nearly_singular() from None
    # The difference is whitened, so that equal matrices leave no rounding error.
    half = linalg.solve_triangular(root, model.covariance(periods) - theirs, lower=True)
    change = linalg.solve_triangular(root, half.T, lower=True)
    if gap.any():
        x, axes = linalg.eigh(change, driver="evd")
        gap = axes.T @ linalg.solve_triangular(root, gap, lower=True)
    else:
        x = linalg.eigvalsh(change)
    return Components(np.maximum(1 + x, 1e-16), gap, np.ones(len(x)))


def _asymptotic(model: Process, rival: Process, periods: int, band: Band) -> Components | None:
    """Whittle's approximation. None where the distance a period is infinite."""
    first, last = (edge * periods / (2 * math.pi) for edge in band)
    harmonics = np.arange(max(math.ceil(first - 1e-9), 1), min(last + 1e-9, first + 1e5) // 1 + 1)
    spectral = _quadrature(model, rival, band)
    means = _at_frequency_zero(model, rival) if band[0] == 0 else _NOTHING
    if spectral is None or means is None:
        return None
    if len(harmonics) > _MOST_FREQUENCIES:
        spectral = spectral._replace(counts=periods * spectral.counts)
    elif len(harmonics):
        ratios = _ratios(model, rival, 2 * math.pi * harmonics / periods)
        counts = np.repeat(np.where(2 * harmonics == periods, 1.0, 2.0), ratios.shape[1])
        spectral = Components(ratios.ravel(), np.zeros(ratios.size), counts)
    else:
        spectral = _NOTHING
    # A spectrum that vanishes at zero still leaves the sample's mean a variance of order 1/T².
    variances = np.maximum(means.variances, 1 / periods)
    means = Components(variances, means.means * math.sqrt(periods), means.counts)
    return Components(*map(np.concatenate, zip(spectral, means, strict=True)))


def _ratios(model: Process, rival: Process, frequencies: np.ndarray) -> np.ndarray:
    """The eigenvalues of `h⁻¹ f`, from the spectra's roots: squares would lose a vanishing one."""
    own, theirs = (x.transfer(frequencies) / rival.sd[:, None] for x in (model, rival))
    axes, sizes, _ = np.linalg.svd(theirs, full_matrices=False)
    whitened = axes.conj().mT @ own / np.maximum(sizes, 1e-100)[..., None]
    return np.maximum(np.linalg.svd(whitened, compute_uv=False) ** 2, 1e-100)


def _quadrature(model: Process, rival: Process, band: Band) -> Components | None:
    """One period's components, on Gauss-Legendre panels that are halved until they settle.

    None if the integral diverges, which shows as a panel that grows as it narrows.
    """

    def evaluate(starts: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, ...]:
        nodes = starts[:, None] + widths[:, None] * (_NODES + 1) / 2
        ratios = _ratios(model, rival, nodes.ravel()).reshape(*nodes.shape, -1)
        counts = np.broadcast_to(np.outer(widths, _WEIGHTS / (2 * np.pi))[..., None], ratios.shape)
        return ratios, counts, (counts * excess(ratios)).sum(axis=(1, 2)) / 2

    roots = np.concatenate([np.linalg.eigvals(x.space.transition) for x in (model, rival)])
    peaks = np.abs(np.angle(roots[np.abs(roots) > 0.9])).round(6)
    edges = np.unique([*np.linspace(*band, 5), *peaks[(band[0] < peaks) & (peaks < band[1])]])
    starts, widths = edges[:-1], np.diff(edges)
    coarse, total, spent, kept = evaluate(starts, widths)[2], 0.0, 0, []
    while starts.size:
        if (spent := spent + starts.size) > _MOST_PANELS:
            raise _nearly_singular()
        starts, widths = np.ravel([starts, starts + widths / 2], "F"), np.repeat(widths / 2, 2)
        ratios, counts, fine = evaluate(starts, widths)
        halves = fine[::2] + fine[1::2]
        is_open = np.abs(halves - coarse) > 1e-10 * (total + halves) + 1e-18
        is_last = widths[::2] < _NARROWEST
        if (is_open & is_last & (halves > 1e-3 * total + 1e-9)).any():
            return None
        done = np.repeat(~is_open | is_last, 2)
        kept.append((ratios[done].ravel(), counts[done].ravel()))
        total += fine[done].sum()
        starts, widths, coarse = starts[~done], widths[~done], fine[~done]
    ratios, counts = map(np.concatenate, zip(*kept, strict=True))
    return Components(ratios, np.zeros(len(ratios)), counts)


def _at_frequency_zero(model: Process, rival: Process) -> Components | None:
    """The means' gap for one period. None if it is learned faster than at the usual rate."""

    def gap(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.where(np.abs(own - theirs) > 1e-13 * np.abs(own), own - theirs, 0) / rival.sd

    if (np.abs(gap(model.slope, rival.slope)) > 1e-14).any():
        return None
    means = gap(model.space.mean, rival.space.mean)
    if not (np.abs(means) > 1e-12).any():
        return _NOTHING
    own, theirs = (x.transfer(np.zeros(1))[0].real / rival.sd[:, None] for x in (model, rival))
    axes, sizes, _ = np.linalg.svd(theirs, full_matrices=False)
    live = sizes > _NEGLIGIBLE * max(sizes[0], 1)
    if np.linalg.norm(means @ axes[:, ~live]) > _NEGLIGIBLE * np.linalg.norm(means) + 1e-12:
        return None
    whiten = (axes[:, live] / sizes[live]).T
    variances, turn = np.linalg.eigh(whiten @ own @ own.T @ whiten.T)
    return Components(variances, turn.T @ whiten @ means, np.ones(len(variances)))


def _nearly_singular() -> NotApplicable:
    return NotApplicable(
        "the distance cannot be computed, since a spectrum is too close to singular.",
        "observe fewer variables, or levels in place of repeated differences, or add a "
        "measurement error.",
    )
