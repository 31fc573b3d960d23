"""The array expressions that MATLAB data scripts use, computed with NumPy."""

import math
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from lark import Lark, LarkError

_MOST_NUMBERS = 20_000_000
_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal},
    **{"&": np.logical_and, "|": np.logical_or},
}
_CONSTANTS = {"NaN": math.nan, "nan": math.nan, "NA": math.nan, "Inf": math.inf, "pi": math.pi}


def _along(x: np.ndarray) -> int:
    return int(x.shape[0] == 1)


def _mean(x: np.ndarray) -> np.ndarray:
    return x.mean(axis=_along(x), keepdims=True)


_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "transpose": np.transpose, "mean": _mean},
    "demean": lambda x: x - _mean(x),
    "diff": lambda x: np.diff(x, axis=_along(x)),
}


def evaluate(text: str, lookup: Callable[[str], np.ndarray | None]) -> np.ndarray:
    """The value, with two dimensions. Raises `ValueError` for what is not understood."""
    literals: dict[str, np.ndarray] = {}

    def find(name: str) -> np.ndarray | None:
        return literals[name] if name in literals else lookup(name)

    def keep(match: re.Match[str]) -> str:
        literals[f"_{len(literals)}"] = _literal(match[1], find)
        return f"_{len(literals) - 1}"

    try:
        for _ in range(3):
            text = re.sub(r"\[([^\[\]]*)\]", keep, text)
        with np.errstate(all="ignore"):
            return _value(_parser().parse(text), find, None)
    except (LarkError, IndexError, OverflowError, RecursionError) as error:
        raise ValueError(text) from error


def _literal(text: str, find: Callable[[str], np.ndarray | None]) -> np.ndarray:
    text = re.sub(r"\s+(?=[-+]\s|[*/:^])|(?<=[-+*/:^])\s+", "", text)
    rows = [row.split() for row in re.split(r"[;\n]", text.replace(",", " ")) if row.strip()]
    try:
        return np.array(rows, dtype=float, ndmin=2)
    except ValueError:
        blocks = [[evaluate(word, find) for word in row] for row in rows]
        _require_small(sum(block.size for row in blocks for block in row))
        return np.block(blocks)


def _value(tree: Any, find: Callable[[str], np.ndarray | None], end: int | None) -> np.ndarray:
    parts = tree.children

    def value(node: Any) -> np.ndarray:
        return _value(node, find, end)

    match tree.data:
        case "number":
            return np.array([[float(parts[0])]])
        case "name":
            known = end if parts[0] == "end" else find(parts[0])
            if known is None and parts[0] not in _CONSTANTS:
                raise ValueError(parts[0])
            return np.atleast_2d(_CONSTANTS[parts[0]] if known is None else known)
        case "call" if (array := find(parts[0])) is not None:
            return _indexed(array, parts[1:], find)
        case "call" if parts[0] in _FUNCTIONS and len(parts) == 2:
            return _FUNCTIONS[parts[0]](value(parts[1]).astype(float))
        case "call" | "all":
            raise ValueError(tree.data)
        case "signed":
            return value(parts[-1]) * (-1.0) ** parts[:-1].count("-")
        case "turned":
            return value(parts[0]) if len(parts) % 2 else value(parts[0]).T
        case "range":
            first, *steps, last = (float(value(part).item()) for part in parts)
            (step,) = steps or [1.0]
            count = math.floor((last - first) / step + 1e-10) + 1 if step else 0
            _require_small(count)
            return first + step * np.arange(count)[None]
    result = value(parts[0])
    for sign, right in zip(parts[1::2], map(value, parts[2::2]), strict=True):
        scalars = (result.size == 1, right.size == 1)
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(sign, True):
            raise ValueError("matrix algebra")
        _require_small(math.prod(np.broadcast_shapes(result.shape, right.shape)))
        result = _OPERATORS[sign.lstrip(".")](result.astype(float), right.astype(float))
    return result


def _indexed(array: np.ndarray, nodes: list[Any], find: Callable[[str], Any]) -> np.ndarray:
    def positions(node: Any, length: int) -> np.ndarray:
        if node.data == "all":
            return np.arange(length)
        index = _value(node, find, length).ravel("F")
        if index.dtype == bool:
            return np.flatnonzero(index)
        if (index < 1).any() or (index % 1).any():
            raise ValueError("index")
        return index.astype(int) - 1

    if len(nodes) == 1:
        picked = array.ravel("F")[positions(nodes[0], array.size)][None]
        return picked if len(array) == 1 and nodes[0].data != "all" else picked.T
    rows, columns = (positions(*pair) for pair in zip(nodes, array.shape, strict=True))
    _require_small(rows.size * columns.size)
    return array[np.ix_(rows, columns)]


def _require_small(size: int) -> None:
    if size > _MOST_NUMBERS:
        raise ValueError("too large")


@cache
def _parser() -> Lark:
    return Lark(Path(__file__).with_name("scripts.lark").read_text("utf-8"), parser="lalr")
