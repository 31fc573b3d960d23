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
from bayesid.model.symbols import stderr_name
from bayesid.readers.mat_files import is_text, saved_variables, texts
from bayesid.support.text import DATA_MEGABYTES, is_file, read_bytes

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
    #: The variables that the file declares, and the shocks.
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    #: Dynare's `M_`, `oo_` and `options_`, as they were saved.
    structures: Mapping[str, Any]

    def field(self, path: str) -> Any:
        """A field such as `oo_.dr.ghx`, or None."""
        value: Any = self.structures
        for name in path.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def number(self, path: str) -> float | None:
        value = self.field(path)
        is_number = type(value) is np.ndarray and value.size == 1 and value.dtype.kind in "fb"
        return float(value.item()) if is_number else None

    def correlation(self, a: str, b: str) -> float:
        return self.correlations.get((a, b), self.correlations.get((b, a), 0.0))

    def values_for(self, model: Model) -> dict[str, float]:
        """The parameters, sizes and correlations, under the model's names."""
        values = {**self.parameters, **{stderr_name(e): x for e, x in self.sizes.items()}}
        return values | {name: self.correlation(*pair) for name, pair in model.correlations.items()}

    @property
    def name(self) -> str:
        """The name of the model file that Dynare ran, if the results hold it."""
        return texts(name)[0] if is_text(name := self.field("M_.fname")) else ""

    @property
    def log_posterior(self) -> float | None:
        """Its value at the mode, if that is the Kalman filter's on one sample."""
        is_plain = self.number("options_.order") == 1 and not self.number("options_.dsge_var")
        is_plain &= not self.number("options_.endogenous_prior")
        return self.number("oo_.posterior.optimization.log_density") if is_plain else None

    @property
    def has_drawn(self) -> bool:
        """Whether the run solved the model at draws from the prior or the posterior."""
        fields = ("oo_.posterior_mean", "options_.options_ident", "options_.opt_gsa", "oo_.mom")
        return any(self.field(path) is not None for path in fields)

    @property
    def is_iterated(self) -> bool:
        return bool(self.number("options_.discretionary_policy"))

    @property
    def solved_levels(self) -> np.ndarray:
        """The declared variables' steady state beside the rules, in logs under `loglinear`."""
        levels = self.field("oo_.dr.ys").ravel()[: len(self.variables)].real
        in_logs = self.number("options_.logged_steady_state")
        return np.log(levels) if self.number("options_.loglinear") and not in_logs else levels

    def responses(self, periods: int) -> np.ndarray | None:
        """By period, declared variable and shock. None if no rules were saved in the usual order.

        The rules' rows follow `order_var`, in which the states come after the static variables.
        """
        parts = [self.field(f"oo_.dr.{name}") for name in ("ghx", "ghu", "order_var", "ys")]
        if any(type(x) is not np.ndarray for x in parts) or self.number("options_.block"):
            return None
        policy, response, order, levels = (x.real for x in parts)
        if response.shape != (order.size, len(self.shocks)) or levels.size != order.size:
            return None
        policy = policy.reshape(order.size, policy.size // order.size)
        first, rows = int(self.number("M_.nstatic") or 0), np.argsort(order.ravel())
        found = []
        for _ in range(periods):
            found.append(response[rows[: len(self.variables)]])
            response = policy @ response[first : first + policy.shape[1]]
        return np.array(found)


def find_saved(model_file: Path, name: str) -> Path | None:
    """A file beside the model, or in the folder where Dynare has saved since version 5."""
    folders = (model_file.parent / model_file.stem / "Output", model_file.parent)
    return next((folder / name for folder in folders if is_file(folder / name)), None)


def read_results(path: Path) -> Results:
    return _results(read_variables(path), path)


def read_variables(path: Path) -> dict[str, Any]:
    return saved_variables(read_bytes(path, DATA_MEGABYTES), str(path))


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
        count = int(np.ravel(model.get("orig_endo_nbr", len(texts(model["endo_names"]))))[0])
        names = tuple(texts(model["endo_names"])[:count]), tuple(texts(model["exo_names"]))
        levels = by_name("endo", steady)
        return Results(path, parameters, sizes, correlations, levels, *names, dict(saved))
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
    saved, where = read_variables(path), Location(str(path))
    if "xparam1" in saved:
        if estimate and (estimate == "mean") != path.stem.endswith("_mean"):
            raise InputError(f"this file holds no {estimate}.", f"leave out `:{estimate}`.", where)
        name = "posterior" if path.stem.endswith("_mean") else "mode"
        return name, _from_vector(saved, model, where)
    results = _results(saved, path)
    kinds = [estimate] if estimate else list(_ESTIMATES)
    found = ((kind, estimates_of(results, model, kind)) for kind in kinds)
    kind, values = next((pair for pair in found if pair[1]), ("", {}))
    if estimate and not values:
        other = "mode" if estimate == "mean" else "mean"
        raise InputError(
            f"these results hold no {estimate}.", f"leave it out, or try `:{other}`.", where
        )
    if not values:
        return "saved value", results.values_for(model)
    if differing := [
        name
        for name, x in results.parameters.items()
        if name not in values and name not in model.equations.derived and model.uses(name)
        if not np.isclose(x, model.calibration.get(name, x), 1e-9, 0)
    ]:
        message = f"{where}: Dynare ran with other values of {', '.join(differing)}."
        warnings.warn(f"{message} The model file's are used.", BayesidWarning, stacklevel=4)
    return "posterior" if kind == "mean" else "mode", values


def estimates_of(results: Results, model: Model, kind: str) -> dict[str, float]:
    """The "mean" or the "mode" of the model's free parameters. Empty if the results hold none."""
    saved = (results.field(f"oo_.{field}") for field in _ESTIMATES[kind])
    groups = next((x for x in saved if isinstance(x, dict)), {})
    values = {
        f"{prefix}{name}": float(x.item())
        for group, prefix in _PREFIXES.items()
        if isinstance(groups.get(group), dict)
        for name, x in groups[group].items()
        if isinstance(x, np.ndarray) and x.size == 1 and x.dtype.kind == "f"
    }
    free = {*model.parameters} - model.equations.derived.keys()
    return {name: x for name, x in _spelled(values, model).items() if name in free}


def in_dynare_order(model: Model) -> list[str]:
    """The estimated parameters as in `xparam1`: sizes, correlations, and then the others."""

    def rank(name: str) -> int:
        members = model.correlations.get(name)
        if members:
            return 2 + (members[0] in model.noisy)
        kinds = [[*map(stderr_name, names)] for names in (model.equations.shocks, model.noisy)]
        return next((k for k, names in enumerate(kinds) if name in names), 4)

    return sorted(model.estimated, key=rank)


def _from_vector(saved: Mapping[str, Any], model: Model, where: Location) -> dict[str, float]:
    vector = saved["xparam1"]
    try:
        names = texts(saved["parameter_names"]) if "parameter_names" in saved else None
    except ValueError:
        names = None
    names = names or in_dynare_order(model)
    if type(vector) is not np.ndarray or vector.dtype.kind != "f" or vector.size != len(names):
        raise InputError(
            f"xparam1 does not hold one number for each of the {len(names)} estimated parameters.",
            "give a file that Dynare saved for this model.",
            where,
        )
    values = _spelled(dict(zip(names, vector.ravel().tolist(), strict=True)), model)
    if dropped := [name for name in values if name not in (model.chosen or values)]:
        message = f"{where}: {', '.join(dropped)} in this file is not estimated."
        warnings.warn(f"{message} As in Dynare, it is left out.", BayesidWarning, stacklevel=5)
    kept = {name: x for name, x in values.items() if name not in dropped}
    if kept and (absent := [name for name in model.chosen or () if name not in kept]):
        message = f"{where}: this file lacks {', '.join(absent)}, which keep their initial values."
        warnings.warn(message, BayesidWarning, stacklevel=5)
        kept |= {name: model.at("initial").point[name] for name in absent}
    return kept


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
