"""From a model file to a `Model`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bayesid.bundled import bundled_models, bundled_path
from bayesid.errors import InputError, Location
from bayesid.model.logs import in_logs
from bayesid.model.model import Model
from bayesid.model.source import Source
from bayesid.model.tape import Tape
from bayesid.readers.dynare.assembly import assemble
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.estimation import is_on
from bayesid.readers.dynare.macros import expand
from bayesid.readers.dynare.matlab_files import steady_state_file
from bayesid.readers.dynare.notes import give_notes
from bayesid.readers.dynare.steady_file import require_replaceable
from bayesid.readers.dynare.system import System
from bayesid.text import is_file


def load(
    source: str | Path,
    *,
    define: Mapping[str, str | int | float] | None = None,
    values: Mapping[str, float] | None = None,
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
        line would have computed.

    Raises
    ------
    InputError
        With the file, the line, the cause and the fix.
    """
    path = _find(source)
    try:
        return read_source(expand(path, define or {}), path, values, steady_state_file(path))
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
) -> Model:
    """The model in text whose macros are expanded. Files that it names are found beside `path`."""
    values = values or {}
    contents = Contents(path, source, values)
    system = System(contents, use_block=steady_file is None)
    if steady_file:
        require_replaceable(steady_file, contents, system.equations, values)
    model = assemble(contents, system, values)
    _require_repeatable(model, system)
    give_notes(contents, model, steady_file)
    return in_logs(model) if is_on(contents.options, "loglinear") else model


def _require_repeatable(model: Model, system: System) -> None:
    """Dynare reruns `steady_state_model` on its own results, so they must not move."""
    derived = model.equations.derived
    circular = [name for name in derived if model.uses(name)]
    if circular and system.block:
        tape = Tape(derived[name] for name in circular)
        once = tape(model.point)
        twice = tape({**model.point, **dict(zip(circular, once, strict=True))})
        for name, steady in zip(circular, np.isclose(once, twice, 1e-9, 1e-14), strict=True):
            if not steady:
                raise InputError(
                    f"steady_state_model computes {name} from its own earlier value, so it changes "
                    "each time that Dynare runs the block.",
                    "keep the starting value in a parameter of its own.",
                    system.block.places[name],
                )
