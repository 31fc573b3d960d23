"""Dynare's `.m` data files, which our own interpreter runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.readers.data.mat_files import read_variables
from bayesid.readers.data.table import Table, matches, warn
from bayesid.readers.matlab.folder import Folder, parsed
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.values import Unknown, is_mixed

_FIX = (
    "correct it, or run the script in MATLAB, save the series as .mat or CSV, and pass that with "
    "--data."
)


def read_script(text: str, path: Path, names: Sequence[str], folder: Path | None = None) -> Table:
    """The script finds other files in `folder`, where Dynare runs, or else beside itself."""
    run = Interpreter(Folder(folder or path.parent))
    run.folder.added.append(path.parent)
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
