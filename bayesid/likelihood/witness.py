"""The results that Dynare saved for a model file, as a test of how bayesid has read that file.

The names, the parameters, the shocks' covariance, the steady state, the decision rules and the log
posterior at the mode are compared, in that order. Rules are compared by their impulse responses,
which do not depend on the auxiliary variables that each program adds.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from bayesid.errors import BayesidWarning, InputError
from bayesid.likelihood.operations import solve
from bayesid.model.model import Model, SavedRun
from bayesid.model.steady_state import SolverFailure, is_searched
from bayesid.model.symbols import stderr_name
from bayesid.observables.seam import solution_at
from bayesid.readers.dynare_results import Results, estimates_of, read_results

#: Both programs compute a value from the same formulas, so only rounding tells them apart.
_SAME = 1e-6
#: Dynare solves for a steady state, and iterates on a policy, only to about 1e-5 in the residuals.
_SAME_IF_SEARCHED = 1e-3
#: Dynare stops updating its Kalman gain at a change of 1e-6, which moves a log posterior.
_SAME_POSTERIOR = 2e-5
#: The responses of ten years of quarters are compared.
_HORIZON = 40


class Testimony(NamedTuple):
    """How Dynare's saved results compare with bayesid's reading of the file."""

    status: Literal["agrees", "differs", "stale", "not comparable"]
    line: str


class Difference(NamedTuple):
    text: str
    #: The parameter whose value differs, if that is the difference.
    parameter: str = ""


def witness(model: Model) -> Testimony | None:
    """The comparison for the model as it was read, or None if Dynare saved no results for it.

    It warns of a difference that no later edit of the project explains.
    """
    run = model.saved_run
    if run is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=BayesidWarning):
            testimony = _testimony(run, read_results(run.path))
    except InputError as error:
        return Testimony("not comparable", f"{run.path.name} is not compared: {error.cause}")
    if testimony.status == "differs":
        warnings.warn(testimony.line, BayesidWarning, stacklevel=3)
    return testimony


def _testimony(run: SavedRun, results: Results) -> Testimony:
    model, file = run.model.at("calibration"), run.path.name
    if results.name not in ("", model.name):
        run = replace(run, other_values=f"it is a run of {results.name}.mod")
    if found := next(_of_names(model, results), None):
        return _disagreement(run, found)
    theirs = {p: x for p, x in results.values_for(model).items() if p in model.parameters}
    theirs = {p: x for p, x in theirs.items() if p not in model.equations.derived}
    last = model.set(**{p: x for p, x in theirs.items() if run.other_values or p in run.moved})
    changed = next(_of_values(model, results, theirs, run.moved), None)
    if changed and not run.other_values:
        return _disagreement(run, changed)
    compared = ["shock covariance"] if changed else ["parameters", "shock covariance"]
    mode, doubt = estimates_of(results, model, "mode"), ""
    # After an estimation, the saved rules are those of whichever point Dynare solved last.
    points = [
        last,
        *([model.set(**mode), model, model.at("prior-mean")] if run.moved or changed else []),
    ]
    if results.responses(1) is not None:
        outcomes = [next(_of_solution(point, results), None) for point in points]
        if not all(outcomes):
            compared += ["steady state", "decision rules"]
        elif outcomes[0] and not (run.moved and results.has_drawn):
            return _disagreement(run, outcomes[0])
        elif outcomes[0]:
            doubt = f" Its solution differs, and may be that of a draw: {outcomes[0].text}."
    if mode and results.log_posterior is not None:
        at_mode = model.set(**mode)
        if (ours := _log_posterior(at_mode)) is not None:
            room = _SAME_IF_SEARCHED if is_searched(model.equations) else _SAME_POSTERIOR
            if not math.isclose(ours, results.log_posterior, rel_tol=room, abs_tol=1e-3):
                text = _pair("the log posterior at the mode", results.log_posterior, ours)
                return _disagreement(run, Difference(text))
            compared.append("log posterior at the mode")
    listed = f"{', '.join(compared[:-1])} and {compared[-1]}" if compared[1:] else compared[0]
    line = f"Dynare's own run ({file}) agrees on the {listed}"
    if changed:
        if len(compared) == 1:
            return _disagreement(run, changed)
        line = (
            f"Dynare's own run ({file}) agrees on the {listed.partition(', ')[2] or listed} at its "
            f"own values. Those are not the ones here, since {run.other_values}: {changed.text}"
        )
    held = f" Taken from that run, and held fixed: {', '.join(run.frozen)}." * bool(run.frozen)
    is_open = doubt and not compared[-1].startswith("log")
    return Testimony("not comparable" if is_open else "agrees", f"{line}.{doubt}{held}")


def _disagreement(run: SavedRun, found: Difference) -> Testimony:
    """Files' dates tell an edit from a misreading. Once copied they do not, and the text may."""
    file = run.path.name
    if run.age == "older" or (run.age == "unknown" and found.parameter in run.written_out):
        return Testimony(
            "stale",
            f"{file} is stale, since the project has changed after that run of Dynare: "
            f"{found.text}. Run Dynare again to have it compared.",
        )
    if run.other_values:
        return Testimony(
            "not comparable", f"{file} cannot be compared, since {run.other_values}: {found.text}."
        )
    return Testimony(
        "differs",
        f"Dynare's own run ({file}) differs: {found.text}. Unless the project has changed since "
        "that run, bayesid has misread it, and the verdicts are those of another model.",
    )


def _pair(what: str, theirs: float, ours: float) -> str:
    digits = next(n for n in range(4, 18) if f"{theirs:.{n}g}" != f"{ours:.{n}g}" or n == 17)
    return f"{what} is {theirs:.{digits}g} there and {ours:.{digits}g} here"


def _of_names(model: Model, results: Results) -> Iterator[Difference]:
    equations = model.equations
    for kind, ours, theirs in (
        ("variable", equations.declared, results.variables),
        ("shock", equations.shocks, results.shocks),
    ):
        for name in (name for name in theirs if name not in ours):
            yield Difference(f"it has a {kind} {name}, and the model here does not")
        # The planner's multipliers are among the variables here, and auxiliary ones in Dynare.
        for name in (x for x in ours if x not in theirs and not x.startswith("MULT_")):
            yield Difference(f"it has no {kind} {name}")


def _of_values(
    model: Model, results: Results, theirs: Mapping[str, float], moved: tuple[str, ...]
) -> Iterator[Difference]:
    for name, value in theirs.items():
        ours = model.point.get(name, math.nan)
        # Dynare adds 1e-14 to a variance before it factorises the covariance.
        floor = 2e-7 if name.startswith("stderr_") else 1e-14
        is_same = math.isclose(value, ours, rel_tol=_SAME, abs_tol=floor)
        if model.uses(name) and name not in moved and not is_same:
            yield Difference(_pair(name, value, ours), name)
    at_theirs = model.set(**theirs)
    covariance, names = model.covariance(at_theirs.point), model.innovations
    for name in results.sizes.keys() - {*names}:
        if results.sizes[name] and name in model.observables:
            yield Difference(_pair(stderr_name(name), results.sizes[name], 0.0))
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        scale = math.sqrt(covariance[i, i] * covariance[j, j])
        value = results.correlation(names[i], names[j]) * scale
        if abs(value - covariance[i, j]) > _SAME * scale:
            what = f"the covariance of {names[i]} and {names[j]}"
            yield Difference(_pair(what, value, covariance[i, j]))


def _of_solution(model: Model, results: Results) -> Iterator[Difference]:
    try:
        solution = solution_at(model)
    except SolverFailure:
        raise
    except InputError as error:
        yield Difference(f"Dynare solves the model, and here {error.cause.rstrip('.')}")
        return
    equations, names = model.equations, results.variables
    rows = [equations.variables.index(name) for name in names]
    room = _SAME_IF_SEARCHED if results.is_iterated or is_searched(equations) else _SAME
    levels = results.solved_levels
    for name, theirs, ours in zip(names, levels, solution.steady_state[rows], strict=True):
        if abs(theirs - ours) > room * max(abs(theirs), 0.1):
            yield Difference(_pair(f"the steady state of {name}", theirs, ours))
    responses, columns = results.responses(_HORIZON), map(equations.shocks.index, results.shocks)
    assert responses is not None
    response = solution.impact[:, list(columns)]
    # A response that is zero in theory is rounding in the size of the shock's other responses.
    sizes = np.abs(responses).max(axis=0)
    sizes = np.maximum(sizes, 1e-3 * sizes.max(axis=0, initial=0)) + 1e-8
    for period, saved in enumerate(responses, 1):
        for i, j in np.argwhere(np.abs(saved - response[rows]) > room * sizes):
            what = f"the response of {names[i]} to a unit of {results.shocks[j]} in period {period}"
            yield Difference(_pair(what, saved[i, j], response[rows[i], j]))
        response = solution.policy @ response[list(equations.states)]


def _log_posterior(model: Model) -> float | None:
    """None where there are no data, or no likelihood, of which the diagnosis tells."""
    with contextlib.suppress(InputError):
        solved = solve(model)
        if solved.log_likelihood is not None:
            return solved.log_likelihood + (solved.log_prior or 0.0)
    return None
