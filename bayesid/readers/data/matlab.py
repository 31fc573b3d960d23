"""Observables among MATLAB's variables: those of a `.mat` file, or those that a script leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import Dates, counted_from
from bayesid.readers.data.table import Table, find_columns, matches, stack_vectors, warn
from bayesid.readers.mat_files import CellArray, is_text, texts
from bayesid.readers.matlab.folder import parsed
from bayesid.readers.matlab.session import Session
from bayesid.readers.matlab.values import Unknown, is_mixed

_FIX = (
    "correct it, or run the script in MATLAB, save the series as .mat or CSV, and pass that with "
    "--data."
)


def read_script(text: str, path: Path, names: Sequence[str], session: Session) -> Table:
    """Run a data script. It finds other files beside itself, or else on the session's path."""
    run = session.interpreter(path.parent)
    try:
        run.run_script(parsed(text, str(path)))
    except Unknown as error:
        raise error.problem from None
    variables = {name: run.variable(name) for name in [*run.frame.variables, *run.frame.shared]}
    titles = list(variables)
    for name, found in zip(names, matches(titles, names), strict=True):
        value: Any = variables[titles[found[0]]] if found else run.frame.others
        parts = value.flat if is_mixed(value) else [value]
        if lost := next((x for x in parts if isinstance(x, Unknown)), None):
            problem = lost.problem
            raise InputError(f"{name} is not known, since {problem.cause}", _FIX, problem.where)
    table = read_variables(variables, names, Location(str(path)))
    for problem in run.problems[:1]:
        more = f" So were {len(run.problems) - 1} more." * (len(run.problems) > 1)
        message = f"{problem.cause} The line was skipped, and the observables do not depend on it."
        warn(problem.where or Location(str(path)), message + more)
    return table


def read_variables(variables: Mapping[str, Any], names: Sequence[str], where: Location) -> Table:
    """Each observable is a vector of its name, a field of a structure, or a column of a dseries."""
    structures = [variables, *(x for x in variables.values() if isinstance(x, dict))]
    holders = [(x, _columns(x, where)) for x in structures]
    complete = [pair for pair in holders if all(matches(list(pair[1]), names))]
    is_settled = len(complete) == 1 or (complete and complete[0][0] is variables)
    holder, columns = complete[0] if is_settled else holders[0]
    if not complete and any(x is None for x in variables.values()):
        raise InputError(
            "the observables are not among the plain variables, and the file holds an object, such "
            "as a table or a dseries, that only MATLAB can read.",
            "save a dseries with `ts.save('NAME', 'mat')` and a table with `writetable`.",
            where,
        )
    arrays = list(columns.values())
    chosen = [arrays[i] for i in find_columns(list(columns), names, where, "variable")]
    vectors = [x if isinstance(x, np.ndarray) else np.array(None) for x in chosen]
    table = stack_vectors(vectors, names, where)
    return replace(table, dates=_dates(holder, len(table.values)))


def _columns(holder: Mapping[str, Any], where: Location) -> Mapping[str, Any]:
    """dseries saves one matrix and the names of its columns."""
    for matrix, titles in (("DATA__", "NAMES__"), ("data", "name")):
        data, names = holder.get(matrix), holder.get(titles)
        if (
            type(data) is np.ndarray
            and isinstance(names, CellArray)
            and all(map(is_text, names.flat))
        ):
            if data.shape[1:] != (names.size,):
                raise InputError(
                    f"{titles} has {names.size} names for the {data.shape[1]} columns of {matrix}.",
                    "save the series again.",
                    where,
                )
            return {**holder, **{name: data[:, [k]] for k, name in enumerate(texts(names))}}
    return holder


def _dates(holder: Mapping[str, Any], periods: int) -> Dates | None:
    first: Any = holder.get("INIT__")
    return counted_from("".join(first.flat), periods) if is_text(first) else None
