"""A `NAME_steadystate.m` file beside the model. It is never run, so it must not matter."""

from collections.abc import Mapping
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model.equations import Equations
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import PARAMETER
from bayesid.readers.dynare.matlab_files import parameters_set_by


def require_replaceable(
    path: Path, contents: Contents, equations: Equations, supplied: Mapping[str, float]
) -> None:
    """Stop unless --set gives what the file sets, or the file has nothing to choose."""
    written = parameters_set_by(path, contents.names.of_kind(PARAMETER))
    missing = [name for name in written if name in equations.names and name not in supplied]
    if missing:
        raise InputError(
            f"{path.name} is MATLAB code, which is never run, and it could set "
            f"{', '.join(missing)}.",
            f"move its formulas into steady_state_model, or pass the values as in --set "
            f"{missing[0]}=VALUE, and the steady state is then solved from initval.",
            Location(str(path)),
        )
    if not (written or supplied or equations.is_linear):
        raise InputError(
            f"{path.name} chooses the steady state, and is MATLAB code, which is never run.",
            "move its formulas into steady_state_model, or rename the file to have the steady "
            "state solved from initval.",
            Location(str(path)),
        )
