"""The MATLAB functions that Dynare calls at each point: `NAME_steadystate.m`, helper functions
and `NAME_prior_restrictions.m`. They are traced into formulas of the parameters."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.dynare.declarations import DETERMINISTIC, PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.matlab import column
from bayesid.readers.dynare.workspace import Workspace
from bayesid.readers.mat_files import objects
from bayesid.readers.matlab.effects import DYNARE, assigned_paths
from bayesid.readers.matlab.evaluator import Frame, Globals
from bayesid.readers.matlab.folder import Routine
from bayesid.readers.matlab.indexing import updated
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.syntax import MatlabStatement, flattened
from bayesid.readers.matlab.tracing import Tracer, untraced
from bayesid.readers.matlab.values import ErrorCalled, Partial, Unknown, array, is_number
from bayesid.support.text import is_file

#: Dynare's defaults for the tolerances that steady-state files read.
_OPTIONS = {
    "solve_tolf": array(np.finfo(float).eps ** (1 / 3)),
    "solve_tolx": array(np.finfo(float).eps ** (2 / 3)),
    "dynatol": {"f": array(1e-5), "x": array(1e-5)},
    **dict.fromkeys(("debug", "noprint", "ramsey_policy"), array(0.0)),
}


def steady_state_file(model_file: Path) -> Path | None:
    path = model_file.with_name(f"{model_file.stem}_steadystate.m")
    return path if is_file(path) else None


def interpreter_for(
    workspace: Workspace, tracer: Tracer, parameters: Sequence[Any], levels: Mapping[str, Any]
) -> Interpreter:
    """An interpreter for a function that Dynare calls. What it changes stays inside it."""
    outer, names = workspace.matlab, workspace.names
    shared = {
        name: untraced(outer.globals.get(name)) for name in outer.globals.values.keys() - {"oo_"}
    }
    shared["M_"] = updated(shared["M_"], [(".", "params")], column(parameters))
    for name in ("Sigma_e", "H"):  # estimation changes them
        del shared["M_"][name]
    kinds = {
        "steady_state": VARIABLE,
        "exo_steady_state": SHOCK,
        "exo_det_steady_state": DETERMINISTIC,
    }
    columns = {k: column([levels.get(y, 0.0) for y in names.of_kind(x)]) for k, x in kinds.items()}
    shared["oo_"] = Partial("oo_", columns)
    shared["options_"] = Partial("options_", _OPTIONS | dict(shared["options_"]))
    base = workspace.frame
    frame = Frame(untraced(base.variables), {*base.shared, *DYNARE}, None, base.others)
    run = Interpreter(outer.folder, tracer, Globals(shared), frame)
    run.where = outer.where
    return run


def call_steady_file(run: Interpreter, path: Path, workspace: Workspace) -> dict[Hashable, Any]:
    """The parameters and the variables after the file. Raises `ErrorCalled` where it finds none.

    Today it is `[ys, params, check] = f(ys, exo, M_, options_)`. Until Dynare 4.5 it was
    `[ys, check] = f(ys, exo)`, which set the parameters in the global `M_`.
    """
    names, get = workspace.names, run.globals.get
    with run.guarded(Location(str(path))):
        program = run.folder.read_program(path)
        count = min(len(program.outputs), 3)
        if program.inputs is None or not count:
            raise InputError(
                f"{path.name} is not a function with outputs.",
                "start it with `function [ys, params, check] = f(ys, exo, M_, options_)`.",
                Location(str(path)),
            )
        run.where, oo = program.where, get("oo_")
        exogenous = np.vstack([oo["exo_steady_state"], oo["exo_det_steady_state"]])
        given = [oo["steady_state"], exogenous, get("M_"), get("options_")]
        levels, *rest = run.call(program, given[: len(program.inputs)], count)
        parameters = rest[0] if count == 3 else get("M_")["params"]
        if count < 3 and {"Sigma_e", "H"} & {*get("M_")} and not isinstance(parameters, Unknown):
            raise InputError(
                f"{path.name} changes the shocks' covariance in M_, which is not followed.",
                "scale the shock in the model by a parameter, and set that in the file.",
                program.where,
            )
        if rest and not isinstance(rest[-1], Unknown) and run.truth(rest[-1]):
            raise ErrorCalled(
                f"{path.name} reports that it finds no steady state.",
                "check the parameters' values, and the file's starting values.",
                program.where,
            )
        if rest and isinstance(rest[-1], Unknown):
            levels = rest[-1]
        found: dict[Hashable, Any] = {}
        for kind, vector in ((PARAMETER, parameters), (VARIABLE, levels)):
            wanted = names.of_kind(kind)
            if isinstance(vector, Unknown):
                vector = objects([vector] * len(wanted))
            if not is_number(vector) or vector.size < len(wanted):
                raise ValueError(f"the file must return {len(wanted)} numbers, one {kind[2:]} each")
            found |= zip(wanted, vector.ravel("F").tolist(), strict=False)
        return found


def parameters_set_by(program: Routine, parameters: Sequence[str]) -> list[str]:
    """The parameters that a file may write back to Dynare, judged by reading it."""
    bodies = [item for x in program.siblings.values() for item in x.body] or program.body
    lines = [item.text for item in flattened(bodies) if isinstance(item, MatlabStatement)]
    named = re.findall(r"""set_param_value\s*\(\s*['"](\w+)""", "\n".join(lines))
    writes = [
        line
        for line in lines
        if re.search(r"\bparams\b[^=]*(?<![~<>])=(?!=)|set_param_value\s*\(\s*[^'\"]", line)
        and not re.fullmatch(r"params\s*=\s*(M_\.params|(NaN|nan|zeros)\(.*)", line)
    ]
    if writes:
        # The usual file assigns a parameter by name, and a loop then writes every name back.
        named += [x for line in lines if "M_.params" not in line for x in assigned_paths(line)]
    for line in writes:
        if (place := re.search(r"\bparams\s*\(\s*(\d{1,9})\s*\)\s*=", line)) is not None:
            named += parameters[int(place[1]) - 1 : int(place[1])]
        elif "eval" not in line:
            return list(parameters)
    scripts = [line for line in lines if line.isidentifier() and line not in ("return", "break")]
    return [p for p in parameters if p in named or (writes and scripts)]


def call_prior_file(run: Interpreter, path: Path) -> Any:
    """The log prior that the file gives, in Dynare 5's signature or today's."""
    with run.guarded(Location(str(path))):
        program, (model, oo, options) = (
            run.folder.read_program(path),
            map(run.globals.get, DYNARE[:3]),
        )
        given = [model, oo, options]
        if len(program.inputs or ()) > 5:
            steady = [oo[f"{kind}steady_state"] for kind in ("", "exo_", "exo_det_")]
            given = [model, Partial("dr", {"ys": steady[0]}), *steady, options]
        given += [Partial("dataset_"), Partial("dataset_info")]
        (value,) = run.call(program, given[: len(program.inputs or ())], 1)
        return scalar(value, path.stem)


def scalar(value: Any, name: str) -> Any:
    if isinstance(value, Unknown):
        return value
    if not is_number(value) or value.size != 1:
        raise ValueError(f"{name} does not give one number")
    return value.item()
