"""Komunjer and Ng's test: the state space, up to a change of the states' and the shocks' bases.

Their `Δ = [Δ_Λ Δ_T Δ_U]` has n² columns for the basis of n minimal states. Two minimal systems
differ only by that basis exactly when their impulse responses agree, so those columns are
eliminated by differentiating the responses. The shocks' basis is eliminated by normalising the
responses on impact. The rank of `Δ` is what remains, plus the columns eliminated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.rank import realization
from bayesid.checks.rank.findings import rank_finding
from bayesid.checks.rank.linear_restrictions import linear_restrictions
from bayesid.checks.rank.numerical_rank import Rank, numerical_rank
from bayesid.checks.rank.point import Copy, Point, Rows, ask
from bayesid.model.model import Model
from bayesid.solution.dual import Dual, flatten
from bayesid.solution.system import System


def komunjer_ng(
    model: Model,
    *,
    order: int = 1,
    means: bool = True,
    prior_draws: int = 0,
    random_seed: int | None = None,
    restrictions: Sequence[str] = (),
    functions: Mapping[str, str] | None = None,
) -> Finding:
    """Test local identification from the minimal state space, by the rank of `Δ`.

    The arguments are those of `iskrev`. `details["form"]` says which representation was used:
    the `structural` one where the shocks are fundamental, else the `innovations` one, and the
    `covariance` one where that has no derivative either.

    References
    ----------
    Komunjer and Ng (2009), Dynamic identification of DSGE models, working paper.
    """
    point = Point(ask(model, order, means, restrictions, complete_data=True))
    form, orders = _form(point), realization.state_orders(point)
    jacobians = form.jacobians(point)
    rank = numerical_rank(jacobians)
    n, r, k = orders.minimal, len(point.units), form.shocks
    available = n * (r + k) + r * k - k * (k - 1) // 2 + point.other_equations
    figures = {
        "form": form.name,
        "stochastically_singular": realization.is_stochastically_singular(point.system),
        "states": {"declared": orders.declared, "minimal": n, "clear": orders.clear},
        "order_condition": {"available": available, "holds": available >= len(model.estimated)},
        "matrices": _blocks(point, form, n, point.rank_without_means(jacobians), rank),
        "linear_restrictions": linear_restrictions(point),
    }
    return rank_finding(
        "komunjer_ng", point, rank, _test, figures, prior_draws, random_seed, functions
    )


@dataclass(frozen=True)
class _Form:
    name: str
    shocks: int
    #: A system whose responses and shock covariance are unique, up to the shocks' basis.
    system: Callable[[Copy], System]
    #: The same with that basis pinned down.
    normalised: Callable[[Copy], System]

    def jacobians(self, point: Point) -> list[np.ndarray]:
        return point.jacobians(lambda copy: _responses(self.normalised(copy), point))


def _test(point: Point) -> Rank:
    return numerical_rank(_form(point).jacobians(point))


def _form(point: Point) -> _Form:
    covariance, r = point.system.covariance, len(point.units)
    live = np.flatnonzero(np.diag(covariance.value) + covariance.tangent.any(axis=(0, 1)))
    if realization.largest_zero(point.system.driven_by(live)) <= 1 + realization.ZERO_BAND:

        def structural(copy: Copy) -> System:
            return copy.system.driven_by(live)

        return _Form("structural", len(live), structural, lambda c: _unit_impact(structural(c)))
    if not realization.is_stochastically_singular(point.system):
        forms = {
            copy: realization.innovations_form(copy.system, gain)
            for copy in point.copies
            if (gain := realization.kalman_gain(copy.system)) is not None
        }
        if len(forms) == len(point.copies):
            return _Form("innovations", r, forms.__getitem__, forms.__getitem__)
    return _Form("covariance", min(r, len(live)), _covariance_form, _covariance_form)


def _unit_impact(system: System) -> System:
    """Change the shocks' basis so that a fixed left inverse of `D` takes it to the identity."""
    lengths = np.linalg.norm(system.D.value, axis=0)
    basis = np.linalg.pinv(system.D.value / lengths) / lengths[:, None] @ system.D
    sizes = np.sqrt(np.diag(system.covariance.value))
    basis = basis * (1 / sizes[:, None])
    change = basis.inverse()
    covariance = basis @ system.covariance @ basis.T
    return replace(system, B=system.B @ change, D=system.D @ change, covariance=covariance)


def _covariance_form(copy: Copy) -> System:
    """The system whose responses are the autocovariances: the paper's Proposition 6."""
    system = copy.system
    identity = system.D.constant(np.eye(len(copy.units)))
    return replace(system, B=system.cross_covariance, D=system.variance, covariance=identity)


def _responses(system: System, point: Point) -> Dual:
    return flatten(system.D, system.responses(point.lags), system.covariance)


def _coefficients(system: System) -> Dual:
    return flatten(system.A, system.B, system.C, system.D, system.covariance)


def _blocks(
    point: Point, form: _Form, states: int, plain: Rank, with_means: Rank
) -> dict[str, Any]:
    """The ranks of `Δ` and its blocks, counted with the eliminated columns as the paper does."""
    T, U = states**2, form.shocks**2 if form.name == "structural" else 0

    def block(rows: Rows, eliminated: int) -> dict[str, Any]:
        return point.rank_without_means(point.jacobians(rows)).summary(eliminated)

    blocks = {
        "Delta_Lambda": block(lambda copy: _coefficients(form.system(copy)), 0),
        "Delta_LambdaT": block(lambda copy: _responses(form.system(copy), point), T),
        "Delta_LambdaU": block(lambda copy: _coefficients(form.normalised(copy)), U),
        "Delta": plain.summary(T + U),
    }
    return blocks | ({"Delta_bar": with_means.summary(T + U)} if point.question.means else {})
