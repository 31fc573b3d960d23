"""Functions of text."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesid.readers.mat_files import CellArray, cell, chars, is_text, texts
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.indexing import as_text
from bayesid.readers.matlab.library.table import builtin, builtins
from bayesid.readers.matlab.values import (
    EMPTY,
    integer,
    is_number,
    known,
    number,
    numbers,
    require_room,
    text,
)

_ESCAPES = {"\\n": "\n", "\\t": "\t", "\\r": "\r", "\\\\": "\\", "%%": "%"}
_FORMAT = re.compile(r"(%%|\\.|%[-+ 0#]*\d{0,3}(?:\.\d{0,3})?l?[diufeEgGsc])")


def _made(*rows: str) -> np.ndarray:
    require_room(len(rows), max(map(len, rows), default=0), most=limits.ITEMS)
    return chars(*rows)


def _spelled(x: float, layout: str) -> str:
    if not math.isfinite(x):
        return "NaN" if math.isnan(x) else "Inf" if x > 0 else "-Inf"
    if layout[-1] in "diusc":
        if layout[-1] in "sc" and x.is_integer():
            return chr(int(x))
        return f"{layout[:-1]}d" % x if x.is_integer() else f"{layout[:-1]}e" % x
    return layout % x


@builtin("sprintf")
def formatted(layout: Any, *values: Any) -> np.ndarray:
    """The layout is repeated until the values are used up."""
    pieces = _FORMAT.split(text(layout))
    if any("%" in piece for piece in pieces[::2]):
        raise ValueError("this format is not known")
    require_room(sum(numbers(x).size for x in values), len(pieces), most=limits.ITEMS // 10)
    waiting: list[Any] = []
    for value in values:
        waiting += [text(value)] if is_text(value) else numbers(value).ravel("F").tolist()
    waiting.reverse()
    written: list[str] = []
    while True:
        before = len(waiting)
        for place, piece in enumerate(pieces):
            if place % 2 == 0 or piece[0] == "\\" or piece == "%%":
                written.append(_ESCAPES.get(piece, piece) if place % 2 else piece)
            elif not waiting:
                if before:
                    break
            elif isinstance(value := waiting.pop(), str):
                if piece[-1] not in "sc":
                    raise ValueError("text stands where the format has a number")
                written.append(f"{piece[:-1]}s" % value)
            else:
                written.append(_spelled(value, piece.replace("l", "")))
        if len(waiting) in (0, before):
            return _made("".join(written))


@builtin("num2str")
def _num2str(x: Any, precision: Any = None) -> np.ndarray:
    if is_text(x):
        return x
    if is_text(precision):
        return chars(text(formatted(precision, x)).strip())
    if not numbers(x).size:
        return chars()
    value = number(x)
    if precision is None and value.is_integer():
        return chars(f"{value:.0f}")
    size = math.floor(math.log10(abs(value))) if math.isfinite(value) and value else 0
    digits = min(16, max(size + 5, 5)) if precision is None else min(integer(precision), 99)
    return chars(_spelled(value, f"%.{digits}g"))


@builtin("mat2str")
def _mat2str(x: Any, precision: Any = None) -> np.ndarray:
    require_room(numbers(x).size, most=limits.FORMULAS)
    layout = f"%.{15 if precision is None else min(integer(precision), 99)}g"
    rows = ";".join(" ".join(_spelled(n, layout) for n in row) for row in numbers(x).tolist())
    return chars(rows if x.size == 1 else f"[{rows}]")


def _mapped(change: Callable[..., str]) -> Callable[..., Any]:
    """A function of one text, which also takes a cell array or a matrix of them."""

    def function(value: Any, *options: Any) -> Any:
        if isinstance(value, CellArray):
            return cell((function(x, *options) for x in value.ravel("F")), value.shape)
        rows = texts(value) if len(value) > 1 else [text(value)]
        return _made(*(change(row, *map(text, options)) for row in rows))

    return function


def _replaced(value: str, old: str, new: str) -> str:
    require_room(value.count(old) * len(new), most=limits.ITEMS)
    return value.replace(old, new) if old else value


def _compared(test: Callable[..., bool]) -> Callable[..., Any]:
    def function(a: Any, b: Any, *options: Any) -> Any:
        if isinstance(a, CellArray) or isinstance(b, CellArray):
            a, b = (
                x
                if isinstance(x, CellArray)
                else cell(map(chars, texts(x))).T
                if is_text(x) and len(x) > 1
                else cell([x])
                for x in (a, b)
            )
            if a.shape != b.shape and 1 not in (a.size, b.size):
                raise ValueError("these cell arrays have different sizes")
            return (
                np.frompyfunc(lambda x, y: function(x, y, *options), 2, 1)(a, b)
                .astype(bool)
                .view(np.ndarray)
            )
        if not (is_text(known(a)) and is_text(known(b))):
            return False
        return test("".join(a.flat), "".join(b.flat), *map(integer, options))

    return function


def _searched(test: Callable[[str, str], bool]) -> Callable[..., Any]:
    def function(value: Any, wanted: Any) -> Any:
        require_room(len(texts(value)), len(texts(wanted)), most=limits.ITEMS)
        found = [any(test(x, pattern) for pattern in texts(wanted)) for x in texts(value)]
        return np.reshape(
            found, value.shape if isinstance(value, CellArray) else (-1, 1), order="F"
        )

    return function


@builtin("strmatch")
def _strmatch(wanted: Any, among: Any, exact: Any = None) -> np.ndarray:
    (name,) = texts(wanted)
    rows = texts(among)
    found = [
        i for i, x in enumerate(rows, 1) if x == name or (exact is None and x.startswith(name))
    ]
    return np.array(found, float)[:, None]


@builtin("strfind")
def _strfind(value: Any, wanted: Any) -> Any:
    if isinstance(value, CellArray):
        return cell((_strfind(x, wanted) for x in value.ravel("F")), value.shape)
    found = [x.start() + 1 for x in re.finditer(f"(?={re.escape(text(wanted))})", text(value))]
    return np.array(found, float) if found else EMPTY


@builtin("strcat")
def _strcat(*values: Any) -> Any:
    shapes = [x.shape for x in values if isinstance(x, CellArray)]
    columns = [texts(x) for x in values]
    require_room(
        count := max(map(len, columns)),
        sum(max(map(len, x), default=0) for x in columns),
        most=limits.ITEMS,
    )
    rows = ["".join(x[i if len(x) > 1 else 0] for x in columns) for i in range(count)]
    return cell(map(chars, rows), max(shapes, key=math.prod)) if shapes else chars(*rows)


@builtin("char strvcat")
def _char(*values: Any) -> np.ndarray:
    if len(values) == 1 and not isinstance(values[0], CellArray):
        return as_text(values[0]) if is_number(values[0]) else values[0]
    return _made(*(row for value in values if np.size(value) for row in texts(value)))


@builtin("str2double")
def _str2double(value: Any) -> np.ndarray:
    def parsed(word: str) -> float:
        try:
            return float(word)
        except ValueError:
            if re.search(r"\d", word):  # MATLAB reads more spellings than Python
                raise
            return math.nan

    found = [*map(parsed, texts(value))]
    return np.reshape(found, value.shape if isinstance(value, CellArray) else (-1, 1), order="F")


@builtin("strsplit")
def _strsplit(value: Any, separator: Any = None) -> CellArray:
    mark = " " if separator is None else text(formatted(separator))
    return cell(map(chars, re.split(f"(?:{re.escape(mark)})+", text(value))))


@builtin("strjoin")
def _strjoin(values: Any, separator: Any = None) -> np.ndarray:
    mark = " " if separator is None else text(formatted(separator))
    require_room(len(mark), len(texts(values)), most=limits.ITEMS)
    return _made(mark.join(texts(values)))


builtins(
    "plain",
    {
        "int2str": lambda x: chars(
            _spelled(math.trunc(number(x) + math.copysign(0.5, number(x))) + 0.0, "%d")
        ),
        "deblank": _mapped(str.rstrip),
        "strtrim": _mapped(str.strip),
        "lower": _mapped(str.lower),
        "upper": _mapped(str.upper),
        "strrep": _mapped(_replaced),
        "cellstr": lambda x: x if isinstance(x, CellArray) else cell(map(chars, texts(x))).T,
        "strcmp": _compared(lambda a, b: a == b),
        "strcmpi": _compared(lambda a, b: a.lower() == b.lower()),
        "strncmp": _compared(lambda a, b, n: a[:n] == b[:n] and len(a) >= n),
        "contains": _searched(lambda x, part: part in x),
        "startsWith": _searched(str.startswith),
        "endsWith": _searched(str.endswith),
        "filesep": lambda: chars("/"),
        "fullfile": lambda *names: _made("/".join(filter(None, map(text, names)))),
    },
)
