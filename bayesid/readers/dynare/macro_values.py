"""The macro language's values, and what its operators and functions do to them.

Booleans, reals, strings, tuples and arrays are Python's bool, float, str, tuple and list. A misuse
raises `TypeError`, `ValueError` or `ArithmeticError`, which the caller reports with its place.
"""

import math
import operator
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

type Spend = Callable[[float], None]

_KINDS = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}
_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


def real(value: Any) -> float:
    if not isinstance(value, float | bool):
        raise TypeError(f"a number is needed in place of this {_KINDS[type(value)]}")
    return float(value)


def sequence(value: Any) -> Any:
    if not isinstance(value, str | tuple | list):
        raise TypeError(f"an array is needed in place of this {_KINDS[type(value)]}")
    return value


def shown(value: Any) -> str:
    """The text that `@{value}` expands to."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    if isinstance(value, str):
        return value
    items = ", ".join(map(shown, value))
    return f"[{items}]" if isinstance(value, list) else f"({items})"


def prefix(sign: str, value: Any) -> Any:
    cast = sign.strip("() \t")
    if cast == "string":
        return shown(value)
    if cast in ("tuple", "array"):
        items = value if isinstance(value, tuple | list) else [value]
        return tuple(items) if cast == "tuple" else list(items)
    if cast in ("bool", "real"):
        if isinstance(value, tuple | list) and len(value) == 1:
            return prefix(sign, value[0])
        if isinstance(value, str):
            value = float({"true": "1", "false": "0"}.get(value.lower(), value))
        return bool(real(value)) if cast == "bool" else real(value)
    number = real(value)
    return not number if sign == "!" else -number if sign == "-" else +number


def combine(sign: str, left: Any, right: Any, spend: Spend) -> Any:
    if sign in ("==", "!="):
        # Dynare holds values of different types unequal, even true and 1.
        return (type(left) is type(right) and left == right) == (sign == "==")
    match left, right:
        case float() | bool(), float() | bool() if sign not in "|&":
            return (_ORDERS | _ARITHMETIC)[sign](float(left), float(right))
        case str(), str() if sign == "+" or sign in _ORDERS:
            return (_ORDERS | _ARITHMETIC)[sign](left, right)
        case list(), list() if sign == "+":
            return left + right
        case list(), list() if sign in "-|&*":
            spend(len(left) * len(right) / (1 if sign == "*" else 50))
            return _set_operation(sign, left, right)
        case list(), float() if sign == "^":
            spend(right)
            product = left
            for _ in range(int(right) - 1):
                spend(len(product) * right / 10)
                product = combine("*", product, left, spend)
            return product
    raise TypeError(f"{sign} cannot join this {_KINDS[type(left)]} and {_KINDS[type(right)]}")


def _set_operation(sign: str, left: list, right: list) -> list:
    if sign == "-":
        return [item for item in left if item not in right]
    if sign == "&":
        return [item for item in right if item in left]
    if sign == "|":
        return left + [x for i, x in enumerate(right) if x not in left and x not in right[:i]]
    lefts, rights = ([x if isinstance(x, tuple) else (x,) for x in side] for side in (left, right))
    return [a + b for a in lefts for b in rights]


def span_of(first: float, step: float, last: float, spend: Spend) -> list[float]:
    count = max(0, math.floor((last - first) / step + 1e-10) + 1)
    spend(count)
    return [first + i * step for i in range(count)]


def pick(container: Any, indices: list[Any]) -> Any:
    positions = [real(i) for index in indices for i in prefix("(array)", index)]
    for position in positions:
        if not (position.is_integer() and 1 <= position <= len(sequence(container))):
            raise ValueError(f"the index {position:g} is outside 1 to {len(sequence(container))}")
    items = [container[int(position) - 1] for position in positions]
    if isinstance(container, str):
        return "".join(items)
    return items[0] if len(items) == 1 else items


def _of_reals(function: Callable[..., Any]) -> Callable[..., float]:
    return lambda *arguments: float(function(*map(real, arguments)))


def _is(kind: type) -> Callable[[Any], bool]:
    return lambda value: type(value) is kind


_IN_MATH = (
    "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_reals(getattr(math, name)) for name in _IN_MATH.split()},
    **{f"is{name}": _is(kind) for kind, name in _KINDS.items()},  # type: ignore[misc]
    "ln": _of_reals(math.log),
    "min": _of_reals(min),
    "max": _of_reals(max),
    "abs": _of_reals(abs),
    "mod": _of_reals(math.fmod),
    "sign": _of_reals(lambda x: (x > 0) - (x < 0)),
    "round": _of_reals(lambda x: math.trunc(x + math.copysign(0.5, x))),
    "normpdf": _of_reals(lambda x, mean=0, sd=1: NormalDist(mean, sd).pdf(x)),
    "normcdf": _of_reals(lambda x, mean=0, sd=1: NormalDist(mean, sd).cdf(x)),
    "length": lambda value: float(len(sequence(value))),
    "isempty": lambda value: not sequence(value),
    "sum": lambda value: float(sum(map(real, sequence(value)))),
}
