"""Qu and Tkachenko's test: the derivatives of the observables' spectral density."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.rank.findings import rank_finding
from bayesid.checks.rank.numerical_rank import Rank, numerical_rank
from bayesid.checks.rank.point import Copy, Point, Rows, ask
from bayesid.model.model import Model
from bayesid.solution.dual import Dual, flatten


def qu_tkachenko(
    model: Model,
    *,
    order: int = 1,
    means: bool = True,
    prior_draws: int = 0,
    random_seed: int | None = None,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
) -> Finding:
    """Test local identification from the spectrum `Ω`, by the rank of `G = ∫ dΩ* dΩ dω`.

    `G` is never formed, since that would square the rounding error: its rank is that of `dΩ`
    at enough frequencies. The arguments are those of `iskrev`.

    References
    ----------
    Qu and Tkachenko (2012), Identification and frequency domain quasi-maximum likelihood
    estimation of linearized DSGE models, Quantitative Economics 3.
    """
    point = Point(ask(model, order, means, restrictions, complete_data=True))
    jacobians = point.jacobians(spectrum_rows(point))
    rank = numerical_rank(jacobians)
    figures = {
        "frequencies": len(_frequencies(point)),
        "matrices": {
            "G": point.rank_without_means(jacobians).summary(),
            **({"G_bar": rank.summary()} if means else {}),
        },
    }
    return rank_finding(
        "qu_tkachenko", point, rank, _test, figures, prior_draws, random_seed, functions
    )


def spectrum_rows(point: Point) -> Rows:
    """The spectral density at frequencies that determine it at all others."""
    return partial(_spectrum, _frequencies(point))


def _test(point: Point) -> Rank:
    return point.rank(spectrum_rows(point))


def _frequencies(point: Point) -> np.ndarray:
    """With n states, `dΩ` is a ratio whose numerator vanishes if it does at 2n + 1 frequencies.

    More go around each persistent root, where an even grid would step over the peak.
    """
    roots = point.system.roots
    count = max(2 * len(roots) + 1, 8)
    frequencies = [np.pi * (np.arange(count) + 0.5) / count]
    for root in roots[(np.abs(roots) > 1 - np.pi / count) & (roots.imag >= 0)]:
        frequencies.append(abs(np.angle(root)) + (1 - abs(root)) * np.array([0.4, 2.0]))
    return np.concatenate(frequencies)


def _spectrum(frequencies: np.ndarray, copy: Copy) -> Dual:
    H = copy.system.transfer(frequencies, copy.derivatives.evaluate.inverse)
    density = H @ copy.system.covariance @ Dual(H.value.conj(), H.tangent.conj()).T
    # A Hermitian matrix's real part is symmetric and its imaginary part skew: the sum keeps both.
    return flatten(Dual(*(x.real + x.imag for x in (density.value, density.tangent))))
