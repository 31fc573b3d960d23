"""Iskrev's test: the Jacobian of the observables' means and autocovariances.

Write the solution as `s[t] = A s[t-1] + B e[t]` and `y[t] = μ + C s[t-1] + D e[t]`, with
`Var e = Σ`. With `P = A P A' + B Σ B'`, the moments are

    m(θ) = (μ, Γ(0), Γ(1), ...),   Γ(0) = C P C' + D Σ D',   Γ(j) = C A^(j-1) (A P C' + B Σ D').

θ is locally identified if `∂m/∂θ'` has full column rank. That Jacobian is `M_bar` in the results,
and `M` without the means. It is a product whose right factor, `J`, is the Jacobian of the
solution's own coefficients, so that `J` must have full rank too.

The test is three files. This one states it. `observables/point.py` gives `m`, and the rank of its
Jacobian against a bound on the error. `verdicts.py` turns that rank into each parameter's verdict.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.rank.findings import rank_finding
from bayesid.model.model import Model
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Evaluation, Point, point_of
from bayesid.solution.dual import Dual, flatten


def iskrev(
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
    curves: bool = False,
) -> Finding:
    """Test local identification from the observables' means and autocovariances.

    Parameters
    ----------
    model : Model
    order : {1, 2, 3}
        Of the approximation. Beyond the first, the moments are those of the pruned solution.
    moments : {"all", "mean_only", "matched_moments", "matched_irfs"}
        With `mean_only`, the second order changes only the means. The last two take just the
        statistics in the file's block of that name.
    means : bool
        Whether the means are used. `prefilter` removes them in any case. A trend's slope stays.
    prior_draws : int
        Repeat the test at this many draws from the prior.
    random_seed : int, optional
        For those draws. The verdicts do not depend on it.
    restrictions : sequence of str
        Equalities among the parameters that are taken as known, such as `"psi1 = 12*psi2"`.
    functions : mapping, optional
        Functions of the parameters by name, such as `{"slope": "kappa/tau"}`. Each gets a verdict,
        in `details["functions"]`.
    generic : bool
        Whether to judge random points nearby too, which tells whether the point is special.
    curves : bool
        Trace each confounded set's curve of equivalent values, into `details["curves"]`.

    Returns
    -------
    Finding
        Each parameter has a `verdict` at the point and, where known, a `generic_verdict` for almost
        all points near it. `details` holds the `rank`, the confounded `sets`, and the
        `special_point` if a coincidence makes the two differ.

    Examples
    --------
    >>> import bayesid
    >>> finding = bayesid.iskrev(bayesid.load("an_schorfheide"))
    >>> finding.details["sets"]
    [['psi1', 'psi2', 'rho_m', 'stderr_e_m']]

    References
    ----------
    Iskrev (2010), Local identification in DSGE models, Journal of Monetary Economics 57.
    """
    point = point_of(model, order, means, restrictions, moments, stacked=False)
    jacobians, rank, count = point.ranked(point.moments)
    if point.problem.is_matched:
        available = len(jacobians[0])
        figures: dict[str, Any] = {"matrices": {"M_bar": rank.summary()}}
    else:
        available, figures = _by_lags(point, jacobians, rank, point.lags[:count])
    figures["order_condition"] = {
        "available": available,
        "holds": available >= len(model.estimated),
    }
    return rank_finding(
        "iskrev",
        point,
        rank,
        moments_rank,
        figures,
        prior_draws,
        random_seed,
        functions,
        generic,
        curves,
    )


def moments_rank(point: Point) -> Rank:
    return point.ranked(point.moments).rank


def _by_lags(
    point: Point, jacobians: list[np.ndarray], rank: Rank, held: list[int]
) -> tuple[int, dict[str, Any]]:
    """How many moments it takes to reach the rank, and the ranks on the way."""
    by_lags = _ranks_by_lags(point, jacobians, rank, held)
    count, lags = len(point.units), max(by_lags)
    shown = point.shown.reshape(-1, count, count)
    hidden = np.tril(~shown[0]).sum() + (~shown[1 : 1 + lags]).sum()
    available = count * (count + 1) // 2 + lags * count**2 - int(hidden) + point.other_equations
    return available, {
        "lags": lags,
        "rank_by_lags": {str(lag): found for lag, found in by_lags.items()},
        "matrices": {
            "J": point.rank(_solution).summary(),
            "M": point.ranked(point.moments, means=False).rank.summary(),
            **({"M_bar": rank.summary()} if point.problem.means else {}),
        },
    }


def _solution(evaluation: Evaluation) -> Dual:
    """The solution's own coefficients. Their rank is necessary for identification, no more."""
    first = evaluation.derivatives
    parts = [first.policy, first.impact, first.covariance]
    if evaluation.problem.order > 1:
        parts += [evaluation.second_order.quadratic, evaluation.second_order.risk]
    if evaluation.problem.order > 2 and evaluation.problem.is_pruned:
        parts += [evaluation.third_order.cubic, evaluation.third_order.risk_slopes]
    return flatten(*parts)


def _ranks_by_lags(
    point: Point, jacobians: list[np.ndarray], final: Rank, lags: list[int]
) -> dict[int, int]:
    """The rank as the lags double, until it settles at the one that all lags give."""
    size, ranks, count = len(point.units) ** 2, {}, 0
    while count < len(lags):
        unused = slice((1 + count) * size, (1 + len(lags)) * size)
        rank = point.rank_of([np.delete(evaluation, unused, axis=0) for evaluation in jacobians])
        ranks[lags[count - 1] if count else 0] = rank.rank
        if rank.rank >= final.rank:
            return ranks
        count = max(1, 2 * count)
    return ranks | {max(lags, default=0): final.rank}
