"""A posterior's means, or Dynare's estimates, as a point at which to check a model."""

import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.dynare_results import find_saved, saved_point
from bayesid.text import is_file

if TYPE_CHECKING:
    from bayesid.model.model import Model

#: Where `estimate --out` and `diagnose --out` keep the posterior on the data.
_IN_FOLDER = ("posterior.nc", "posteriors/prior_posterior.nc")


def posterior_means(source: Any, model: "Model") -> dict[str, float]:
    """The value of each free parameter that the source holds as a scalar.

    `source` is an ArviZ data tree, a netCDF file of one, a folder of results, or a `.mat` file of
    Dynare's, with `:mode` or `:mean` after its name to choose. There is a warning for the
    estimated parameters that it lacks, which keep their values.
    """
    where = Location(str(source)) if isinstance(source, str | os.PathLike) else None
    if where and (match := re.fullmatch(r"(?is)(.*\.mat)(?::(mode|mean))?", str(source))):
        found = saved_point(Path(match[1]), model, match[2] and match[2].lower())
        return _checked(found, model, where, "the calibration")
    tree = _open(Path(source)) if where else source
    if "posterior" not in getattr(tree, "children", ()):
        raise InputError(
            "this is not an ArviZ data tree with a posterior group.",
            "save one with `bayesid estimate MODEL --out DIR`.",
            where,
        )
    means = {
        str(name): float(draws.mean(skipna=False))
        for name, draws in tree["posterior"].data_vars.items()
        if name in model.parameters
        and draws.dtype.kind in "fiu"
        and {*draws.dims} <= {"chain", "draw"}
    }
    means = _checked(means, model, where, "the calibration")
    if (gates := tree.attrs.get("gates", "passed")) != "passed":
        warnings.warn(f"That posterior cannot be trusted: {gates}.", BayesidWarning, stacklevel=3)
    return means


def mode_values(file: Path, model: "Model") -> dict[str, float]:
    """The initial values in the `mode_file` of `estimation`."""
    name = file.name if file.suffix.lower() == ".mat" else f"{file.name}.mat"
    path = file.with_name(name)
    path = path if is_file(path) else find_saved(Path(model.source), name) or path
    found = saved_point(path, model)
    if strangers := [name for name in found if name not in model.estimated]:
        message = f"{path}: {', '.join(strangers)} are not estimated, so their modes are not used."
        warnings.warn(message, BayesidWarning, stacklevel=3)
    found = {name: x for name, x in found.items() if name in model.estimated}
    return _checked(found, model, Location(str(path)), "estimated_params")


def _checked(
    found: dict[str, float], model: "Model", where: Location | None, otherwise: str
) -> dict[str, float]:
    free = {*model.parameters} - model.equations.derived.keys()
    values = {name: x for name, x in found.items() if name in free}
    if not values:
        raise InputError(
            "the posterior holds none of this model's parameters.",
            f"give one that holds some of {', '.join(model.estimated)}.",
            where,
        )
    for name in (name for name, x in values.items() if not abs(x) < float("inf")):
        raise InputError(f"the draws of {name} are not all finite.", "sample again.", where)
    if missing := [name for name in model.estimated if name not in values]:
        message = f"The posterior does not hold {', '.join(missing)}: {otherwise} is used."
        warnings.warn(message, BayesidWarning, stacklevel=4)
    return values


def _open(path: Path) -> Any:
    import xarray as xr

    files = [path, *(path / name for name in _IN_FOLDER)]
    file = next((file for file in files if os.path.isfile(file)), None)
    if file is None:
        raise InputError(
            f"{str(path)!r} is neither a point nor a saved posterior.",
            "choose from calibration, initial and prior-mean, or give a netCDF file, the folder "
            "that `bayesid estimate --out` wrote, or Dynare's _mode.mat or _results.mat.",
        )
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError):
        raise InputError(
            "it cannot be read as netCDF.",
            "give a posterior that was saved with `to_netcdf`, or by `bayesid estimate --out`.",
            Location(str(file)),
        ) from None
