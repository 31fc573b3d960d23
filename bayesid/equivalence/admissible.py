"""Which rival points count."""

import math
from collections.abc import Mapping

from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.solution.first_order import NoUniqueSolution, solve_first_order


def require_stationary_point(model: Model) -> None:
    """Raise unless the model has parameters to check, an admissible point and autocovariances."""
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
    drifting = solve_first_order(model).state_space.nonstationary()
    if drifting.any():
        raise NotApplicable(
            f"{model.observables[int(drifting.argmax())]} has a unit root, so it has no "
            "autocovariances to compare.",
            "observe its first difference instead.",
        )


def out_of_range(model: Model, values: Mapping[str, float]) -> str | None:
    """Why some of these values are not allowed, whatever the other parameters are."""
    sizes = {stderr_name(name) for name in model.equations.shocks + model.noisy}
    for name, value in values.items():
        if value == model.point[name]:
            continue
        low, high = model.support(name)
        if name in sizes and value == 0:
            return f"{name} is zero"
        has_no_density = (
            value in (low, high)
            and name in model.priors
            and not math.isfinite(model.priors[name].log_density(value))
        )
        if has_no_density or not low <= value <= high:
            return f"{name} = {value:.6g} is outside its range, {low:.6g} to {high:.6g}"
    return None


def rejection(model: Model, values: Mapping[str, float]) -> str | None:
    """Why the model's point, changed by `values`, is not admissible. None where it is."""
    if reason := out_of_range(model, values):
        return reason
    try:
        solution = solve_first_order(model, values)
    except NoUniqueSolution as error:
        if error.determinacy == "indeterminate":
            return "the model is indeterminate there"
        return "the model has no stable solution there"
    except InputError as error:
        return error.cause.rstrip(".")
    if solution.state_space.nonstationary().any():
        return "an observable has a unit root there"
    return None
