"""Precision in samples of growing length, where it is not proportional to the length.

A combination that is learned faster than T counts as known in the limit. Real samples can be
far from that: a precision may need 100,000 periods to come near T times its limit.
"""

import numpy as np
from scipy import linalg

from bayesid.checks.rank.point import Point
from bayesid.checks.strength.information import SpectralZero
from bayesid.checks.strength.quadrature import along, integrate, panel_root
from bayesid.solution.state_space import square_root

_LENGTHS = 2.0 ** np.arange(3, 21)


def precision_by_length(point: Point, zeros: list[SpectralZero], basis: np.ndarray) -> np.ndarray:
    """Each parameter's marginal precision, a row for each of `_LENGTHS`.

    The parameters can move only along the columns of `basis`.

    T periods cannot resolve frequencies within about 2/T of a zero, so Whittle's integral leaves
    those out. Each doubling of T then adds one ring of frequencies.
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
        root = integrate(system, panels[rings == 0], root, 1e-3, basis.shape[1])
    precisions = []
    for ring, length in enumerate(_LENGTHS):
        added = [panel_root(system, a, b - a) for a, b in panels[rings == ring] if ring]
        root = np.linalg.qr(np.vstack([root, *added]), mode="r")
        rows = np.vstack([np.sqrt(length) * root, _level_rows(point, length) @ basis])
        inverse = linalg.lapack.dtrtri(np.linalg.qr(rows, mode="r"))[0]
        precisions.append(1 / np.maximum(((basis @ inverse) ** 2).sum(axis=1), 1e-300))
    return np.array(precisions)


def length_to_reach(precisions: np.ndarray, target: float) -> float:
    """Where one column of `precision_by_length` reaches `target`, on logarithmic scales."""
    if target <= precisions[0] or target >= precisions[-1]:
        end = 0 if target <= precisions[0] else -1
        return float(_LENGTHS[end] * target / precisions[end])
    return float(np.exp(np.interp(np.log(target), np.log(precisions), np.log(_LENGTHS))))


def _level_rows(point: Point, length: float) -> np.ndarray:
    """The root of the information in the means, the trends and the hidden unit roots."""
    evaluation, system = point.evaluations[0], point.system
    # At this frequency a differenced series' mean gets its true precision, T³/12 over a variance.
    H = system.transfer(np.array([np.sqrt(12) / length])).value[0]
    H = H @ square_root(system.covariance.value)
    vectors, values, _ = np.linalg.svd(np.hstack([H.real, H.imag]), full_matrices=False)
    whiten = np.sqrt(length) * vectors.T / values[:, None]
    rows = [length * evaluation.hidden_roots.tangent.T]
    slope = evaluation.trend.tangent.T if evaluation.trend.value.size else 0.0
    if evaluation.trend.value.size:
        rows.append(length / np.sqrt(12) * whiten @ evaluation.trend.tangent.T)
    if evaluation.mean.value.size:
        rows.append(whiten @ (evaluation.mean.tangent.T + length / 2 * slope))
    return np.vstack(rows)
