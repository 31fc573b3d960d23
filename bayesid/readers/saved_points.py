"""A posterior's means, or Dynare's estimates, as a point at which to check a model."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.readers.dynare_results import dynare_point, find_saved
from bayesid.support.text import is_file

#: Where `estimate --out` and `diagnose --out` keep the posterior on the data.
_IN_FOLDER = ("posterior.nc", "posteriors/prior_posterior.nc")


def saved_point(source: Any, model: Model) -> tuple[str, dict[str, float]]:
    """What a source holds, and its value of each free parameter.

    `source` is an ArviZ data tree, a netCDF file of one, a folder of results, "mode" for the
    model's `mode_file`, or a `.mat` file of Dynare's, with `:mode` or `:mean` after its name to
    choose. There is a warning for the estimated parameters that it lacks, which keep their values.
    """
    if isinstance(source, str) and source == "mode" and not os.path.exists(source):
        source = _mode_file(model)
    where = Location(str(source)) if isinstance(source, str | os.PathLike) else None
    if where and (match := re.fullmatch(r"(?is)(.*\.mat)(?::(mode|mean))?", str(source))):
        name, found = dynare_point(Path(match[1]), model, match[2] and match[2].lower())
        return name, _checked(found, model, where)
    tree = _open(Path(source)) if where else source
    if "posterior" not in getattr(tree, "children", ()):
        raise InputError(
            "this is not an ArviZ data tree with a posterior group.",
            "save one with `bayesid estimate MODEL --out DIR`.",
            where,
        )
    columns = {
        str(name): draws.values.ravel()
        for name, draws in tree["posterior"].data_vars.items()
        if name in model.parameters
        and draws.dtype.kind in "fiu"
        and {*draws.dims} <= {"chain", "draw"}
    }
    means = _checked({name: float(x.mean()) for name, x in columns.items()}, model, where)
    place = tree.attrs.get("central_draw")
    if place is None and len({*map(len, columns.values())}) == 1 and not _solves(model, means):
        place = central_draw(np.column_stack([*columns.values()]))
    if place is not None and all(1 < len(x) > place for x in columns.values()):
        means = {name: float(columns[name][place]) for name in means}
        message = "The posterior mean is unlike any of its draws, so the most central draw is used."
        warnings.warn(message, BayesidWarning, stacklevel=3)
    if (gates := tree.attrs.get("gates", "passed")) != "passed":
        warnings.warn(f"That posterior cannot be trusted: {gates}.", BayesidWarning, stacklevel=3)
    return "posterior", means


def central_draw(draws: np.ndarray) -> int:
    """The place of the row that is nearest to the median, in units of each column's sd."""
    gaps = (draws - np.median(draws, axis=0)) / (draws.std(axis=0) + 1e-300)
    return int(np.linalg.norm(gaps, axis=1).argmin())


def _solves(model: Model, values: dict[str, float]) -> bool:
    try:
        solution_at(replace(model, point_name="posterior", posterior=values))
    except InputError:
        return False
    return True


def _mode_file(model: Model) -> Path:
    """The file that `estimation` names, or else the one that it would have saved."""
    source = Path(model.source)
    path = model.estimation.mode_file or source.with_name(f"{source.stem}_mode")
    path = path if path.suffix.lower() == ".mat" else path.with_name(f"{path.name}.mat")
    if found := path if is_file(path) else find_saved(source, path.name):
        return found
    raise InputError(
        f"there is no mode: {path} does not exist.",
        "give the path of Dynare's _mode.mat, or choose another point.",
        model.locate(),
    )


def _checked(found: dict[str, float], model: Model, where: Location | None) -> dict[str, float]:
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
        message = f"The posterior does not hold {', '.join(missing)}: the calibration is used."
        warnings.warn(message, BayesidWarning, stacklevel=4)
    return values


def _open(path: Path) -> Any:
    import xarray as xr

    files = [path, *(path / name for name in _IN_FOLDER)]
    file = next((file for file in files if os.path.isfile(file)), None)
    if file is None:
        raise InputError(
            f"{str(path)!r} is neither a point nor a saved posterior.",
            "choose from calibration, initial, prior-mean and mode, or give a netCDF file, the "
            "folder that `bayesid estimate --out` wrote, or Dynare's _mode.mat or _results.mat.",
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
