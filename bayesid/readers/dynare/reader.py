"""From a model file to a `Model`."""

import contextlib
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.logs import in_logs
from bayesid.model.model import Model, SavedRun
from bayesid.model.source import Source, command_options
from bayesid.model.tape import Tape
from bayesid.observables.seam import solution_at
from bayesid.readers.bundled import bundled_models, bundled_path
from bayesid.readers.dynare.assembly import assemble
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.keywords import SIMULATIONS
from bayesid.readers.dynare.macros import expand
from bayesid.readers.dynare.notes import give_notes
from bayesid.readers.dynare.ramsey import with_multipliers_guessed
from bayesid.readers.dynare.steady_command import SteadySolver, from_last_solution
from bayesid.readers.dynare.steady_file import steady_state_file
from bayesid.readers.dynare.system import ModelEquations
from bayesid.solution.first_order import NoUniqueSolution
from bayesid.solution.state_space import UNIT_ROOT_BAND
from bayesid.support.text import is_file

#: Files that are copied or checked out together get dates this close, in any order.
_COPYING_SECONDS = 1


def load(
    source: str | Path,
    *,
    define: Mapping[str, str | int | float] | None = None,
    values: Mapping[str, float] | None = None,
    analysis: int | None = None,
    results: str | Path | None = None,
) -> Model:
    """Read a Dynare model file.

    Parameters
    ----------
    source
        The path of a `.mod` file, or the name of a bundled model.
    define
        Macro variables, as with Dynare's `-D`. A string is read as a macro expression.
    values
        Parameter values, as with `Model.set`. They also stand in for whatever a skipped MATLAB
        line would have computed. The name of one of the file's MATLAB variables sets that.
    analysis
        Which of the file's `stoch_simul`, `estimation` and `identification` commands to take the
        values, shocks and options at, counted from 1. By default the first `estimation` or
        `identification`, or else the first `stoch_simul`.
    results
        A `_results.mat` of Dynare's, by default the one beside the model. `diagnose` compares it
        with this reading. It supplies only what comes from MATLAB code that cannot be followed.

    Returns
    -------
    Model
        With its calibration, priors, observables and sample.

    Raises
    ------
    InputError
        With the file, the line, the cause and the fix.

    Warns
    -----
    BayesidWarning
        Of each line or option that could matter and is not followed.

    Examples
    --------
    >>> import bayesid
    >>> model = bayesid.load("an_schorfheide", values={"psi1": 2.0})
    >>> model.point["psi1"]
    2.0
    """
    path = _find(source)
    try:
        return read_source(
            expand(path, define or {}),
            path,
            values,
            steady_state_file(path),
            analysis,
            results,
            bool(define),
        )
    except RecursionError:
        raise InputError(
            "the file's expressions or macros are nested too deeply.",
            "replace a long chain of `#` locals with variables, or flatten the macros.",
            Location(str(path)),
        ) from None


def _find(source: str | Path) -> Path:
    for path in (Path(source), Path(f"{source}.mod")):
        if is_file(path):
            return path
        if str(source) in bundled_models():
            return bundled_path(str(source))
    raise InputError(
        f"{source} is neither a file nor a bundled model.",
        f"give the path of a .mod file, or one of {', '.join(bundled_models())}.",
    )


def read_source(
    source: Source,
    path: Path,
    values: Mapping[str, float] | None = None,
    steady_file: Path | None = None,
    analysis: int | None = None,
    results: str | Path | None = None,
    is_redefined: bool = False,
) -> Model:
    """The model in text whose macros are expanded. Files that it names are found beside `path`."""
    values = values or {}
    contents = Contents(
        path, source, values, analysis, Path(results) if results else None, SteadySolver
    )
    system = ModelEquations(contents, steady_file)
    model = assemble(contents, system, values)
    if model.estimation.mode_file:
        contents.notes.append(
            f"{contents.options.settings['mode_file'].where}: Dynare starts from mode_file. "
            "--at mode takes that point, and --at initial the values of estimated_params."
        )
    if system.multipliers:
        model = with_multipliers_guessed(model, system.multipliers)
    elif not (system.block or contents.planner):
        model = from_last_solution(model, contents)
    _require_repeatable(model, system)
    contents.notes += system.block.notes if system.block else []
    model = _as_identification_asks(model, contents)
    if contents.options.is_on("loglinear"):
        model = in_logs(model)
    model = _with_qz_criterium(model, contents)
    give_notes(contents, model)
    return replace(model, saved_run=_saved_run(model, contents, source, is_redefined))


def _saved_run(
    model: Model, contents: Contents, source: Source, is_redefined: bool
) -> SavedRun | None:
    settled = contents.settled
    if settled.results_file is None or not is_file(settled.results_file):
        return None
    from bayesid.readers.data.files import find_file  # pandas is slow to import

    files = [*map(Path, source.files), *contents.calibration.matlab.folder.files]
    files += [find_file(model.estimation.datafile)] if model.estimation.datafile else []
    edited = max((os.path.getmtime(file) for file in files if os.path.isfile(file)), default=0)
    lead = os.path.getmtime(settled.results_file) - edited
    other_values = None
    if contents.later_change:
        other_values = f"line {contents.later_change.line} changes the model"
    if is_redefined or settled.workspace.used_supplies:
        other_values = "the file was read with --define or --set"
    is_estimated = any(command.keyword not in SIMULATIONS for command in contents.analyses)
    return SavedRun(
        settled.results_file,
        replace(
            model,
            overrides={p: x for p, x in model.overrides.items() if p not in model.calibration},
        ),
        "unknown" if abs(lead) <= _COPYING_SECONDS else "newer" if lead > 0 else "older",
        frozenset(_written_out(model, contents, source.text)),
        other_values,
        model.chosen or () if is_estimated else (),
        tuple(settled.from_results),
    )


def _written_out(model: Model, contents: Contents, text: str) -> Iterator[str]:
    """The values that can be seen in the text, apart from how the reader came by them."""
    if contents.calibration.matlab.folder.files or re.search(r"\bM_\b|set_param_value", text):
        return
    text = re.sub(r"(?s:/\*.*?\*/)|(//|%).*", "", text)
    for name, value in model.calibration.items():
        shock = re.escape(name.removeprefix("stderr_"))
        subject = (
            rf"var\s+{shock}\s*;\s*stderr\b" if name.startswith("stderr_") else f"{shock}\\s*="
        )
        with contextlib.suppress(ValueError):  # it is a formula, or there are several
            (written,) = re.findall(rf"\b{subject}([^;]*);", text)
            if float(written) == value:
                yield name


def _as_identification_asks(model: Model, contents: Contents) -> Model:
    """With the point and the order that the `identification` command names."""
    command = contents.analysis
    if command is None or command.keyword != "identification":
        return model
    options = command_options(command.head)
    if (order := options.get("order")) and order.text != "1":
        model = replace(model, order=2 if order.text == "2" else 3)
        if order.text not in ("2", "3"):
            contents.notes.append(
                f"{order.locate()}: order={order.text} is not available, so order 3 is taken. A "
                "parameter that it does not identify may be identified at a higher order."
            )
    point = options.get("parameter_set")
    if point is None and model.priors:
        with contextlib.suppress(InputError):  # the first use of the model reports a missing value
            if model.point != model.at("prior-mean").point:
                contents.notes.append(
                    f"{command.where}: Dynare's identification tests the prior mean, and bayesid "
                    "the calibration. --at prior-mean takes Dynare's point."
                )
                return replace(model, dynare_tests_prior_mean=True)
    if point is None or model.chosen is None:
        return model
    if not model.priors:  # Dynare then ignores the option
        return model.at("initial")
    if point.text.lower() not in ("calibration", "prior_mean"):
        contents.notes.append(
            f"{point.locate()}: parameter_set={point.text} is not followed. The point is the "
            "calibration, unless --at gives another, such as Dynare's results."
        )
    return model.at("prior-mean") if point.text.lower() == "prior_mean" else model


def _with_qz_criterium(model: Model, contents: Contents) -> Model:
    """The file's own, or else `estimation`'s where that makes the solution unique.

    Under `lik_init=1` Dynare counts a unit root as unstable. That solves a forward unit root, but
    refuses a random walk, which the default here allows.
    """
    if given := contents.options.number("qz_criterium", 0, math.inf):
        if given > 1 or model.estimation.lik_init == 1:  # Dynare resets it otherwise
            return replace(model, qz_criterium=given)
    elif contents.estimation and model.estimation.lik_init == 1:
        strict = replace(model, qz_criterium=1 - UNIT_ROOT_BAND)
        if _determinacy(model) == "indeterminate" and _determinacy(strict) == "determinate":
            return strict
    return model


def _determinacy(model: Model) -> str | None:
    """None where there is another fault, which the first use of the model then reports."""
    try:
        with warnings.catch_warnings(action="ignore", category=BayesidWarning):
            solution_at(model)
    except NoUniqueSolution as error:
        return error.determinacy
    except InputError:
        return None
    return "determinate"


def _require_repeatable(model: Model, system: ModelEquations) -> None:
    """Dynare reruns `steady_state_model` on its own results, so they must not move."""
    derived = model.equations.derived
    circular = [name for name in derived if model.uses(name)]
    if circular and system.block:
        tape = Tape(derived[name] for name in circular)
        point = {**system.block.formulas.inputs, **model.point}
        once = tape(point)
        twice = tape({**point, **dict(zip(circular, once, strict=True))})
        for name, steady in zip(circular, np.isclose(once, twice, 1e-9, 1e-14), strict=True):
            if not steady:
                raise InputError(
                    f"{system.block.title} computes {name} from its own earlier value, so it "
                    "changes each time that Dynare runs it.",
                    "keep the starting value in a parameter of its own.",
                    system.block.places[name],
                )
