"""Komunjer and Ng's test: the state space, up to a change of the states' and the shocks' bases.

Their `Δ = [Δ_Λ Δ_T Δ_U]` has n² columns for the basis of n minimal states. Two minimal systems
differ only by that basis exactly when their impulse responses agree, so those columns are
eliminated by differentiating the responses. The shocks' basis is eliminated by normalising the
responses on impact. The rank of `Δ` is what remains, plus the columns eliminated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.rank import realization
from bayesid.checks.rank.findings import rank_finding
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.numerics.rank import Rank, numerical_rank
from bayesid.observables.point import Evaluation, Point, SomeRows, point_of
from bayesid.solution.dual import Dual, cholesky, flatten
from bayesid.solution.moments import DualStateSpace


def komunjer_ng(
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
) -> Finding:
    """Test local identification from the minimal state space, by the rank of `Δ`.

    Parameters
    ----------
    model, order, moments, means, prior_draws, random_seed, restrictions, functions, generic
        As for `iskrev`.

    Returns
    -------
    Finding
        As from `iskrev`. `details["form"]` says which representation was used: the `structural`
        one where the shocks are fundamental, else the `innovations` one, and the `covariance` one
        where that has no derivative either, or the system is pruned.

    Examples
    --------
    >>> import bayesid
    >>> bayesid.komunjer_ng(bayesid.load("an_schorfheide")).details["matrices"]["Delta"]
    {'rank': 27, 'required': 28, 'clear': True}

    References
    ----------
    Komunjer and Ng (2009), Dynamic identification of DSGE models, working paper.
    """
    point = point_of(model, order, means, restrictions, moments)
    point.problem.require_every_moment()
    form = _form(point)
    # A pruned system has too many innovations to follow each through the states.
    systems = [form.system(x) for x in point.evaluations] if point.problem.is_pruned else None
    orders = realization.state_orders(point, systems)
    rows = _responses(point, form.normalised)
    rank = point.ranked(rows).rank
    n, r, k = orders.minimal, len(point.units), form.shocks
    available = n * (r + k) + r * k - k * (k - 1) // 2 + point.other_equations
    figures = {
        "form": form.name,
        "stochastically_singular": realization.is_stochastically_singular(point.system),
        "states": {"declared": orders.declared, "minimal": n, "clear": orders.clear},
        "order_condition": {"available": available, "holds": available >= len(model.estimated)},
        "matrices": _blocks(point, form, n, point.ranked(rows, means=False).rank, rank),
    }
    if has_equations(model.equations):
        figures["linear_restrictions"] = _linear_restrictions(point)
    return rank_finding(
        "komunjer_ng",
        point,
        rank,
        _test,
        figures,
        prior_draws,
        random_seed,
        functions,
        generic,
    )


@dataclass(frozen=True)
class _Representation:
    name: str
    shocks: int
    #: A system whose responses and shock covariance are unique, up to the shocks' basis.
    system: Callable[[Evaluation], DualStateSpace]
    #: The same with that basis pinned down.
    normalised: Callable[[Evaluation], DualStateSpace]


def _test(point: Point) -> Rank:
    return point.ranked(_responses(point, _form(point).normalised)).rank


def _form(point: Point) -> _Representation:
    covariance, r = point.system.covariance, len(point.units)
    live = np.flatnonzero(np.diag(covariance.value) + covariance.tangent.any(axis=(0, 1)))
    if point.problem.is_pruned:
        return _Representation("covariance", min(r, len(live)), _covariance_form, _covariance_form)
    if realization.largest_zero(point.system.driven_by(live)) <= 1 + realization.ZERO_BAND:

        def structural(evaluation: Evaluation) -> DualStateSpace:
            return evaluation.system.driven_by(live)

        return _Representation(
            "structural", len(live), structural, lambda c: _unit_impact(structural(c))
        )
    if not realization.is_stochastically_singular(point.system):
        forms = {
            evaluation: realization.innovations_form(evaluation.system, gain)
            for evaluation in point.evaluations
            if (gain := realization.kalman_gain(evaluation.system)) is not None
        }
        if len(forms) == len(point.evaluations):
            return _Representation("innovations", r, forms.__getitem__, forms.__getitem__)
    return _Representation("covariance", min(r, len(live)), _covariance_form, _covariance_form)


def _unit_impact(system: DualStateSpace) -> DualStateSpace:
    """Change the shocks' basis so that a fixed left inverse of `D` takes it to the identity."""
    lengths = np.linalg.norm(system.D.value, axis=0)
    basis = np.linalg.pinv(system.D.value / lengths) / lengths[:, None] @ system.D
    sizes = np.sqrt(np.diag(system.covariance.value))
    basis = basis * (1 / sizes[:, None])
    change = basis.inverse()
    covariance = basis @ system.covariance @ basis.T
    return replace(system, B=system.B @ change, D=system.D @ change, covariance=covariance)


def _covariance_form(evaluation: Evaluation) -> DualStateSpace:
    """The system whose responses are the autocovariances: the paper's Proposition 6."""
    system = evaluation.system
    identity = system.D.constant(np.eye(len(evaluation.units)))
    return replace(system, B=system.cross_covariance, D=system.variance, covariance=identity)


def _responses(point: Point, system_of: Callable[[Evaluation], DualStateSpace]) -> SomeRows:
    @cache
    def rows(evaluation: Evaluation, count: int | None = None) -> Dual:
        system = system_of(evaluation)
        return flatten(system.D, system.responses(point.lags[:count]), system.covariance)

    return rows


def _coefficients(system: DualStateSpace) -> Dual:
    return flatten(system.A, system.B, system.C, system.D, system.covariance)


def _blocks(
    point: Point, form: _Representation, states: int, plain: Rank, with_means: Rank
) -> dict[str, Any]:
    """The ranks of `Δ` and its blocks, counted with the eliminated columns as the paper does."""
    T, U = states**2, form.shocks**2 if form.name == "structural" else 0

    def block(system_of: Callable[[Evaluation], DualStateSpace]) -> Rank:
        return point.rank_without_means(point.jacobians(lambda x: _coefficients(system_of(x))))

    coefficients = without_u = block(form.system)
    responses = plain
    if form.normalised != form.system:
        without_u = block(form.normalised)
        responses = point.rank_without_means(point.jacobians(_responses(point, form.system)))
    blocks = {
        "Delta_Lambda": coefficients.summary(),
        "Delta_LambdaT": responses.summary(T),
        "Delta_LambdaU": without_u.summary(U),
        "Delta": plain.summary(T + U),
    }
    return blocks | ({"Delta_bar": with_means.summary(T + U)} if point.problem.means else {})


def _linear_restrictions(point: Point) -> dict[str, Any]:
    """Kocięcki and Kolasa's (2013) necessary conditions on the equations' coefficients.

    The coefficients `Γ` and the solution `Z` satisfy `Γ Z = 0`. If the linear restrictions that the
    parameters impose on `Γ` allow a change with `dΓ Z = 0`, another model has the same solution.
    Their Proposition 3 takes all equations together, and Corollary 2 each by itself.
    """
    changes, effects = zip(*(_changes(x) for x in point.evaluations), strict=True)

    def count(rows: slice | int) -> dict[str, int]:
        ranks = []
        for versions in (changes, effects):
            # Most coefficients depend on no parameter, and an equation's on only a few.
            moving = np.any([x[:, rows] != 0 for x in versions], axis=0)
            entries, parameters = moving.any(axis=0), moving.reshape(len(moving), -1).any(axis=1)
            matrices = [x[:, rows][:, entries][parameters].T for x in versions]
            ranks.append(numerical_rank(matrices).rank if parameters.any() else 0)
        return dict(zip(("free", "determined"), ranks, strict=True))

    together = count(slice(None))
    each = {int(i): count(int(i)) for i in np.flatnonzero(changes[0].any(axis=(0, 2)))}
    locations = point.problem.model.equations.locations
    return {
        **together,
        "holds": together["determined"] >= together["free"],
        # Without restrictions across equations, one equation's failure is the model's.
        "across_equations": sum(found["free"] for found in each.values()) > together["free"],
        "underdetermined_equations": [
            {"equation": i + 1, "line": locations[i].line, **found}
            for i, found in each.items()
            if found["determined"] < found["free"]
        ],
    }


def _changes(evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """`dΓ` and `dΓ Z` by parameter and equation, with the shocks' sizes counted in `Γ`."""
    first = evaluation.linearised
    lead, current, lag, shocks = first.coefficients
    root = cholesky(first.covariance)[: shocks.value.shape[1]]
    sized = (shocks @ root).tangent
    today = np.hstack([first.policy.value, first.impact.value @ root.value])
    tomorrow = first.policy.value @ today[list(evaluation.problem.model.equations.states)]
    given = np.concatenate([lag.tangent, sized], axis=2)
    effects = lead.tangent @ tomorrow + current.tangent @ today + given
    changes = np.concatenate([lead.tangent, current.tangent, given], axis=2)
    return changes / evaluation.stretch, effects / evaluation.stretch
