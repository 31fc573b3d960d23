"""A hash that changes with a model's meaning, but not with its comments or its folder."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import sympy as sp

from bayesid.model.model import Model
from bayesid.model.symbols import Shared

#: Fields that say where a model was written or how to print it, and change no result.
_COSMETIC = {"name", "source", "locations", "where", "declared_at", "tex_names", "long_names"}


def fingerprint(model: Model) -> str:
    return _digest(model, {})


def fields_of(record: Any) -> dict[str, Any]:
    return {f.name: getattr(record, f.name) for f in dataclasses.fields(record) if f.init}


def _left_out(record: Any) -> set[str]:
    """The fields that are marked `compare=False`, and the keyword-only ones at their defaults.

    Fields added since format 1 are keyword-only, so that stored fingerprints stay valid.
    """
    return {
        f.name
        for f in dataclasses.fields(record)
        if not f.compare or (f.kw_only and getattr(record, f.name) == _default(f))
    }


def _default(field: dataclasses.Field) -> Any:
    return (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )


def _digest(item: Any, known: dict[sp.Basic, str]) -> str:
    """A hash of an item. `known` keeps shared subexpressions from being walked again."""
    parts: list[str]
    if isinstance(item, Shared):
        return _digest(item.value, known)
    if isinstance(item, sp.Basic):
        if item not in known:
            parts = [_digest(part, known) for part in item.args] or [repr(item)]
            parts = sorted(parts) if item.is_Add or item.is_Mul else parts
            known[item] = _digest([type(item).__name__, *parts], known)
        return known[item]
    if dataclasses.is_dataclass(item):
        ignored = _COSMETIC | _left_out(item)
        item = {name: value for name, value in fields_of(item).items() if name not in ignored}
    if isinstance(item, Mapping | set | frozenset):
        members = item.items() if isinstance(item, Mapping) else item
        parts = sorted(_digest(member, known) for member in members)
    elif isinstance(item, list | tuple):
        parts = [_digest(member, known) for member in item]
    else:
        parts = [repr(item)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
