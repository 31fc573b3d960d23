"""One cell of a study's grid, and computing it."""

import hashlib
import json
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np

from bayesid.errors import InputError
from bayesid.interface.diagnosing import diagnose
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.observables.prior_draws import draw_prior
from bayesid.solution.first_order import moved_to
from bayesid.study.packing import PackedModel, identity_of, unpack

#: What names a cell, in the order in which the grid is walked.
AXES = ("model", "point", "observables", "prior", "ladder", "periods", "seed")
#: The label of an axis that the study does not vary.
DEFAULT = "default"
VERSION = metadata.version("bayesid")

#: A computed cell, in JSON's types: its `diagnosis`, or the `error` that it failed with.
type Outcome = dict[str, Any]
LOST: Outcome = {"error": "its worker died each time, perhaps for lack of memory."}

# The checks set process-wide state, such as python-flint's precision.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class GridCell:
    labels: Mapping[str, str | int]
    packed: PackedModel
    study_seed: int
    #: The point's values, or None for one that is drawn from the prior.
    values: Mapping[str, float] | None
    observables: tuple[str, ...] | None
    priors: Mapping[str, Prior]
    periods: int | None
    #: For `diagnose`.
    options: Mapping[str, Any]
    version: str = VERSION

    def __str__(self) -> str:
        return ", ".join(f"{axis} {x}" for axis, x in self.labels.items() if x != DEFAULT)

    @property
    def inputs(self) -> dict[str, Any]:
        """All that the outcome depends on besides the labels, by the name that a user knows."""
        functions = {name: identity_of(f) for name, f in self.options.get("functions", {}).items()}
        return {
            "model": self.packed.fingerprint,
            "point": self.values and dict(self.values),
            "priors": {name: digest(asdict(prior)) for name, prior in self.priors.items()},
            "seed": self.study_seed,
            "version of bayesid": self.version,
            **self.options,
            **({"functions": functions} if functions else {}),
        }

    def seed(self, *axes: str) -> int:
        """From the study's seed and the labels on these axes, whatever else the grid holds."""
        return int(digest([self.study_seed, {axis: self.labels[axis] for axis in axes}]), 16) >> 1

    def model(self) -> Model:
        model = unpack(self.packed)
        if self.observables:
            model = model.observe(*self.observables)
        model = with_priors(model.set(**self.values or {}), self.priors)
        if self.values is None:
            # Every set of observables and every sample size is tried at the same drawn points.
            rng = np.random.default_rng(self.seed("model", "point", "prior"))
            drawn = draw_prior(model, 1, rng).values[0].tolist()
            model = moved_to(model, dict(zip(model.estimated, drawn, strict=True)))
        if self.periods:
            model = replace(model, estimation=model.estimation.overridden(nobs=self.periods))
        return model


def with_priors(model: Model, priors: Mapping[str, Prior]) -> Model:
    """The point stays, even where it was a prior's mean, so that priors face the same truth."""
    if not priors:
        return model
    held = {name: model.point[name] for name in priors if name in model.point}
    model = model.estimate(*priors).set(**held)
    return replace(model, priors={**model.priors, **priors})


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def compute(cell: GridCell) -> Outcome:
    """Diagnose the cell on one core. Whatever goes wrong is the outcome, and is not raised."""
    if cell.version != VERSION:
        return {"error": f"its worker has bayesid {VERSION}, but the study has {cell.version}."}
    with _ONE_AT_A_TIME, _one_core(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start, outcome = sum(os.times()[:4]), dict[str, Any]()
        try:
            outcome["diagnosis"] = diagnose(
                cell.model(),
                **cell.options,
                remedies=False,
                responses=False,
                random_seed=cell.seed(*AXES),
                progressbar=False,
            ).to_dict()
        except InputError as error:
            outcome["error"] = f"{error.cause} Fix: {error.fix}"
        except Exception as error:  # a bug, which must not cost the other cells
            outcome["error"] = f"a bug in bayesid stopped it ({type(error).__name__}: {error})."
        outcome["cpu_seconds"] = sum(os.times()[:4]) - start
    return outcome | {"warnings": list(dict.fromkeys(str(item.message) for item in caught))}


@contextmanager
def _one_core() -> Iterator[None]:
    earlier = os.environ.get("BAYESID_CORES")
    os.environ["BAYESID_CORES"] = "1"
    try:
        yield
    finally:
        del os.environ["BAYESID_CORES"]
        if earlier is not None:
            os.environ["BAYESID_CORES"] = earlier
