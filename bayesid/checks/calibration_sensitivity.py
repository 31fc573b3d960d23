"""How far each estimate moves with each calibrated parameter.

With `I` the information over the estimated (1) and calibrated (2) parameters, the likelihood's
maximum moves by `-I₁₁⁻¹ I₁₂` for each unit of the calibration, after Iskrev's "What to expect when
you're calibrating". With priors of precision `Π`, the posterior's mode moves by `-(I₁₁ + Π)⁻¹ I₁₂`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from bayesid.checks.contract import Cell, Check, Entry
from bayesid.checks.finding import Finding
from bayesid.checks.strength.finite_sample import (
    PriorInForce,
    SampleInformation,
    covariance_from,
    sample_of,
    values_seen,
)
from bayesid.checks.strength.information import (
    entering,
    free_columns,
    leaving_alone,
    likelihood_jacobians,
    require_likelihood,
)
from bayesid.equivalence.continuation import pseudoinverse
from bayesid.errors import InputError, NotApplicable
from bayesid.model.functions import Functions
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.model.tape import names_in
from bayesid.observables.point import Point
from bayesid.observables.problem import rank_problem


class CalibrationEntry(TypedDict):
    by_value: dict[str, float] | None
    by_value_with_prior: dict[str, float] | None
    standard_error: float | None
    #: `by_value` in standard errors, for each calibrated value's step in `details["steps"]`.
    per_step: NotRequired[dict[str, float]]
    reason: NotRequired[str]


def calibration_sensitivity(
    model: Model,
    data: Any = None,
    *,
    periods: int | None = None,
    means: bool = True,
    restrictions: Sequence[str] = (),
    by: Sequence[str] | None = None,
) -> Finding:
    """Measure how far each estimate moves with each calibrated parameter, at the model's point.

    Parameters
    ----------
    model : Model
    data, periods, means, restrictions
        As for `strength`.
    by : sequence of str, optional
        The calibrated parameters to move. By default all that the model depends on. Each carries
        along the calibrated values that the file computed from it.

    Returns
    -------
    Finding
        For each estimated parameter, `by_value` holds the derivatives of its maximum-likelihood
        estimate, and `by_value_with_prior` those of its posterior mode under normal priors of the
        same scale. `details["calibrated"]` holds the values.

    Examples
    --------
    >>> import bayesid
    >>> model = bayesid.load("an_schorfheide").fix("psi2")
    >>> round(calibration_sensitivity(model).parameters["psi1"]["by_value"]["psi2"], 2)
    -0.58
    """
    (data, periods), count = sample_of(model, data, periods), len(model.estimated)
    carried = carried_along(model, by)
    moving = [p for p in model.point if model.uses(p) and any(p in x for x in carried.values())]
    if not moving or not count:
        raise NotApplicable(
            "the model has no calibrated parameter, or no estimated one.",
            "hold a parameter with --fix to see what that assumes.",
            model.locate(),
        )
    point = _extended(model, moving, means, restrictions)
    require_likelihood(point)
    columns = point.problem.model.estimated[count:]
    left_out = [name for name, x in carried.items() if x.keys() & {*moving} - {*columns}]
    names = [name for name in carried if name not in left_out]

    jacobians = likelihood_jacobians(point)
    rank = point.rank_of([x[:, :count] for x in jacobians])
    effective = entering(jacobians)
    changes = np.zeros((len(effective), len(names)))
    for j, name in enumerate(names):
        changes[count:, j] = [carried[name].get(p, 0) for p in columns] * effective[count:]
    seen = values_seen(point, data, periods)
    root = SampleInformation(point, periods, np.flatnonzero(effective), seen).root * effective
    known = [x.jacobian(x.restrictions) for x in point.evaluations]
    # A restriction may tie an estimated parameter to a calibrated one.
    changes[:count] = -pseudoinverse(known[0][:, :count]) @ known[0] @ changes

    def response(root: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return changes - basis @ pseudoinverse(root @ basis) @ root @ changes

    basis = leaving_alone(known, free_columns(rank))
    plain, variances = response(root, basis), np.diag(covariance_from(root, basis))
    with_prior = None
    if all(name in model.priors for name in model.estimated):
        prior = PriorInForce(replace(model, equations=point.problem.source.equations))
        rows = prior.root / prior.scales @ np.eye(count, len(effective))
        with_prior = response(np.vstack([root, rows]), leaving_alone(known, np.arange(count)))

    def row(table: np.ndarray | None, i: int) -> dict[str, float] | None:
        return None if table is None else dict(zip(names, (table[i] + 0.0).tolist(), strict=True))

    values = {name: model.point[name] for name in names}
    # A tenth of the way to 0, or to 1 for a share or a discount factor that is nearer that.
    steps = {p: (min(x, 1 - x) if 0 < x < 1 else abs(x)) / 10 for p, x in values.items()}
    parameters = {}
    for i, name in enumerate(model.estimated):
        entry = CalibrationEntry(by_value=None, by_value_with_prior=None, standard_error=None)
        if name in point.problem.variances:
            entry["reason"] = "it is zero, where the likelihood has no slope in a size"
        elif rank.nullity and not rank.uninvolved[i]:
            entry["by_value_with_prior"] = row(with_prior, i)
            entry["reason"] = "the likelihood alone gives it no estimate at this point"
        else:
            entry["by_value"], entry["by_value_with_prior"] = row(plain, i), row(with_prior, i)
            entry["standard_error"] = error = float(np.sqrt(variances[i]))
            if error:
                moves = zip(names, plain[i].tolist(), strict=True)
                entry["per_step"] = {p: x * steps[p] / error for p, x in moves}
        parameters[name] = entry
    details = {"periods": periods, "calibrated": values, "steps": steps}
    return Finding("calibration_sensitivity", None, parameters, details, _notes(model, left_out))


def carried_along(model: Model, by: Sequence[str] | None) -> dict[str, dict[str, float]]:
    """For each calibrated parameter, the derivative by it of itself and of those that follow it."""
    sizes = {stderr_name(name) for name in model.equations.shocks + model.noisy}
    calibrated = [
        name
        for name, value in model.point.items()
        if name not in (*model.estimated, *model.equations.derived) and (value or name not in sizes)
    ]
    if unknown := [name for name in by or () if name not in model.point or name in model.estimated]:
        raise InputError(
            f"{unknown[0]} is not a calibrated parameter.", f"choose from: {', '.join(calibrated)}."
        )
    formulas = {
        name: formula
        for name, formula in model.formulas.items()
        if name in calibrated and model.point[name] == model.calibration.get(name)
    }
    direct = np.zeros((len(calibrated),) * 2)
    rows = [calibrated.index(name) for name in formulas]
    direct[rows] = Functions(formulas, {**model.point, **model.calibration}, calibrated).gradient
    total = np.eye(len(calibrated))
    for row in rows:  # Each formula follows those that it uses.
        total[row] += direct[row] @ total
    carried = {
        name: {calibrated[i]: total[i, j] for i in np.flatnonzero(total[:, j])}
        for j, name in enumerate(calibrated)
        if by is None or name in by
    }
    return {
        name: slopes
        for name, slopes in carried.items()
        if any(map(model.uses, slopes)) and np.isfinite(list(slopes.values())).all()
    }


def _extended(model: Model, moving: list[str], means: bool, restrictions: Sequence[str]) -> Point:
    """The model differentiated by its estimated parameters, and by all of `moving` that allow it.

    A switch on its kink does not, nor a root of one that would become visible.
    """

    def attempt(names: list[str]) -> Point:
        wider = replace(model, chosen=(*model.estimated, *names))
        point = Point(rank_problem(wider, 1, means, restrictions))
        point.problem.require_smooth()
        roots = [x.jacobian(x.hidden_roots) for x in point.evaluations]
        if entering(roots)[len(model.estimated) :].any():
            raise NotApplicable("a calibrated value moves a unit root.", "leave it out.")
        return point

    def usable(names: list[str]) -> list[str]:
        try:
            attempt(names)
        except InputError:
            half = len(names) // 2
            return usable(names[:half]) + usable(names[half:]) if half else []
        return names

    try:
        return attempt(moving)
    except InputError:
        attempt([])
        return attempt(usable(moving))


def _notes(model: Model, left_out: list[str]) -> tuple[str, ...]:
    notes = []
    if left_out:
        notes.append(f"The estimates have no derivative by {', '.join(left_out)} at this point.")
    if held := [
        name
        for name, inputs in model.computed_from.items()
        if model.uses(name) and name not in model.estimated and inputs - {*model.estimated}
        if not names_in([model.formulas[name]] if name in model.formulas else [])
    ]:
        notes.append(f"Computed from other values, but not carried along: {', '.join(held)}.")
    return tuple(notes)


def _cell(entry: Entry) -> Cell:
    moves = entry.get("per_step", {})
    name = max(moves, key=lambda p: abs(moves[p]), default="")
    return Cell(figure=f"{name} {moves[name]:+.1f}") if name and abs(moves[name]) >= 0.1 else Cell()


CALIBRATION_SENSITIVITY = Check(
    name="calibration_sensitivity",
    run=calibration_sensitivity,
    entry=CalibrationEntry,
    in_studies=False,
    heading="calibration",
    cell=_cell,
    legend=lambda entries: [
        "Calibration: the value whose rise by 10% moves the estimate most, in standard errors."
    ],
)
