"""Fukač's check of the shocks: can they, and the responses to them, be told from the data?"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.checks.contract import Check
from bayesid.checks.finding import Finding
from bayesid.checks.rank import realization
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.observables.point import Point
from bayesid.observables.problem import rank_problem
from bayesid.solution.dual import Dual, join
from bayesid.solution.moments import DualStateSpace

#: The SVAR's lags that are searched for zeros. Further out, a coefficient that has merely died
#: away would pass for one.
_LAGS = 4


def impulse_responses(model: Model) -> Finding:
    """Invert the model into an SVAR, and test whether its zeros identify each shock.

    The rank condition is sufficient and not necessary: a shock that fails it may still be
    identified by the model's other restrictions. The finding speaks of shocks, so it has no
    parameters, and its lines are in `notes`.

    Parameters
    ----------
    model : Model

    Returns
    -------
    Finding
        Its `details` hold `invertible`, `minimal`, the `svar`, and each of the `shocks`' ranks.

    Examples
    --------
    >>> bayesid.impulse_responses(bayesid.load("an_schorfheide")).details["invertible"]
    True

    References
    ----------
    Fukač (2009), Impulse response identification in DSGE models, Reserve Bank of New Zealand
    DP2009/14, which applies the condition of Rubio-Ramírez, Waggoner and Zha (2008).
    """
    point = Point(rank_problem(replace(model, missing=None), means=False))
    point.problem.require_every_moment()
    point.problem.require_smooth()
    live = np.flatnonzero(np.diag(point.system.covariance.value))
    names = [model.innovations[i] for i in live]
    if not names:
        raise NotApplicable("every shock has size zero.", "give one a size.", model.locate())
    systems = [evaluation.system.driven_by(live) for evaluation in point.evaluations]
    root, orders = realization.largest_zero(systems[0]), realization.state_orders(point)
    details: dict[str, Any] = {
        "invertible": bool(root < 1 - realization.ZERO_BAND),
        "fundamental": bool(root <= 1 + realization.ZERO_BAND),
        "largest_root": root if np.isfinite(root) else None,
        "states": vars(orders),
        "minimal": orders.minimal == orders.declared,
        "svar": None,
        "shocks": {},
    }
    notes = [*point.problem.notes, _invertibility(root, len(names), len(point.units))]
    if details["fundamental"] and len(names) == len(point.units):
        svar = [_svar(system) for system in systems]
        covariance = systems[0].covariance
        mixed = (covariance.value != 0) | covariance.tangent.any(axis=0)
        shocks = _rank_conditions(svar[0].value, _zeros(point, svar), mixed)
        blocks = np.split(svar[0].value, 1 + _LAGS)
        details["shocks"] = {names[j]: entry for j, entry in shocks.items()}
        details["svar"] = {
            "shocks": names,
            "observables": list(model.observables),
            "matrices": [(block.T / point.units).tolist() for block in blocks],
        }
        notes += _shock_notes(details["shocks"])
    elif details["fundamental"]:
        notes.append("The SVAR's rank condition needs as many shocks as observables.")
    if idle := [name for name in model.innovations if name not in names]:
        notes.append(f"Left out, since their size is zero: {', '.join(idle)}.")
    return Finding("impulse_responses", None, {}, details, (*notes, _minimality(orders)))


def _svar(system: DualStateSpace) -> Dual:
    """`A₀', A₁', ...` of `A₀ y[t] = Σ Aⱼ y[t-j] + e[t]`, with `e` of unit variance.

    `A₀ = D⁻¹` and `Aⱼ = D⁻¹ C (A - B D⁻¹ C)^(j-1) B D⁻¹`.
    """
    recover = system.D.inverse()
    gain = system.B @ recover
    blocks = [recover * (1 / np.sqrt(np.diag(system.covariance.value)))[:, None]]
    row, transition = blocks[0] @ system.C, system.A - gain @ system.C
    for _ in range(_LAGS):
        blocks.append(row @ gain)
        row = row @ transition
    return join([block.T for block in blocks])


def _zeros(point: Point, svar: list[Dual]) -> np.ndarray:
    """The entries that are zero and stay so as the parameters move. Only those are restrictions."""
    exact, *others = (
        np.concatenate([f.value[None], f.tangent / evaluation.stretch])
        for f, evaluation in zip(svar, point.evaluations, strict=True)
    )
    errors = np.abs(np.array(others) - exact).max(axis=0)
    floor = 1e-14 * np.abs(exact).max(axis=1, keepdims=True)
    return (np.abs(exact) <= 1e3 * errors + floor).all(axis=0)


def _rank_conditions(f: np.ndarray, zeros: np.ndarray, mixed: np.ndarray) -> dict[int, Any]:
    """The rank of `M_j`: shock j's excluded rows of `f`, and a unit row for j and earlier shocks.

    An earlier shock counts because it is uncorrelated with j. The most restricted shock goes
    first, unless another can be identified and it cannot.
    """
    count = f.shape[1]
    f = np.where(zeros, 0, f)
    f = f / np.maximum(np.abs(f).max(axis=1, keepdims=True), 1e-8 * np.abs(f).max())
    found: dict[int, Any] = {}

    def rank(j: int, earlier: list[int]) -> int:
        units = np.eye(count)[[j, *(i for i in earlier if not mixed[i, j])]]
        return int(np.linalg.matrix_rank(np.vstack([f[zeros[:, j]], units]), tol=1e-6))

    waiting = sorted(range(count), key=lambda j: -zeros[:, j].sum())
    while waiting:
        proven = [i for i, entry in found.items() if entry["identified"]]
        ready = [j for j in waiting if rank(j, proven) == count]
        j = (ready or waiting)[0]
        found[j] = {"rank": rank(j, list(found)), "required": count, "identified": bool(ready)}
        waiting.remove(j)
    return found


def _invertibility(root: float, shocks: int, observables: int) -> str:
    if shocks > observables:
        return f"Not invertible: there are more shocks ({shocks}) than observables ({observables})."
    if not np.isfinite(root):
        return "Not invertible: the shocks cannot be told apart by their effects on impact."
    if root > 1 + realization.ZERO_BAND:
        return f"Not invertible: the filter that would recover the shocks has the root {root:.3g}."
    if root >= 1 - realization.ZERO_BAND:
        return (
            "The shocks can be recovered from the observables, but only slowly: the filter has a "
            "unit root, as with differenced data, so the SVAR's lags do not die out."
        )
    return "Invertible: the shocks can be recovered from present and past observables."


def _shock_notes(shocks: dict[str, Any]) -> list[str]:
    notes = []
    if passed := [name for name, entry in shocks.items() if entry["identified"]]:
        notes.append(f"The SVAR's zeros identify the responses to {', '.join(passed)}.")
    if failed := [name for name in shocks if name not in passed]:
        notes.append(
            f"The SVAR's zeros do not establish the responses to {', '.join(failed)}. That "
            "condition is only sufficient: the model's other restrictions may identify them."
        )
    return notes


def _minimality(orders: realization.Orders) -> str:
    if not orders.clear:
        return "The number of states that the data reveal is unclear: some have almost no effect."
    if orders.minimal == orders.declared:
        return "The state space is minimal: observable and controllable."
    return (
        f"The state space is not minimal: {orders.declared} states, {orders.observable} "
        f"observable, {orders.controllable} controllable, {orders.minimal} needed."
    )


IMPULSE_RESPONSES = Check(name="impulse_responses", run=impulse_responses, entry=None)
