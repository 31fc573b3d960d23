"""A model packed for workers, which then need none of its files."""

import dataclasses
import hashlib
import pickle
from functools import lru_cache
from typing import Any

import cloudpickle

from bayesid.model.fingerprint import fingerprint
from bayesid.model.model import Model


@dataclasses.dataclass(frozen=True)
class PackedModel:
    fingerprint: str
    #: Only ever sent to workers, never stored.
    content: bytes = dataclasses.field(repr=False)

    @classmethod
    def of(cls, model: Model) -> "PackedModel":
        model = dataclasses.replace(model, saved_run=None)  # a worker may not have that file
        # Unlike pickle, cloudpickle packs a model's own Python function, even from a notebook.
        return cls(fingerprint(model), cloudpickle.dumps(model))


def identity_of(function: Any) -> str:
    """A formula itself, or for a Python function a hash that changes with its code."""
    if isinstance(function, str):
        return function
    code = getattr(function, "__code__", None)  # an importable function is pickled by name alone
    return hashlib.sha256(cloudpickle.dumps((function, code))).hexdigest()


@lru_cache(maxsize=1)
def unpack(packed: PackedModel) -> Model:
    """Neighbouring cells share a model, and so its derivatives. A study clears this as it ends."""
    return pickle.loads(packed.content)
