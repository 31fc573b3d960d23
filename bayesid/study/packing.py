"""A model packed for workers, which then need none of its files."""

import dataclasses
import io
import pickle
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from bayesid.model.fingerprint import fields_of, fingerprint
from bayesid.model.model import Model


@dataclasses.dataclass(frozen=True)
class PackedModel:
    fingerprint: str
    #: Only ever sent to workers, never stored.
    content: bytes = dataclasses.field(repr=False)

    @classmethod
    def of(cls, model: Model) -> "PackedModel":
        buffer = io.BytesIO()
        _Packer(buffer).dump(model)
        return cls(fingerprint(model), buffer.getvalue())


@lru_cache(maxsize=1)
def unpack(packed: PackedModel) -> Model:
    """Neighbouring cells share a model, and so its derivatives."""
    return pickle.loads(packed.content)


class _Packer(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, MappingProxyType):
            return dict, (dict(item),)
        if dataclasses.is_dataclass(item) and not isinstance(item, type):
            return _rebuild, (type(item), fields_of(item))  # without what it has cached
        return NotImplemented


def _rebuild(kind: type, fields: dict[str, Any]) -> Any:
    return kind(**fields)
