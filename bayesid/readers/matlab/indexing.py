"""Reading and writing parts of values, and joining values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesid.readers.mat_files import CellArray, Structs, cell, chars, is_text, objects, structs
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.values import (
    EMPTY,
    MatlabTable,
    Names,
    Partial,
    Unknown,
    array,
    is_mixed,
    is_number,
    kind_of,
    known,
    numbers,
    require_room,
    unknown,
)

#: "(" or "{" with the subscripts, or "." with a field's name.
type PathStep = tuple[str, Any]
#: What `x(i) = []` assigns.
DELETE = np.zeros((0, 0))


def is_colon(index: Any) -> bool:
    return is_text(index) and index.size == 1 and index.item() == ":"


def extents(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """A shape as `count` subscripts see it."""
    shape += (1,) * (count - len(shape))
    return (*shape[: count - 1], math.prod(shape[count - 1 :]))


def parts(value: Any, step: PathStep) -> list[Any]:
    """What a step selects. Braces, and a field of several structures, may select several."""
    kind, index = step
    if kind == ".":
        if not isinstance(known(value), dict | Structs):
            raise ValueError(f"a {kind_of(value)} has no field {index}")
        items = [value] if isinstance(value, dict) else list(value.ravel("F"))
        if not all(index in item or isinstance(item, Partial) for item in items):
            raise ValueError(f"there is no field {index}")
        return [item[index] for item in items]
    if kind == "{":
        if not isinstance(known(value), CellArray):
            raise ValueError(f"a {kind_of(value)} cannot be indexed with braces")
        return list(_picked(value, index).ravel("F"))
    picked = _picked(_as_array(value), index)
    if isinstance(picked, Names) and len(index) == 2 and is_colon(index[1]):
        return [chars(*("".join(name.flat) for name in picked.flat))]
    return [_as_value(picked)]


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, MatlabTable):
        raise ValueError("a table can be read only by the names of its columns")
    if isinstance(value, dict):
        return objects([value]).view(Structs)
    if not isinstance(value, np.ndarray):
        raise ValueError(f"a {kind_of(value)} cannot be put in an array")
    return value


def _as_value(value: np.ndarray) -> Any:
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    if is_mixed(value) and all(isinstance(x, float | bool) for x in value.flat):
        return value.astype(float)
    return value.item() if isinstance(value, Structs) and value.size == 1 else value


def _positions(index: Any, length: int, grows: bool = False) -> np.ndarray:
    if is_colon(index):
        return np.arange(length)
    if is_number(index) and index.dtype == bool:
        found = np.flatnonzero(index.ravel("F"))
    else:
        given = numbers(index).ravel("F")
        if given.dtype.kind != "f" or not ((given >= 1) & (given % 1 == 0)).all():
            raise ValueError("an index must be a whole number, 1 or more")
        require_room(given.max(initial=0) if grows else 0)
        found = np.minimum(given, 2**62).astype(int) - 1
    if not grows and found.size and found.max() >= length:
        raise ValueError(f"the index {found.max() + 1} exceeds the size {length}")
    return found


def _most(value: np.ndarray) -> int:
    return limits.ITEMS if value.dtype == object else limits.ELEMENTS


def _picked(value: np.ndarray, subscripts: Sequence[Any]) -> np.ndarray:
    if not subscripts:
        return value
    if len(subscripts) > 1:
        shape = extents(value.shape, len(subscripts))
        chosen = [_positions(*pair) for pair in zip(subscripts, shape, strict=True)]
        require_room(*map(len, chosen), most=_most(value))
        return value.reshape(shape, order="F")[np.ix_(*chosen)]
    (index,) = subscripts
    found = _positions(index, value.size)
    picked = value.T.flat[found].view(type(value))
    if is_colon(index):
        return picked[:, None]
    shape = index.shape
    if index.dtype == bool:
        is_row = shape == (1, index.size)
        shape = (found.size,) * 2 if index.size == 1 else (1, -1) if is_row else (-1, 1)
    if value.ndim == len(shape) == 2 and value.size != 1 and 1 in value.shape and 1 in shape:
        shape = (1, -1) if len(value) == 1 else (-1, 1)
    return picked.reshape(shape, order="F")


def updated(value: Any, path: Sequence[PathStep], new: Any) -> Any:
    """A copy of a value, or of None, with `new` at the end of the path."""
    if not path:
        return EMPTY if new is DELETE else new
    (kind, index), rest = path[0], path[1:]
    if kind == ".":
        if isinstance(value, Unknown):
            value = Partial("this structure", rest=value if value.problem.where else None)
        if value is None or (is_number(value) and not value.size):
            value = {}
        if not isinstance(value, dict):
            raise ValueError(f"a {kind_of(value)} cannot be given the field {index}")
        result = value.copy()
        old = value[index] if index in value or isinstance(value, Partial) else None
        result[index] = updated(old, rest, new)
        return result
    value = _as_array(EMPTY if value is None else value)
    if kind == "(" and not rest:
        return _deleted(value, index) if new is DELETE else _written(value, index, new)
    if value.size and not isinstance(value, CellArray if kind == "{" else Structs):
        raise ValueError(f"a {kind_of(value)} cannot be indexed in this way")
    inner = updated(_element(value, index) if rest else None, rest, new)
    return _written(value, index, cell([inner]) if kind == "{" else inner)


def _element(value: np.ndarray, subscripts: Sequence[Any]) -> Any:
    """The content of one cell or structure, or None beyond the array's end."""
    shape = extents(value.shape, len(subscripts))
    chosen = [_positions(i, n, grows=True) for i, n in zip(subscripts, shape, strict=True)]
    if any(found.size != 1 for found in chosen):
        raise ValueError("one element is needed here")
    inside = all(found[0] < n for found, n in zip(chosen, shape, strict=True))
    return _picked(value, subscripts).item() if inside else None


def _common(values: Sequence[np.ndarray]) -> tuple[list[np.ndarray], type]:
    """Arrays of one kind, and that kind."""
    if any(isinstance(x, Structs) for x in values):
        if not all(isinstance(x, Structs) or not x.size for x in values):
            raise ValueError("structures cannot be joined with other values")
        return [x.astype(object) for x in values], Structs
    if any(isinstance(x, CellArray) for x in values):
        return [
            x if isinstance(x, CellArray) or not x.size else cell([x]) for x in values
        ], CellArray
    return list(values), np.ndarray


def _written(value: np.ndarray, subscripts: Sequence[Any], new: Any) -> Any:
    if isinstance(new, Unknown):
        if not is_number(value) or value.size > limits.FORMULAS:
            known(new)
        new = objects([new])
    if isinstance(value, CellArray) and not isinstance(new, CellArray):
        new = cell([new])
    new = _as_array(new)
    if isinstance(new, CellArray) and value.size and not isinstance(value, CellArray):
        raise ValueError("a cell cannot be put in an array of numbers")
    (value, new), kind = _common([value, new])
    if value.size and is_text(value) != is_text(new):
        value, new = numbers(value), numbers(new)
    dtype = np.result_type(value, new) if value.size else new.dtype
    shape = extents(value.shape, len(subscripts))
    chosen = [_positions(i, n, grows=True) for i, n in zip(subscripts, shape, strict=True)]
    if value.shape == (0, 0) and len(subscripts) > 1:  # a colon takes its length from the right
        spread = [k for k, i in enumerate(subscripts) if is_colon(i) or len(chosen[k]) != 1]
        sizes = new.shape if len(spread) >= new.ndim else [n for n in new.shape if n != 1]
        for place, k in enumerate(spread):
            if is_colon(subscripts[k]):
                chosen[k] = np.arange(sizes[place] if place < len(sizes) else 1)
    counts = [len(found) for found in chosen]
    lengths = ([n for n in sizes if n != 1] for sizes in (counts, new.shape))
    fits = new.size == counts[0] if len(counts) == 1 else next(lengths) == next(lengths)
    if not (fits or new.size == 1):
        raise ValueError("the two sides of this assignment have different sizes")
    grown = tuple(max(n, int(x.max(initial=-1)) + 1) for x, n in zip(chosen, shape, strict=True))
    final = value.shape if grown == shape else grown
    if len(grown) == 1 and grown != shape:
        if value.ndim > 2 or (value.size and 1 not in value.shape):
            raise ValueError("a matrix cannot grow along one index")
        final = (*grown, 1) if value.shape[1] == 1 != len(value) else (1, *grown)
    elif grown != shape and value.ndim > len(grown):
        raise ValueError("an array cannot grow along fewer indices than it has")
    require_room(*grown, most=limits.ITEMS if dtype == np.dtype(object) else None)
    require_room(*counts)
    result = np.zeros(grown, dtype, order="F")
    if dtype == np.dtype(object):
        result.fill(EMPTY if kind is CellArray else {} if kind is Structs else 0.0)
    if value.size:
        result[tuple(map(slice, shape))] = value.reshape(shape, order="F")
    result[np.ix_(*chosen)] = new.reshape(counts if fits else [1] * len(counts), order="F")
    result = result.reshape(final, order="F")
    return _same_fields(result) if kind is Structs else _as_value(result.view(kind))


def _same_fields(items: np.ndarray) -> Any:
    if items.size == 1:
        return items.item()
    blank = {name: EMPTY for item in items.flat for name in item}
    require_room(items.size, len(blank), most=limits.ITEMS)
    if any(isinstance(item, Partial) for item in items.flat):
        raise unknown("Dynare's structures cannot be put in an array.")
    return structs([blank | item for item in items.ravel("F")], items.shape)


def _deleted(value: np.ndarray, subscripts: Sequence[Any]) -> Any:
    shape = extents(value.shape, len(subscripts))
    chosen = [_positions(*pair) for pair in zip(subscripts, shape, strict=True)]
    if len(chosen) == 1:
        kept = np.delete(value.ravel("F"), chosen[0])
        is_column = value.shape[1] == 1 != len(value)
        return _as_value(kept[:, None] if is_column else kept[None]) if chosen[0].size else value
    partial = [k for k, found in enumerate(chosen) if len(np.unique(found)) < shape[k]]
    if len(partial) > 1:
        raise ValueError("only whole rows or columns can be deleted")
    axis = partial[0] if partial else int(np.argmin([*map(is_colon, subscripts)]))
    return _as_value(np.delete(value.reshape(shape, order="F"), chosen[axis], axis))


def joined(values: Sequence[Any], axis: int) -> Any:
    """`[a; b]` for the axis 0, and `[a, b]` for 1."""
    if len(values) == 1:
        return values[0]
    if any(isinstance(x, CellArray) for x in values):
        values = [x if isinstance(x, np.ndarray) else cell([known(x)]) for x in values]
    arrays, kind = _common([*map(_as_array, values)])
    if kind is np.ndarray and any(map(is_text, arrays)):
        arrays = [x if is_text(x) else as_text(x) for x in arrays]
    filled = [x for x in arrays if x.size]
    if not filled:
        return next((x for x in arrays if x.shape != (0, 0)), arrays[0] if arrays else EMPTY)
    most = min(_most(x) if not is_text(x) else limits.ITEMS for x in filled)
    require_room(sum(x.size for x in filled), most=most)
    count = max(axis + 1, *(x.ndim for x in filled))
    filled = [x.reshape(extents(x.shape, count)) for x in filled]
    if len({x.shape[:axis] + x.shape[axis + 1 :] for x in filled}) > 1:
        raise ValueError("the parts of this matrix have different lengths")
    result = np.concatenate(filled, axis)
    return _same_fields(result) if kind is Structs else _as_value(result.view(kind))


def as_text(codes: np.ndarray) -> np.ndarray:
    codes = numbers(codes)
    if codes.dtype.kind != "f" or not ((codes >= 0) & (codes < 0xD800)).all():
        raise ValueError("these numbers are not characters")
    return array(codes.astype("<u4").view("<U1"))
