"""Which parameter values count: admissible, inadmissible, or unknown.

A point is admissible when each value is in its range and the model has a unique stable solution
there that meets its restrictions. Without a closed form any steady state counts, since `initval` is
only a guess. A failed computation leaves the answer unknown.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.steady_state import SolverFailure
from bayesid.observables.seam import solution_at, stationary_form
from bayesid.solution.first_order import NoUniqueSolution
from bayesid.solution.restrictions import broken_restriction
from bayesid.support.memo import remembered


class Answer(Enum):
    ADMISSIBLE = auto()
    OUT_OF_RANGE = auto()
    #: In range, but without a unique stable solution.
    INADMISSIBLE = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Admissibility:
    answer: Answer
    reason: str = ""


def comparable_form(model: Model) -> Model:
    """The model with stationary observables. Raises unless it has an admissible point to check."""
    # It is kept, so that the checks see one model and share its ridge.
    return remembered(model, "comparable form", lambda: _other_form(model)) or model


def _other_form(model: Model) -> Model | None:
    if not model.observables:
        raise NotApplicable("the model has no observables.", "add `varobs`, or pass --observe.")
    if not model.estimated:
        raise NotApplicable("no parameter is estimated.", "name some with --estimate.")
    for name in model.estimated:
        low, high = model.support(name)
        if not low <= model.point[name] <= high:
            raise NotApplicable(
                f"{name} = {model.point[name]:g} is outside its own range [{low:g}, {high:g}].",
                "move it with --set or --at, or widen its prior.",
            )
    form = stationary_form(model)
    if reason := broken_restriction(solution_at(form)):
        raise NotApplicable(
            f"the point breaks a restriction ({reason}).", "move it with --set or --at."
        )
    return None if form is model else form


def out_of_range(model: Model, values: Mapping[str, float]) -> str | None:
    """Why some of these values are not allowed, whatever the other parameters are."""
    for name, value in values.items():
        if value == model.point[name]:
            continue
        low, high = model.support(name)
        has_no_density = (
            value in (low, high)
            and name in model.priors
            and model.priors[name].family != "uniform"
            and not math.isfinite(model.priors[name].log_density(value))
        )
        if has_no_density or not low <= value <= high:
            return f"{name} = {value:.6g} is outside its range, {low:.6g} to {high:.6g}"
    return None


def admissibility(
    model: Model, values: Mapping[str, float], near: np.ndarray | None = None
) -> Admissibility:
    """Judge the model's point changed by `values`, at the steady state next to `near`."""
    if reason := out_of_range(model, values):
        return Admissibility(Answer.OUT_OF_RANGE, reason)
    try:
        solution = solution_at(model, values, near)
    except SolverFailure as error:
        return Admissibility(Answer.UNKNOWN, error.cause.rstrip("."))
    except NoUniqueSolution as error:
        state = (
            "is indeterminate"
            if error.determinacy == "indeterminate"
            else f"has {error.determinacy}"
        )
        return Admissibility(Answer.INADMISSIBLE, f"the model {state} there")
    except InputError as error:
        return Admissibility(Answer.INADMISSIBLE, error.cause.rstrip("."))
    if reason := broken_restriction(solution):
        return Admissibility(Answer.INADMISSIBLE, f"it breaks a restriction ({reason})")
    return Admissibility(Answer.ADMISSIBLE)
