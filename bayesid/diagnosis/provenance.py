"""What is needed to run a diagnosis again."""

import hashlib
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from bayesid.model.fingerprint import fingerprint
from bayesid.model.model import Model
from bayesid.readers.data import Observations

_PACKAGES = ("bayesid", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def provenance_of(
    model: Model, data: Observations | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    source = Path(model.source)
    content = source.read_bytes() if os.path.isfile(source) else None
    return {
        "options": dict(options),
        "point": dict(model.point),
        "point_name": model.point_name,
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


def _described(data: Observations) -> dict[str, Any]:
    """The hash is of the numbers that were used, so the file's format does not matter."""
    return {
        "source": Path(data.source).name,
        "periods": len(data.values),
        "sha256": hashlib.sha256(data.values.astype("<f8").tobytes()).hexdigest(),
    }
