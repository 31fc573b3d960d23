"""A square root of the expected information in one period, by Whittle's formula.

`I = (1/2π) ∫₀^π tr(Ω⁻¹ dΩ Ω⁻¹ dΩ) dω + dμ' Ω(0)⁺ dμ`, with `Ω = H Σ H*`. Where `Ω` is singular
at some frequency, a change that would remove that zero is learned faster than T. The formula holds
in the directions that leave the zeros alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesid.checks.rank.qu_tkachenko import spectrum_rows
from bayesid.checks.rank.realization import is_stochastically_singular
from bayesid.checks.strength.quadrature import along, integrate
from bayesid.equivalence.divergence import Band
from bayesid.errors import NotApplicable
from bayesid.numerics.rank import Rank, numerical_rank, pivots_of
from bayesid.observables.point import Evaluation, Point
from bayesid.solution.dual import Dual, flatten
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.state_space import square_root


@dataclass(frozen=True)
class SpectralZero:
    """A frequency at which `count` combinations of the observables have no variance."""

    frequency: float
    count: int


def spectral_zeros(system: DualStateSpace) -> list[SpectralZero]:
    """Differenced observables leave one at frequency zero, and seasonal sums at others."""
    root = square_root(system.covariance.value)
    candidates = np.array([0.0, np.pi, *_unit_zero_frequencies(system, root)])
    values = np.linalg.svd(system.transfer(candidates).value @ root, compute_uv=False)
    counts = (values < 1e-8 * np.maximum(values[:, :1], 1)).sum(axis=1)
    return [SpectralZero(float(w), int(n)) for w, n in zip(candidates, counts, strict=True) if n]


def _unit_zero_frequencies(system: DualStateSpace, root: np.ndarray) -> np.ndarray:
    """Any square mixture of the shocks has the system's zeros among its own."""
    n, r = len(system.roots), len(system.D.value)
    mixture = root @ np.random.default_rng(0).standard_normal((len(root), r))
    A, B, C, D = system.A.value, system.B.value @ mixture, system.C.value, system.D.value @ mixture
    with np.errstate(all="ignore"):
        pencil = linalg.matrix_balance(np.block([[A, B], [C, D]]), permute=False)[0]
        zeros = linalg.eigvals(pencil, np.diag([1.0] * n + [0.0] * r))
    angles = np.sort(np.angle(zeros[np.abs(np.abs(zeros) - 1) < 1e-6]))
    angles = angles[(angles > 1e-3) & (angles < np.pi - 1e-3)]
    return angles[np.diff(angles, prepend=0) > 1e-5]


def fast_rows(zeros: list[SpectralZero], evaluation: Evaluation) -> Dual:
    """What is learned faster than T: trends, hidden unit roots, and the zeros."""
    system, rows = evaluation.system, [evaluation.trend, evaluation.hidden_roots]
    for zero in zeros:
        H = system.transfer(np.array([zero.frequency]))[0]
        silent = np.linalg.svd(H.value @ square_root(system.covariance.value))[0][:, -zero.count :]
        projector = silent @ silent.conj().T
        response = projector @ H @ system.covariance
        rows += [Dual(part(response.value), part(response.tangent)) for part in (np.real, np.imag)]
        if not zero.frequency and evaluation.mean.value.size:
            rows.append(projector.real @ evaluation.mean[:, None])
    return flatten(*rows)


def require_likelihood(point: Point) -> None:
    if is_stochastically_singular(point.system):
        raise NotApplicable(
            "the model is stochastically singular, so it has no likelihood: some combination of "
            "the observables has no shock in it.",
            "observe fewer variables, or add a shock or a measurement error.",
            point.problem.source.locate(),
        )


def likelihood_jacobians(point: Point) -> list[np.ndarray]:
    """Matrices with the null space of the information, in a sample of any length."""
    spectrum, zeros = spectrum_rows(point), spectral_zeros(point.system)
    return point.jacobians(lambda x: flatten(spectrum(x), fast_rows(zeros, x)))


def entering(jacobians: list[np.ndarray]) -> np.ndarray:
    """For each parameter, whether its column is more than rounding error."""
    columns = range(jacobians[0].shape[1])
    return np.array([numerical_rank([x[:, [i]] for x in jacobians]).rank > 0 for i in columns])


def free_columns(rank: Rank) -> np.ndarray:
    """Holding one parameter for each missing rank changes nothing for those that are identified."""
    return np.setdiff1d(range(len(rank.scales)), pivots_of(rank.null_space) if rank.nullity else [])


def leaving_alone(jacobians: list[np.ndarray], free: np.ndarray) -> np.ndarray:
    """As columns, the directions of the `free` parameters that change none of these rows."""
    rank = numerical_rank([x[:, free] for x in jacobians])
    directions = np.zeros((jacobians[0].shape[1], rank.nullity))
    directions[free] = rank.null_space * rank.scales[:, None]
    return directions


def mean_whitener(
    system: DualStateSpace, zeros: list[SpectralZero], frequency: float
) -> np.ndarray:
    """A root of the means' information in one period, from the spectrum at a low frequency.

    A combination with no variance at frequency 0 is a difference, and its mean is the slope of its
    level. That is estimated given the other observables, which have no slope. At frequency 0 itself
    it is known, and gets no row.
    """
    silent = sum(zero.count for zero in zeros if not zero.frequency)
    at_zero, H = system.transfer(np.array([0, frequency])).value @ square_root(
        system.covariance.value
    )
    basis, kept = np.linalg.svd(at_zero.real)[0].T, len(H) - silent
    L = np.linalg.qr((basis @ H).conj().T, mode="r").conj().T
    levels = np.linalg.qr(np.vstack([L[:kept].real.T, L[:kept].imag.T]), mode="r")
    rows = np.linalg.solve(levels.T, basis[:kept])
    if not (frequency and silent):
        return rows
    slopes = np.linalg.inv(L[kept:, kept:])
    explained = (L[kept:, :kept] @ np.linalg.inv(L[:kept, :kept])).real @ basis[:kept]
    root = np.linalg.qr(np.vstack([slopes.real, slopes.imag]), mode="r")
    return np.vstack([rows, root @ (basis[kept:] - explained)])


def information_root(
    point: Point, zeros: list[SpectralZero], directions: np.ndarray, watched: int, band: Band
) -> np.ndarray:
    """An `R` with `R'R` the information along the columns of `directions`.

    Only the first `watched` of them need be accurate.
    """
    inner = [zero.frequency for zero in zeros if 0 < zero.frequency < np.pi]
    edges = np.union1d(np.linspace(*band, 2 if inner else 5), inner)
    panels, root = np.column_stack([edges[:-1], edges[1:]]), _mean_rows(point, zeros) @ directions
    return integrate(along(point.system, directions), panels, root, 1e-6, np.arange(watched))[0]


def _mean_rows(point: Point, zeros: list[SpectralZero]) -> np.ndarray:
    system, evaluation = point.system, point.evaluations[0]
    if not evaluation.mean.value.size:
        return evaluation.mean.tangent.T
    whiten = mean_whitener(system, zeros, 0)
    rows = whiten @ evaluation.mean.tangent.T
    if evaluation.trend.value.size:
        # Estimating a slope leaves its intercept a quarter of the information.
        slopes = numerical_rank([other.jacobian(other.trend) for other in point.evaluations])
        free = slopes.vectors[:, : slopes.rank] * slopes.scales[:, None]
        basis = linalg.orth(whiten @ evaluation.trend.tangent.T @ free)
        rows -= basis @ (basis.T @ rows) / 2
    return rows
