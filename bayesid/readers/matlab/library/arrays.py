"""Making, reshaping and asking about arrays, cells and structures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from bayesid.readers.mat_files import (
    CellArray,
    Structs,
    cell,
    chars,
    is_text,
    objects,
    structs,
    texts,
)
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.indexing import extents, joined, parts
from bayesid.readers.matlab.library.table import builtin, builtins
from bayesid.readers.matlab.operators import as_condition, binary, unary
from bayesid.readers.matlab.tracing import Traced, untraced
from bayesid.readers.matlab.values import (
    EMPTY,
    Partial,
    array,
    integer,
    is_mixed,
    is_number,
    kind_of,
    known,
    number,
    numbers,
    require_room,
    shape_of,
    text,
)

_ZERO, _ONE = array(0.0), array(1.0)


def _sizes(arguments: Any, most: int | None = None) -> tuple[int, ...]:
    """The shape in `zeros(n)`, `zeros(m, n)` or `zeros([m n])`."""
    given = [x for x in arguments if not is_text(x)]
    require_room(sum(numbers(x).size for x in given), most=30)
    sizes = [max(0, integer(array(n))) for x in given for n in numbers(x).flat] or [1]
    require_room(*(shape := tuple(sizes * 2 if len(sizes) == 1 else sizes)), most=most)
    return shape


for _names, _filler in {
    **{"zeros": 0.0, "ones": 1.0, "NaN nan NA": math.nan, "Inf inf": math.inf},
    **{"true": True, "false": False, "realmax": np.finfo(float).max},
    **{"realmin": np.finfo(float).tiny},
}.items():
    builtin(_names, is_constant=True)(lambda *sizes, x=_filler: np.full(_sizes(sizes), x))
builtin("eye speye")(lambda *sizes: np.eye(_sizes(sizes)[0], _sizes(sizes)[1]))
builtin("eps", is_constant=True)(lambda x=_ONE: np.spacing(np.abs(numbers(x))))


@builtin("pi", "special", is_constant=True)
def _pi(run: Any, arguments: list[Any], count: int) -> Any:
    if arguments:
        raise ValueError("pi takes no arguments")
    return Traced(math.pi, sp.pi) if run.tracer.exact and not run.searching else math.pi


@builtin("size", "special")
def _size(run: Any, arguments: list[Any], count: int) -> Any:
    shape = shape_of(arguments[0])
    if len(arguments) == 2:
        axis = integer(run.plain(arguments[1]))
        return dict(enumerate(shape, 1)).get(axis, 1)
    return extents(shape, count) if count > 1 else np.array(shape)


def _array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise TypeError
    return value


@builtin("reshape", "traces")
def _reshape(x: Any, *sizes: Any) -> np.ndarray:
    shape = [
        integer(array(n)) for size in sizes for n in (size.flat if numbers(size).size else [-1])
    ]
    return _array(x).reshape(shape, order="F")


@builtin("repmat", "traces")
def _repmat(x: Any, *sizes: Any) -> Any:
    counts = _sizes(sizes)
    x = objects([x]).view(Structs) if isinstance(x, dict) else _array(x)
    require_room(x.size, *counts, most=limits.ITEMS if x.dtype.kind in "OU" else None)
    count = max(x.ndim, len(counts))
    result = np.tile(x.reshape(extents(x.shape, count)), extents(counts, count))
    return result.item() if isinstance(result, Structs) and result.size == 1 else result


@builtin("diag", "traces")
def _diag(x: Any, offset: Any = _ZERO) -> np.ndarray:
    x, k = numbers(x), integer(offset)
    if 1 not in x.shape:
        return np.diagonal(x, k)[:, None]
    require_room(size := x.size + abs(k), size, most=limits.FORMULAS if is_mixed(x) else None)
    result, places = np.full((size, size), 0.0, x.dtype), np.arange(x.size)
    result[places + max(0, -k), places + max(0, k)] = x.ravel()
    return result


@builtin("blkdiag", "traces")
def _blkdiag(*blocks: Any) -> np.ndarray:
    blocks = tuple(map(numbers, blocks))
    require_room(*(shape := [sum(x.shape[k] for x in blocks) for k in (0, 1)]))
    result, row, column = np.full(shape, 0.0, np.result_type(*blocks)), 0, 0
    for x in blocks:
        result[row : (row := row + len(x)), column : (column := column + x.shape[1])] = x
    return result


def _triangle(keep: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda x, k=_ZERO: np.where(keep(np.ones(numbers(x).shape, bool), integer(k)), x, 0.0)


@builtin("linspace", "traces")
def _linspace(first: Any, last: Any, count: Any = None) -> np.ndarray:
    require_room(size := 100 if count is None else integer(count))
    weights = np.linspace(0, 1, size)[None] if size > 1 else np.ones((1, size))
    return binary("+", binary(".*", first, 1 - weights), binary(".*", last, weights))


def _like(found: np.ndarray, model: np.ndarray) -> np.ndarray:
    """A row if the model is one, and else a column."""
    return found[None] if len(model) == 1 else found[:, None]


@builtin("find", "special")
def _find(run: Any, arguments: list[Any], count: int) -> Any:
    x, *options = map(run.plain, arguments)
    found = np.flatnonzero(numbers(x).ravel("F"))
    if options:
        most = integer(options[0])
        found = found[-most:] if options[1:] and text(options[1]) == "last" else found[:most]
    if count < 2:
        return _like(found + 1, x) if found.size or x.size > 1 else EMPTY
    rows, columns = np.unravel_index(found, extents(x.shape, 2), order="F")
    return _like(rows + 1, x), _like(columns + 1, x), _like(x.ravel("F")[found], x)


def _keys(x: Any) -> np.ndarray:
    """Numbers or texts as an array that NumPy can sort and search."""
    if isinstance(x, CellArray):
        return np.array(texts(x), str).reshape(x.shape, order="F")
    return np.array([[text(x)]]) if is_text(x) else numbers(x)


def _from_keys(keys: np.ndarray) -> np.ndarray:
    return cell(map(chars, keys.ravel("F")), keys.shape) if is_text(keys) else keys


@builtin("sort")
def _sort(x: Any, *options: Any) -> Any:
    keys = numbers(x) if is_text(x) else _keys(x)
    if np.iscomplexobj(keys):  # MATLAB orders by modulus and then by angle, and NumPy by parts
        keys = np.abs(keys) + 1j * np.angle(keys)
    axes = [integer(option) - 1 for option in options if not is_text(option)]
    axis = axes[0] if axes else int(len(keys) == 1)
    order = np.argsort(keys, axis, kind="stable")
    if any(is_text(option) and text(option) == "descend" for option in options):
        reverse = np.argsort(np.flip(keys, axis), axis, kind="stable")
        order = keys.shape[axis] - 1 - np.flip(reverse, axis)
    return np.take_along_axis(x, order, axis), order + 1


@builtin("ismember")
def _ismember(x: Any, among: Any) -> Any:
    if is_text(x) and is_text(among):
        x, among = numbers(x), numbers(among)
    wanted, pool = _keys(x), _keys(among).ravel("F").tolist()
    require_room(wanted.size + len(pool), most=limits.ITEMS)
    places = {key: place for place, key in reversed(list(enumerate(pool, 1)))}
    found = np.array([places.get(key, 0) for key in wanted.ravel().tolist()], float)
    return found.reshape(wanted.shape) > 0, found.reshape(wanted.shape)


def _set_operation(function: Callable[..., np.ndarray], count: int) -> Callable[..., np.ndarray]:
    def operation(*sets: Any) -> np.ndarray:
        if len(sets) != count or all(map(is_text, sets)):
            raise TypeError
        keys = [*map(_keys, sets)]
        return _from_keys(_like(function(*(x.ravel() for x in keys)), keys[0]))

    return operation


@builtin("isequal", "special")
def _isequal(run: Any, arguments: list[Any], count: int) -> bool:
    def equal(a: Any, b: Any) -> bool:
        run.spend_on(a)
        if shape_of(a) != shape_of(b):
            return False
        if isinstance(a, dict) and isinstance(b, dict):
            return {*_fields(a)} == {*_fields(b)} and all(equal(a[k], b[k]) for k in a)
        if isinstance(a, CellArray | Structs) and isinstance(b, CellArray | Structs):
            return all(map(equal, a.flat, b.flat))
        if type(a) is not np.ndarray or type(b) is not np.ndarray:
            return a is b
        return not a.size or run.truth(binary("==", a, b))

    return all(equal(arguments[0], other) for other in arguments[1:])


def _fields(value: Any) -> list[str]:
    if isinstance(value, Partial):
        known(value["(any other field)"])
    if not isinstance(value, dict | Structs):
        raise TypeError
    return list(value if isinstance(value, dict) else next(value.flat, ()))


@builtin("isfield", "traces")
def _isfield(value: Any, names: Any) -> Any:
    if isinstance(names, CellArray):
        return np.array([_isfield(value, name) for name in names.flat]).reshape(names.shape)
    if isinstance(value, Partial):
        return known(value[text(names)]) is not None
    return isinstance(value, dict | Structs) and text(names) in _fields(value)


@builtin("struct", "lenient")
def _struct(run: Any, arguments: list[Any], count: int) -> Any:
    fields = dict(zip(map(text, arguments[::2]), arguments[1::2], strict=True))
    spread = {name: x for name, x in fields.items() if isinstance(x, CellArray)}
    (shape,) = {x.shape for x in spread.values() if x.size != 1} or {(1, 1)}
    columns = {name: np.broadcast_to(x, shape).ravel("F") for name, x in spread.items()}
    require_room(*shape, len(fields), most=limits.ITEMS)
    items = [fields | {k: x[i] for k, x in columns.items()} for i in range(math.prod(shape))]
    return structs(items, shape)


def _structure(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TypeError
    return {name: value[name] for name in _fields(value)}


def _cells(value: Any) -> CellArray:
    if not isinstance(value, CellArray):
        raise TypeError
    return value


def _cell2mat(cells: Any) -> Any:
    return cells if is_text(cells) else joined([joined([*row], 1) for row in _cells(cells)], 0)


def _num2cell(x: Any) -> CellArray:
    require_room(numbers(x).size, most=limits.ITEMS)
    return cell((objects([n]) if is_mixed(x) else array(n) for n in x.ravel("F")), x.shape)


def _test(function: Callable[[np.ndarray], Any]) -> Callable[[Any], Any]:
    """A question that the numbers at the model's point answer."""
    return lambda x: function(untraced(numbers(x)))


def _is_real(x: Any) -> bool:
    if is_mixed(x):  # where MATLAB has a complex number, a formula gives NaN
        return not np.isnan(untraced(numbers(x))).any()
    return type(x) is np.ndarray and not np.iscomplex(x).any()


def _flip(x: Any, dimension: Any = None) -> np.ndarray:
    return np.flip(_array(x), int(len(x) == 1) if dimension is None else integer(dimension) - 1)


def _circshift(x: Any, steps: Any, dimension: Any = None) -> np.ndarray:
    axis = int(len(_array(x)) == 1) if dimension is None else integer(dimension) - 1
    return np.roll(x, integer(steps), axis)


def _squeeze(x: Any) -> np.ndarray:
    kept = [size for size in _array(x).shape if size != 1]
    return x if x.ndim == 2 else x.reshape([*kept, 1, 1][: max(2, len(kept))])


def _permute(x: Any, order: Any) -> np.ndarray:
    axes = [integer(array(k)) - 1 for k in numbers(order).flat]
    return _array(x).reshape(extents(x.shape, len(axes))).transpose(axes)


def _toeplitz(column: Any, row: Any = None) -> np.ndarray:
    column, row = numbers(column).ravel(), numbers(column if row is None else row).ravel()
    require_room(column.size, row.size)
    return linalg.toeplitz(column, row)


def _meshgrid(x: Any, y: Any = None) -> tuple[np.ndarray, ...]:
    x, y = numbers(x).ravel(), numbers(x if y is None else y).ravel()
    require_room(x.size, y.size)
    return tuple(np.meshgrid(x, y))


def _without_missing(x: Any) -> np.ndarray:
    return x[~np.isnan(x)][None] if len(numbers(x)) == 1 else x[~np.isnan(x).any(axis=1)]


def _cat(dimension: Any, *values: Any) -> Any:
    if not 1 <= number(dimension) <= 10:
        raise TypeError
    return joined(values, integer(dimension) - 1)


builtins(
    "plain",
    {
        "cell": lambda *n: cell([EMPTY] * math.prod(s := _sizes(n, limits.ITEMS)), s),
        "nnz": lambda x: np.count_nonzero(numbers(x)),
        "nonzeros": lambda x: numbers(x).T[x.T != 0][:, None],
        "rmmissing": _without_missing,
        "toeplitz": _toeplitz,
        "meshgrid": _meshgrid,
        "logspace": lambda a, b, count=None: 10 ** _linspace(a, b, count or array(50)),
        "unique": _set_operation(np.unique, 1),
        "union": _set_operation(np.union1d, 2),
        "intersect": _set_operation(np.intersect1d, 2),
        "setdiff": _set_operation(np.setdiff1d, 2),
    },
)
builtins(
    "traces",
    {
        "numel": lambda x: math.prod(shape_of(x)),
        "length": lambda x: max(shape_of(x)) * all(shape_of(x)),
        "ndims": lambda x: len(shape_of(x)),
        "rows height": lambda x: shape_of(x)[0],
        "columns width": lambda x: shape_of(x)[1],
        "isempty": lambda x: not all(shape_of(x)),
        "isscalar": lambda x: shape_of(x) == (1, 1),
        "isvector": lambda x: 1 in shape_of(x),
        "isrow": lambda x: shape_of(x)[0] == 1,
        "iscolumn": lambda x: shape_of(x)[1] == 1,
        "isnan": _test(np.isnan),
        "isinf": _test(np.isinf),
        "isfinite": _test(np.isfinite),
        "isreal": _is_real,
        "isnumeric isfloat": lambda x: is_number(x) and kind_of(x) == "double",
        "islogical": lambda x: kind_of(x) == "logical",
        "ischar": is_text,
        "iscell": lambda x: isinstance(x, CellArray),
        "iscellstr": lambda x: isinstance(x, CellArray) and all(map(is_text, x.flat)),
        "isstruct": lambda x: kind_of(x) == "struct",
        "class": lambda x: chars(kind_of(x)),
        "isa": lambda x, kind: kind_of(x) == text(kind).replace("numeric", "double"),
        "double": numbers,
        "logical": as_condition,
        "full sparse": lambda x: x,
        "transpose": lambda x: unary(".'", x),
        "ctranspose": lambda x: unary("'", x),
        "vec": lambda x: _array(x).reshape(-1, 1, order="F"),
        "flip": _flip,
        "circshift": _circshift,
        "flipud": lambda x: _array(x)[::-1],
        "fliplr": lambda x: _array(x)[:, ::-1],
        "rot90": lambda x, turns=_ONE: np.rot90(_array(x), integer(turns)),
        "permute": _permute,
        "squeeze": _squeeze,
        "tril": _triangle(np.tril),
        "triu": _triangle(np.triu),
        "vertcat": lambda *values: joined(values, 0),
        "horzcat": lambda *values: joined(values, 1),
        "cat": _cat,
        "cell2mat": _cell2mat,
        "num2cell": _num2cell,
        "fieldnames": lambda x: cell(map(chars, _fields(x))).T,
        "struct2cell": lambda x: cell(_structure(x).values()).T,
        "cell2struct": lambda values, names, _=None: dict(
            zip(texts(names), _cells(values).flat, strict=True)
        ),
        "struct2array": lambda x: joined([*_structure(x).values()], 1),
        "getfield": lambda x, name: parts(x, (".", text(name))),
        "setfield": lambda x, name, value: _structure(x) | {text(name): value},
        "rmfield": lambda x, names: {
            name: value for name, value in _structure(x).items() if name not in texts(names)
        },
    },
)
