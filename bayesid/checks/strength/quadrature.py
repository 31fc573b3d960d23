"""Square roots of Whittle's integral, `(1/2π) ∫ tr(Ω⁻¹ dΩ Ω⁻¹ dΩ) dω`, over parts of `[0, π]`.

Each is an `R` with `R'R` the integral. Roots keep weak directions that the matrix would lose.
"""

import numpy as np

from bayesid.errors import NotApplicable
from bayesid.solution.dual import Dual
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.state_space import square_root

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_PANELS = 2000


def along(system: DualStateSpace, directions: np.ndarray) -> DualStateSpace:
    """The system with its derivatives taken along the columns of `directions`."""
    parts = (system.A, system.B, system.C, system.D, system.covariance)
    return DualStateSpace(*(Dual(x.value, np.tensordot(directions.T, x.tangent, 1)) for x in parts))


def integrate(
    system: DualStateSpace,
    panels: np.ndarray,
    root: np.ndarray,
    accuracy: float,
    watched: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add the integral over `panels`, each a row of two ends, to `root`.

    Panels are halved until the `watched` columns have settled, and are returned beside the root.
    """
    starts, widths = panels[:, 0], panels[:, 1] - panels[:, 0]
    coarse, spent = (_panel_roots(system, starts, widths) ** 2).sum(axis=1), 0
    final = [panels[:0]]
    while starts.size:
        if (spent := spent + starts.size) > _MOST_PANELS or widths.min() < 1e-12:
            raise NotApplicable(
                "the information does not converge: the spectrum is close to singular.",
                "observe levels in place of repeated differences, or add a measurement error.",
            )
        starts, widths = np.ravel([starts, starts + widths / 2], "F"), np.repeat(widths / 2, 2)
        rows = _panel_roots(system, starts, widths)
        fine = (rows**2).sum(axis=1)
        total = (root**2).sum(axis=0) + fine.sum(axis=0)
        change = np.abs(fine[::2] + fine[1::2] - coarse)
        settled = np.repeat((change <= accuracy * total)[:, watched].all(axis=1), 2)
        root = np.linalg.qr(np.vstack([root, *rows[settled]]), mode="r")
        final.append(np.column_stack([starts, starts + widths])[settled])
        starts, widths, coarse = starts[~settled], widths[~settled], fine[~settled]
    return root, np.vstack(final)


def whitened(system: DualStateSpace, start: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """`Ω^(-1/2) dΩ Ω^(-1/2)` and `Ω^(-1/2)` at a panel's Gauss-Legendre nodes.

    The first is weighted so that the squares of its entries add up to the integral.
    """
    H, covariance = system.transfer(start + width * (_NODES + 1) / 2), system.covariance
    vectors, values, _ = np.linalg.svd(H.value @ square_root(covariance.value), full_matrices=False)
    whiten = vectors.conj().mT / values[:, :, None]
    white = whiten @ H.value
    change = whiten @ H.tangent @ covariance.value + white @ covariance.tangent[:, None] / 2
    half = change @ white.conj().mT
    return (half + half.conj().mT) * np.sqrt(width * _WEIGHTS / (4 * np.pi))[:, None, None], whiten


def panel_root(system: DualStateSpace, start: float, width: float) -> np.ndarray:
    density, _ = whitened(system, start, width)
    return np.linalg.qr((density.real + density.imag).reshape(len(density), -1).T, mode="r")


def _panel_roots(system: DualStateSpace, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.array([panel_root(system, *panel) for panel in zip(starts, widths, strict=True)])
