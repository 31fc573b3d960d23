"""The information in a sample of given length, which need not be proportional to that length.

A combination that is learned faster than T counts as known in the limit. Real samples can be
far from that: a precision may need 100,000 periods to come near T times its limit. T periods cannot
resolve frequencies within about 2/T of a zero of the spectrum, so Whittle's integral leaves those
out.
"""

import numpy as np
from scipy import linalg, special

from bayesid.checks.strength.information import SpectralZero, mean_whitener
from bayesid.checks.strength.quadrature import along, integrate, panel_root, whitened
from bayesid.model.model import Model
from bayesid.observables.point import Point
from bayesid.solution.state_space import square_root

_LENGTHS = 2.0 ** np.arange(3, 21)
#: Business cycles last from 6 to 32 periods, as is usual for quarterly data.
_BAND_EDGES = 2 * np.pi / np.array([32, 6])
_LONGEST_EXACT = 1024
BANDS = ("mean", "low", "business_cycle", "high")


def prior_scale(model: Model, name: str) -> float:
    """The sd of the prior cut to its bounds, unless that comes from a fat tail.

    It is at most 1.25 times half the width of the central 68%, which for a normal is the sd.
    """
    prior = model.priors[name].within(*model.support(name))
    scores = np.linspace(-7, 7, 57)
    values = prior.quantile(special.ndtr(scores))
    low, high = values[np.abs(scores) == 1]
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.cov(values, aweights=np.exp(-(scores**2) / 2), ddof=0))
    return float(np.fmin(sd, 1.25 * (high - low) / 2))


class SampleInformation:
    """The expected information in `periods` periods, as a `root` with a column a parameter.

    `fast` says that something is learned faster than T. Only the `watched` columns need converge.
    """

    def __init__(
        self, point: Point, zeros: list[SpectralZero], periods: int, fast: bool, watched: np.ndarray
    ) -> None:
        self.point, self.length = point, periods / point.problem.period
        centres = np.array([zero.frequency for zero in zeros])
        radius = min(2 / self.length, 0.25) if fast else 0.0
        cuts = np.clip([*centres - radius, *centres + radius, *_BAND_EDGES], 0, np.pi)
        edges = np.union1d([0, np.pi / 2, np.pi], cuts)
        panels = np.column_stack([edges[:-1], edges[1:]])
        distances = np.abs(panels.mean(axis=1) - centres[:, None]).min(axis=0, initial=np.pi)
        empty = np.zeros((len(point.problem.model.estimated),) * 2)
        root, self._panels = integrate(
            point.system, panels[distances > radius], empty, 1e-4, watched
        )
        (self._whiten,) = (
            _sample_whiteners(point, zeros, [self.length])
            if fast
            else [mean_whitener(point.system, zeros, 0)]
        )
        self._levels = _level_rows(point, self.length, self._whiten)
        self.root = np.vstack([np.sqrt(self.length) * root, *self._levels])

    def covariance(self, basis: np.ndarray) -> np.ndarray:
        """The inverse of the information, where parameters move only along `basis`."""
        if not basis.size:
            return basis @ basis.T
        spread = basis @ linalg.lapack.dtrtri(np.linalg.qr(self.root @ basis, mode="r"))[0]
        return spread @ spread.T

    def sources(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each column of `directions`: its information by `BANDS` and by observable.

        The bands add up. An observable's part is what it adds to all the others.
        """
        system = along(self.point.system, directions)
        bands = np.zeros((directions.shape[1], len(BANDS)))
        observables = np.zeros((directions.shape[1], len(self.point.units)))
        for start, end in self._panels:
            density, whiten = whitened(system, start, end - start)
            band = 1 + np.searchsorted(_BAND_EDGES, (start + end) / 2)
            bands[:, band] += self.length * (np.abs(density) ** 2).sum(axis=(1, 2, 3))
            # Dropping an observable projects its column of the whitener out of the density.
            own = whiten / np.linalg.norm(whiten, axis=1, keepdims=True)
            moved = density @ own
            lost = (
                2 * (np.abs(moved) ** 2).sum(axis=2) - np.abs((own.conj() * moved).sum(axis=2)) ** 2
            )
            observables += self.length * lost.sum(axis=1)
        unit_roots, *means = (rows @ directions for rows in self._levels)
        bands[:, 1] += (unit_roots**2).sum(axis=0)
        own = self._whiten / np.maximum(np.linalg.norm(self._whiten, axis=0), 1e-300)
        for rows in means:
            bands[:, 0] += (rows**2).sum(axis=0)
            observables += (rows.T @ own) ** 2
        return bands, observables


def precision_by_length(point: Point, zeros: list[SpectralZero], basis: np.ndarray) -> np.ndarray:
    """Each parameter's marginal precision, a row for each of `_LENGTHS`.

    The parameters can move only along the columns of `basis`. Each doubling of T adds one ring of
    frequencies around each zero.
    """
    system = along(point.system, basis)
    centres = np.array([zero.frequency for zero in zeros])
    radii = 2 / _LENGTHS
    cuts = centres[:, None, None] + np.multiply.outer([-1, 1], radii)
    edges = np.union1d(np.linspace(0, np.pi, 5), np.clip(cuts, 0, np.pi))
    panels = np.column_stack([edges[:-1], edges[1:]])
    distances = np.abs(panels.mean(axis=1) - centres[:, None]).min(axis=0, initial=np.pi)
    rings = (distances[:, None] < radii).sum(axis=1)

    root = np.zeros((basis.shape[1],) * 2)
    if (rings == 0).any():
        root, _ = integrate(system, panels[rings == 0], root, 1e-3, np.arange(len(root)))
    precisions = []
    whiteners = _sample_whiteners(point, zeros, list(_LENGTHS))
    for ring, (length, whiten) in enumerate(zip(_LENGTHS, whiteners, strict=True)):
        added = [panel_root(system, a, b - a) for a, b in panels[rings == ring] if ring]
        root = np.linalg.qr(np.vstack([root, *added]), mode="r")
        levels = _level_rows(point, length, whiten)
        rows = np.vstack([np.sqrt(length) * root, *(x @ basis for x in levels)])
        inverse = linalg.lapack.dtrtri(np.linalg.qr(rows, mode="r"))[0]
        precisions.append(1 / np.maximum(((basis @ inverse) ** 2).sum(axis=1), 1e-300))
    return np.array(precisions)


def length_to_reach(precisions: np.ndarray, target: float) -> float:
    """Where one column of `precision_by_length` reaches `target`, on logarithmic scales."""
    if target <= precisions[0] or target >= precisions[-1]:
        end = 0 if target <= precisions[0] else -1
        return float(_LENGTHS[end] * target / precisions[end])
    return float(np.exp(np.interp(np.log(target), np.log(precisions), np.log(_LENGTHS))))


def _sample_whiteners(
    point: Point, zeros: list[SpectralZero], lengths: list[float]
) -> list[np.ndarray]:
    """For each of the rising lengths, a root of the means' information, divided by that length.

    In short samples it is exact: the Kalman filter's innovations of a constant, whitened. In long
    ones the spectrum at √12/T gives a differenced series' mean its precision, which grows as T³/12.
    """
    system, first, found = point.system, point.evaluations[0], []
    root = square_root(system.covariance.value)
    A, B, C, D = system.A.value, system.B.value @ root, system.C.value, system.D.value @ root
    AC, BD, n = np.vstack([A, C]), np.vstack([B, D]), len(A)
    P, noise, identity = system.state_covariance.value, BD @ BD.T, np.eye(len(C))
    forecast, total, done = np.zeros(C.T.shape), 0 * identity, 0
    for length in lengths:
        if length > _LONGEST_EXACT or not (first.mean.tangent.any() or first.trend.tangent.any()):
            found.append(mean_whitener(system, zeros, np.sqrt(12) / length))
            continue
        while done < length:
            joint = AC @ P @ AC.T + noise
            precision, surprise = np.linalg.inv(joint[n:, n:]), identity - C @ forecast
            gain = joint[:n, n:] @ precision
            total += surprise.T @ precision @ surprise
            forecast, P = A @ forecast + gain @ surprise, joint[:n, :n] - gain @ joint[n:, :n]
            P, done = (P + P.T) / 2, done + 1
        found.append(square_root(total / done).T)
    return found


def _level_rows(point: Point, length: float, whiten: np.ndarray) -> list[np.ndarray]:
    """Roots of the information in the hidden unit roots, then in any trends and means."""
    first, whiten = point.evaluations[0], np.sqrt(length) * whiten
    rows = [length * first.hidden_roots.tangent.T]
    slope = first.trend.tangent.T if first.trend.value.size else 0.0
    if first.trend.value.size:
        rows.append(length / np.sqrt(12) * whiten @ first.trend.tangent.T)
    if first.mean.value.size:
        rows.append(whiten @ (first.mean.tangent.T + length / 2 * slope))
    return rows
