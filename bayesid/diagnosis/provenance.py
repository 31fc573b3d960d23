"""What is needed to run a diagnosis again."""

import hashlib
import math
import os
import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.model.fingerprint import fingerprint
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.readers.data import Observations

_PACKAGES = ("bayesid", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
#: Bounds that keep this much of a prior leave its stated mean right to the digits that are shown.
_NEARLY_ALL = 0.999
#: The midpoints of this many quantiles give a bounded prior's mean to those digits.
_NODES = 1000


def provenance_of(
    model: Model, data: Observations | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    source = Path(model.source)
    content = source.read_bytes() if os.path.isfile(source) else None
    return {
        "options": dict(options),
        "point": dict(model.point),
        "point_name": model.point_name,
        "priors": {p: _stated(model.priors[p]) for p in model.estimated if p in model.priors},
        "observables": model.observables,
        "missing": model.missing and model.missing.description,
        "linear": model.equations.is_linear,
        "model_fingerprint": fingerprint(model),
        "model_file": None if content is None else source.name,
        "model_sha256": None if content is None else hashlib.sha256(content).hexdigest(),
        "data": None if data is None else _described(data),
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return packages | {"python": platform.python_version()}


def _stated(prior: Prior) -> dict[str, Any]:
    """The prior as a paper's table gives it, within its bounds and with no Monte Carlo error."""
    uncut = replace(prior, lower=-math.inf, upper=math.inf)
    mean = prior.mean
    if np.ptp(uncut.cdf(np.array([prior.lower, prior.upper]))) < _NEARLY_ALL:
        mean = prior.quantile((np.arange(_NODES) + 0.5) / _NODES).mean()
    low, high = prior.quantile(np.array([0.05, 0.95]))
    mean = 0.0 if abs(mean) < 1e-12 * (high - low) else mean  # the rounding of a symmetric prior
    return {"family": prior.family, "mean": float(mean), "5%": float(low), "95%": float(high)}


def _described(data: Observations) -> dict[str, Any]:
    """The hash is of the numbers that were used, so the file's format does not matter."""
    return {
        "source": Path(data.source).name,
        "periods": len(data.values),
        "sha256": hashlib.sha256(data.values.astype("<f8").tobytes()).hexdigest(),
    }
