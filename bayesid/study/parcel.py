"""A model packed for workers, which then need none of its files."""

import dataclasses
import hashlib
import io
import pickle
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import sympy as sp

from bayesid.model.model import Model

#: Fields that say where a model was written or how to print it, and change no result.
_COSMETIC = {"name", "source", "locations", "declared_at", "tex_names", "long_names"}


@dataclasses.dataclass(frozen=True)
class Parcel:
    #: Changes with the model's meaning, but not with its comments or its folder.
    fingerprint: str
    #: Only ever sent to workers, never stored.
    content: bytes = dataclasses.field(repr=False)

    @classmethod
    def of(cls, model: Model) -> "Parcel":
        buffer = io.BytesIO()
        _Packer(buffer).dump(model)
        return cls(_digest(model, {}), buffer.getvalue())


@lru_cache(maxsize=1)
def unpack(parcel: Parcel) -> Model:
    """Neighbouring cells share a model, and so its derivatives."""
    return pickle.loads(parcel.content)


class _Packer(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, MappingProxyType):
            return dict, (dict(item),)
        if dataclasses.is_dataclass(item) and not isinstance(item, type):
            return _rebuild, (type(item), _fields(item))  # without what it has cached
        return NotImplemented


def _rebuild(kind: type, fields: dict[str, Any]) -> Any:
    return kind(**fields)


def _fields(record: Any) -> dict[str, Any]:
    return {f.name: getattr(record, f.name) for f in dataclasses.fields(record) if f.init}


def _unset_additions(record: Any) -> set[str]:
    """Fields added since format 1 are keyword-only. At its default, one leaves old cells valid."""
    return {
        f.name
        for f in dataclasses.fields(record)
        if f.kw_only
        and getattr(record, f.name)
        == (f.default if f.default_factory is dataclasses.MISSING else f.default_factory())
    }


def _digest(item: Any, known: dict[sp.Basic, str]) -> str:
    """`known` keeps shared subexpressions from being walked again."""
    parts: list[str]
    if isinstance(item, sp.Basic):
        if item not in known:
            parts = [_digest(part, known) for part in item.args] or [repr(item)]
            parts = sorted(parts) if item.is_Add or item.is_Mul else parts
            known[item] = _digest([type(item).__name__, *parts], known)
        return known[item]
    if dataclasses.is_dataclass(item):
        ignored = _COSMETIC | _unset_additions(item)
        item = {name: value for name, value in _fields(item).items() if name not in ignored}
    if isinstance(item, Mapping | set | frozenset):
        members = item.items() if isinstance(item, Mapping) else item
        parts = sorted(_digest(member, known) for member in members)
    elif isinstance(item, list | tuple):
        parts = [_digest(member, known) for member in item]
    else:
        parts = [repr(item)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
