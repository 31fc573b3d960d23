"""Functions that reach into the running code, Dynare's helpers, and what has no effect."""

import fnmatch
import os
from typing import Any

import numpy as np

from bayesid.readers.mat_files import CellArray, Structs, cell, chars, is_text, texts
from bayesid.readers.matlab.indexing import joined, parts
from bayesid.readers.matlab.library.strings import formatted
from bayesid.readers.matlab.library.table import LIBRARY, builtin, builtins
from bayesid.readers.matlab.tracing import untraced
from bayesid.readers.matlab.values import (
    ErrorCalled,
    Handle,
    Unknown,
    array,
    known,
    raised,
    shape_of,
    text,
    unknown,
)
from bayesid.support.text import is_file

#: These print, draw, or compute results that no model reads. Their outputs are unknown.
NO_EFFECT = """
annotation area autocorr axes axis bar bar3 barh beep box boxplot camlight caxis cla clc clf
clock close colorbar colormap contour contourf cputime date datestr datetick diary disp display
drawnow echo errorbar exportgraphics fclose fflush figure fill findobj format fplot fprintf fputs
fwrite gca gcf get graphics_toolkit grid hist histogram hold imagesc legend line linkaxes loglog
mesh mkdir more mvnrnd nexttile normrnd now orient patch pause pie pkg plot plot3 plotyy print
printf profile puts rand randi randn randperm rectangle refline rehash rng saveas savefig
scatter semilogx semilogy set sgtitle shading stairs stem subplot subtitle suptitle surf text tic
tiledlayout title toc version view waitbar warning who whos xlabel xlim xline xtickangle
xticklabels xticks ylabel ylim yline yticklabels yticks yyaxis zlabel zlim
"""
#: Dynare's functions of the same kind.
DYNARE_REPORTS = """
cleanup_mat collect_latex_files disp_dr disp_moments disp_steady_state disp_th_moments disp_verbose
dprintf dyn_figure dyn_latex_table dyn_saveas dynare_version dynasave dynatype dyntable
generate_trace_plots mh_autocorrelation_function model_diagnostics model_info plot_priors
plot_shock_decomposition print_info print_moments_implied_prior prior rplot set_dynare_seed
set_dynare_threads skipline trace_plot write_latex_definitions write_latex_parameter_table
write_latex_prior_table
"""


def _without_effect(name: str) -> None:
    @builtin(name, "ignored")
    def outputs(run: Any, arguments: list[Any], count: int) -> list[Unknown]:
        return [unknown(f"{name} is not run, so its result is not known.", run.where)] * count


for _name in (NO_EFFECT + DYNARE_REPORTS).split():
    _without_effect(_name)

#: A solver's options do not change its root.
builtin("optimset optimoptions", "ignored")(lambda *_: {})
builtins(
    "ignored",
    {
        "nargin": lambda run, *_: run.frame.nargin,
        "nargout": lambda run, *_: run.frame.nargout,
        "isoctave matlab_ver_less_than octave_ver_less_than verLessThan": lambda *_: False,
        "user_has_matlab_license license": lambda *_: True,
    },
)


@builtin("error", "lenient")
def _error(run: Any, arguments: list[Any], count: int) -> None:
    given = [untraced(x) for x in arguments]
    if len(given) > 1 and is_text(given[0]) and ":" in text(given[0]) and " " not in text(given[0]):
        given = given[1:]
    try:
        message = text(formatted(*given))
    except (Unknown, ValueError, TypeError):
        message = text(given[0]) if given and is_text(given[0]) else ""
    failure = ErrorCalled(
        f"the code stops here with the error {message.strip()[:200]!r}.",
        "correct what it complains of.",
        run.where,
    )
    failure.message = message
    raise failure


@builtin("assert", "lenient")
def _assert(run: Any, arguments: list[Any], count: int) -> list[Any]:
    if arguments[1:] and not is_text(arguments[1]):
        raise ValueError("Octave's assert of two values is not known")
    if not run.truth(arguments[0]):
        _error(run, arguments[1:] or [chars("Assertion failed.")], 0)
    return []


@builtin("eval evalc", "special")
def _eval(run: Any, arguments: list[Any], count: int) -> list[Any]:
    if len(arguments) == 2 and not count:
        run.run_text(f"try\n{text(arguments[0])}\ncatch\n{text(arguments[1])}\nend")
        return []
    (code,) = map(text, arguments)
    if count:
        return run.text_values(code, count)
    run.run_text(code)
    return []


def _frame(run: Any, name: Any) -> Any:
    distinct = list(dict.fromkeys(run.frames))
    return {"base": distinct[0], "caller": distinct[-2:][0]}.get(text(name)) or known(
        unknown("the workspace is neither base nor caller.")
    )


@builtin("evalin", "special")
def _evalin(run: Any, arguments: list[Any], count: int) -> list[Any]:
    with run.inside(_frame(run, arguments[0])):
        return _eval(run, arguments[1:], count)


@builtin("assignin", "lenient")
def _assignin(run: Any, arguments: list[Any], count: int) -> list[Any]:
    place, name, value = arguments
    with run.inside(_frame(run, place)):
        run.assign(text(name), [], value)
    return []


def as_handle(run: Any, function: Any) -> Handle:
    if isinstance(known(function), Handle):
        return function
    name = text(function)
    return run.text_values(name)[0] if name.startswith("@") else run.handle(name)


@builtin("cellfun arrayfun", "special")
def _map(run: Any, arguments: list[Any], count: int) -> list[Any]:
    function, *arrays = arguments
    uniform = True
    if len(arrays) > 2 and is_text(arrays[-2]):
        *arrays, option, setting = arrays
        if not "uniformoutput".startswith(text(option).lower()):
            raise ValueError(f"the option {text(option)} is not known")
        uniform = run.truth(setting)
    (shape,), call, found = {*map(shape_of, arrays)}, as_handle(run, function).call, []
    for place in range(1, int(np.prod(shape)) + 1):
        steps = [("{" if isinstance(x, CellArray) else "(", [array(place)]) for x in arrays]
        found.append(
            call([parts(x, step)[0] for x, step in zip(arrays, steps, strict=True)], count)
        )
        run.spend_on(*found[-1])
    outputs = [
        [results[k] for results in found] for k in range(min([max(count, 1), *map(len, found)]))
    ]
    if not uniform:
        return [cell(values, shape) for values in outputs]
    rows = [joined(values, 1) for values in outputs]
    return [x.reshape(shape, order="F") if isinstance(x, np.ndarray) else x for x in rows]


builtins(
    "lenient",
    {
        "feval": lambda run, given, count: as_handle(run, given[0]).call(given[1:], count),
        "bsxfun": lambda run, given, count: as_handle(run, given[0]).call(given[1:], count),
        "str2func": lambda run, given, count: as_handle(run, *given),
        "deal": lambda run, given, count: given * max(count, 1) if len(given) == 1 else given,
    },
)


@builtin("exist", "special")
def _exist(run: Any, arguments: list[Any], count: int) -> int:
    name, kind = [*map(text, arguments), ""][:2]
    if kind in ("", "var"):
        if (value := run.variable(name)) is not None:
            return int(known(value) is not None)
        known(run.frame.others)
    if kind == "var" or name == "OCTAVE_VERSION":
        return 0
    path = run.folder.locate(name)
    if known(run.folder.written.get(run.folder.key(path), run.folder.any_written)) is not None:
        return 2
    if os.path.isdir(path):
        return 7
    if kind != "dir" and (is_file(path) or is_file(run.folder.locate(f"{name}.m"))):
        return 2
    if kind != "dir" and name in LIBRARY:
        return 2
    # Without a kind, the name is nearly always that of a variable.
    if name.isidentifier() and (kind in ("file", "builtin") or name.startswith(("fmin", "lsq"))):
        raise unknown(f"whether MATLAB has a function {name} is not known.")
    return 0


builtin("isfile", "special")(lambda run, given, _: _exist(run, [*given, chars("file")], 1) == 2)
builtin("isfolder isdir", "special")(
    lambda run, given, _: _exist(run, [*given, chars("dir")], 1) == 7
)


@builtin("clear clearvars", "special")
def _clear(run: Any, arguments: list[Any], count: int) -> list[Any]:
    words = [*map(text, arguments)]
    cut = words.index("-except") if "-except" in words else len(words)
    patterns = ["*" if word in ("all", "-all") else word for word in words[:cut]] or ["*"]
    if "-regexp" in words:
        raise ValueError("clear -regexp is not known")
    for name in list(run.frame.variables):
        chosen = any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
        if chosen and not any(fnmatch.fnmatchcase(name, kept) for kept in words[cut:]):
            del run.frame.variables[name]
    return []


def _parameter_path(run: Any, name: Any) -> list[Any]:
    names = texts(*parts(run.globals.get("M_"), (".", "param_names")))
    if (wanted := text(name).strip()) not in names:
        raise raised(f"there is no parameter {wanted}.")
    return [(".", "params"), ("(", [array(names.index(wanted) + 1)])]


@builtin("set_param_value", "lenient", comes_first=True)
def _set_param_value(run: Any, arguments: list[Any], count: int) -> list[Any]:
    name, value = arguments
    if isinstance(value, dict | Structs | CellArray):
        raise ValueError("a parameter must be a number")
    run.globals.assign("M_", _parameter_path(run, name), value, run.where)
    with run.inside(run.frames[0]):  # Dynare also sets MATLAB's variable of that name
        run.assign(text(name).strip(), [], _get_param_by_name(run, [name], 1))
    return []


@builtin("get_param_by_name", "special", comes_first=True)
def _get_param_by_name(run: Any, arguments: list[Any], count: int) -> Any:
    value = run.globals.get("M_")
    for step in _parameter_path(run, *arguments):
        (value,) = parts(value, step)
    return value


@builtin("send_endogenous_variables_to_workspace send_irfs_to_workspace", "ignored")
def _send_results(run: Any, arguments: list[Any], count: int) -> list[Any]:
    value = unknown("this gives Dynare's simulations, which bayesid does not compute.", run.where)
    for name in texts(*parts(run.globals.get("M_"), (".", "endo_names"))):
        run.frames[0].variables[name] = value
    return []
