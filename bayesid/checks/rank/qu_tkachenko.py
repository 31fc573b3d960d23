"""Qu and Tkachenko's test: the derivatives of the observables' spectral density.

With `H(z) = D + C (zI - A)⁻¹ B`, the spectrum is `Ω(ω) = H(e^iω) Σ H(e^iω)*`. θ is locally
identified if `G = ∫ (∂Ω/∂θ')* (∂Ω/∂θ') dω` has full rank. `G_bar` adds the means. `G` is never
formed, since that would square the rounding error: its rank is that of `∂Ω/∂θ'` at enough
frequencies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.rank.findings import rank_finding
from bayesid.equivalence.distance import frequencies_of
from bayesid.model.model import Model
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Evaluation, Point, SomeRows, point_of
from bayesid.solution.dual import Dual, flatten


def qu_tkachenko(
    model: Model,
    *,
    order: int = 1,
    moments: str = "all",
    means: bool = True,
    prior_draws: int = 0,
    random_seed: int | None = None,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
    generic: bool = True,
    band: tuple[float, float] | None = None,
) -> Finding:
    """Test local identification from the spectrum `Ω`, by the rank of `G = ∫ dΩ* dΩ dω`.

    Parameters
    ----------
    model, order, moments, means, prior_draws, random_seed, restrictions, functions, generic
        As for `iskrev`.
    band : (float, float), optional
        Use only cycles of these lengths in periods, such as `(6, 32)`. The spectrum is a rational
        function, which any band fixes everywhere. So `G` has the same rank on every band, and only
        frequency zero is lost, with the means and trends. `strength` shows the loss in precision.

    Returns
    -------
    Finding
        As from `iskrev`.

    Examples
    --------
    >>> import bayesid
    >>> bayesid.qu_tkachenko(bayesid.load("an_schorfheide")).details["matrices"]["G"]
    {'rank': 9, 'required': 10, 'clear': True}

    References
    ----------
    Qu and Tkachenko (2012), Identification and frequency domain quasi-maximum likelihood
    estimation of linearized DSGE models, Quantitative Economics 3.
    """
    has_zero = not frequencies_of(band)[0]
    point = point_of(model, order, means, restrictions, moments, frequency_zero=has_zero)
    point.problem.require_every_moment()
    rows = spectrum_rows(point)
    _, rank, count = point.ranked(rows)
    figures = {
        "frequencies": len(_frequencies(point, count)),
        "matrices": {
            "G": point.ranked(rows, means=False).rank.summary(),
            **({"G_bar": rank.summary()} if point.problem.means else {}),
        },
        **({"band": list(band)} if band else {}),
    }
    return rank_finding(
        "qu_tkachenko",
        point,
        rank,
        _test,
        figures,
        prior_draws,
        random_seed,
        functions,
        generic,
    )


def spectrum_rows(point: Point) -> SomeRows:
    """The spectral density at `count` frequencies, or at ones that determine it at all others."""

    @cache
    def rows(evaluation: Evaluation, count: int | None = None) -> Dual:
        return _spectrum(_frequencies(point, count), evaluation)

    return rows


def _test(point: Point) -> Rank:
    return point.ranked(spectrum_rows(point)).rank


def _frequencies(point: Point, count: int | None) -> np.ndarray:
    """With n states, `dΩ` is a ratio whose numerator vanishes if it does at 2n + 1 frequencies.

    More go around each persistent root, where an even grid would step over the peak.
    """
    if count is not None:  # they crowd toward zero, where persistent roots differ
        return np.pi * ((np.arange(count) + 0.5) / count) ** 2
    roots = point.system.roots
    count = max(2 * len(roots) + 1, 8)
    frequencies = [np.pi * (np.arange(count) + 0.5) / count]
    for root in roots[(np.abs(roots) > 1 - np.pi / count) & (roots.imag >= 0)]:
        frequencies.append(abs(np.angle(root)) + (1 - abs(root)) * np.array([0.4, 2.0]))
    return np.concatenate(frequencies)


def _spectrum(frequencies: np.ndarray, evaluation: Evaluation) -> Dual:
    system, invert = evaluation.system, evaluation.derivatives.evaluate.inverse
    if evaluation.problem.is_pruned:
        # Its innovations are many, so `Ω` is summed from `Γ(0)/2 + Σ Γ(j) z⁻ʲ` and its adjoint.
        half = replace(system, B=system.cross_covariance, D=system.variance * 0.5)
        G = half.transfer(frequencies, invert)
        density = G + Dual(G.value.conj(), G.tangent.conj()).T
    else:
        H = system.transfer(frequencies, invert)
        density = H @ system.covariance @ Dual(H.value.conj(), H.tangent.conj()).T
    # A Hermitian matrix's real part is symmetric and its imaginary part skew: the sum keeps both.
    return flatten(Dual(*(x.real + x.imag for x in (density.value, density.tangent))))
