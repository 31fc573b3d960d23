"""A posterior's means, as a point at which to check a model."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayesid.errors import BayesidWarning, InputError, Location

#: Where `estimate --out` and `diagnose --out` keep the posterior on the data.
_IN_FOLDER = ("posterior.nc", "posteriors/prior_posterior.nc")


def posterior_means(
    source: Any, estimated: Collection[str], free: Collection[str]
) -> dict[str, float]:
    """The mean of each of the `free` parameters that the posterior holds as a scalar.

    `source` is an ArviZ data tree, a netCDF file of one, or a folder of results. There is a
    warning for those of `estimated` that it lacks, which keep their values.
    """
    where = Location(str(source)) if isinstance(source, str | os.PathLike) else None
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
        if name in free and draws.dtype.kind in "fiu" and {*draws.dims} <= {"chain", "draw"}
    }
    if not means:
        raise InputError(
            "the posterior holds none of this model's parameters.",
            f"give one that holds some of {', '.join(estimated)}.",
            where,
        )
    for name in (name for name, mean in means.items() if not abs(mean) < float("inf")):
        raise InputError(f"the draws of {name} are not all finite.", "sample again.", where)
    if missing := [name for name in estimated if name not in means]:
        message = f"The posterior does not hold {', '.join(missing)}: the calibration is used."
        warnings.warn(message, BayesidWarning, stacklevel=3)
    if (gates := tree.attrs.get("gates", "passed")) != "passed":
        warnings.warn(f"That posterior cannot be trusted: {gates}.", BayesidWarning, stacklevel=3)
    return means


def _open(path: Path) -> Any:
    import xarray as xr

    files = [path, *(path / name for name in _IN_FOLDER)]
    file = next((file for file in files if os.path.isfile(file)), None)
    if file is None:
        raise InputError(
            f"{str(path)!r} is neither a point nor a saved posterior.",
            "choose from calibration, initial and prior-mean, or give a netCDF file, or the folder "
            "that `bayesid estimate --out` wrote.",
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
