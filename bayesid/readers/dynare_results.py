"""What Dynare saves: `NAME_mode.mat` and `NAME_results.mat`."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.model import Model
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.readers.mat_files import saved_variables, texts
from bayesid.support.text import is_file, read_bytes

_MEGABYTES = 256
#: The fields of `oo_` that hold each kind of estimate.
_ESTIMATES = {"mean": ("posterior_mean",), "mode": ("posterior_mode", "mle_mode")}
_PREFIXES = {
    "parameters": "",
    **dict.fromkeys(("shocks_std", "measurement_errors_std"), "stderr_"),
    **dict.fromkeys(("shocks_corr", "measurement_errors_corr"), "corr_"),
}


@dataclass(frozen=True)
class Results:
    """The values at the end of a run of Dynare."""

    path: Path
    parameters: Mapping[str, float]
    #: The sizes of shocks and measurement errors, and the correlations that are not zero.
    sizes: Mapping[str, float]
    correlations: Mapping[tuple[str, str], float]
    levels: Mapping[str, float]


def find_saved(model_file: Path, name: str) -> Path | None:
    """A file beside the model, or in the folder where Dynare has saved since version 5."""
    folders = (model_file.parent / model_file.stem / "Output", model_file.parent)
    return next((folder / name for folder in folders if is_file(folder / name)), None)


def read_results(path: Path) -> Results:
    return _results(_variables(path), path)


def _variables(path: Path) -> dict[str, Any]:
    return saved_variables(read_bytes(path, _MEGABYTES), str(path))


def _results(saved: Mapping[str, Any], path: Path) -> Results:
    def by_name(kind: str, values: np.ndarray) -> dict[str, float]:
        pairs = zip(texts(saved["M_"][f"{kind}_names"]), values.ravel("F"), strict=False)
        return {name: float(x) for name, x in pairs if np.isfinite(x)}

    try:
        model, steady = saved["M_"], saved["oo_"].get("steady_state", np.zeros(0))
        sizes, correlations = _sizes(model["Sigma_e"], texts(model["exo_names"]))
        if np.any(model.get("H", 0)):
            errors, pairs = _sizes(model["H"], texts(saved["options_"]["varobs"]))
            sizes, correlations = sizes | errors, correlations | pairs
        parameters = by_name("param", model["params"]) if np.size(model["params"]) else {}
        return Results(path, parameters, sizes, correlations, by_name("endo", steady))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise InputError(
            "this holds neither Dynare's `xparam1` nor its `M_` and `oo_`.",
            "give the NAME_mode.mat or NAME_results.mat that Dynare saved.",
            Location(str(path)),
        ) from None


def _sizes(covariance: np.ndarray, names: list[str]) -> tuple[dict, dict]:
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    correlations = {
        (names[i], names[j]): float(covariance[i, j] / (sizes[i] * sizes[j]))
        for i, j in np.argwhere(np.triu(covariance * np.outer(sizes, sizes), 1))
    }
    return dict(zip(names, sizes.tolist(), strict=True)), correlations


def dynare_point(
    path: Path, model: Model, estimate: str | None = None
) -> tuple[str, dict[str, float]]:
    """The name of the point in a file of Dynare's, and its values of a model's parameters.

    From results, `estimate` is "mean" or "mode". By default it is the posterior mean, or else the
    mode, or else the calibration.
    """
    saved, where = _variables(path), Location(str(path))
    if "xparam1" in saved:
        if estimate and (estimate == "mean") != path.stem.endswith("_mean"):
            raise InputError(f"this file holds no {estimate}.", f"leave out `:{estimate}`.", where)
        name = "posterior" if path.stem.endswith("_mean") else "mode"
        return name, _from_vector(saved, model, where)
    results = _results(saved, path)
    fields = _ESTIMATES[estimate] if estimate else _ESTIMATES["mean"] + _ESTIMATES["mode"]
    field = next((x for x in fields if isinstance(saved["oo_"].get(x), dict)), "")
    groups = saved["oo_"].get(field)
    if groups is None and estimate:
        other = "mode" if estimate == "mean" else "mean"
        raise InputError(
            f"these results hold no {estimate}.", f"leave it out, or try `:{other}`.", where
        )
    if groups is None:
        values = {**results.parameters, **{stderr_name(e): x for e, x in results.sizes.items()}}
        values |= {corr_name(*pair): x for pair, x in results.correlations.items()}
        return "saved value", _spelled(values, model)
    values = {
        f"{prefix}{name}": float(x.item())
        for group, prefix in _PREFIXES.items()
        if isinstance(groups.get(group), dict)
        for name, x in groups[group].items()
        if isinstance(x, np.ndarray) and x.size == 1 and x.dtype.kind == "f"
    }
    if differing := [
        name
        for name, x in results.parameters.items()
        if name not in values and name not in model.equations.derived and model.uses(name)
        if not np.isclose(x, model.calibration.get(name, x), 1e-9, 0)
    ]:
        message = f"{where}: Dynare ran with other values of {', '.join(differing)}."
        warnings.warn(f"{message} The model file's are used.", BayesidWarning, stacklevel=4)
    return "posterior" if field == "posterior_mean" else "mode", _spelled(values, model)


def _from_vector(saved: Mapping[str, Any], model: Model, where: Location) -> dict[str, float]:
    """Without names, the order is Dynare's: sizes, correlations, and then the parameters."""

    def rank(name: str) -> int:
        members = model.correlations.get(name)
        if members:
            return 2 + (members[0] in model.noisy)
        kinds = [[*map(stderr_name, names)] for names in (model.equations.shocks, model.noisy)]
        return next((k for k, names in enumerate(kinds) if name in names), 4)

    vector = saved["xparam1"]
    try:
        names = texts(saved["parameter_names"]) if "parameter_names" in saved else None
    except ValueError:
        names = None
    names = names or sorted(model.estimated, key=rank)
    if type(vector) is not np.ndarray or vector.dtype.kind != "f" or vector.size != len(names):
        raise InputError(
            f"xparam1 does not hold one number for each of the {len(names)} estimated parameters.",
            "give a file that Dynare saved for this model.",
            where,
        )
    return _spelled(dict(zip(names, vector.ravel().tolist(), strict=True)), model)


def _spelled(values: Mapping[str, float], model: Model) -> dict[str, float]:
    """Under our names. Dynare has called a shock's size `e`, `SE_e` and `stderr e`."""
    aliases = {}
    for name in model.equations.shocks + model.noisy:
        for prefix in ("", "SE_", "SE_EOBS_", "stderr_"):
            aliases[prefix + name] = stderr_name(name)
    for name, pair in model.correlations.items():
        for prefix in ("corr_", "CC_", "CC_EOBS_"):
            aliases |= {prefix + "_".join(order): name for order in (pair, pair[::-1])}
    aliases |= {name: name for name in model.parameters}
    plain = {re.sub(r"\W+", "_", name.strip()): x for name, x in values.items()}
    return {aliases.get(name, name): x for name, x in plain.items()}
