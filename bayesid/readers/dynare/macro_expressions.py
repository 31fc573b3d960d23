"""The macro language's values and expressions, evaluated within a budget of steps.

Booleans, reals, strings, tuples and arrays are Python's bool, float, str, tuple and list. A misuse
raises `TypeError`, `ValueError` or `ArithmeticError`, which is reported with its place.
"""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

from bayesid.errors import InputError
from bayesid.model import limits
from bayesid.model.source import Grammar, Span

GRAMMAR = Grammar(Path(__file__).with_name("macros.lark"), ("value", "define", "loop"))
#: Loop passes and operations that the macro processor may spend.
MOST_STEPS = 1_000_000

type Spend = Callable[[float], None]

_KINDS = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}
_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else a * math.copysign(math.inf, b),
    "^": math.pow,
}
_CONSTANTS = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}


class Environment:
    """The macro variables and functions, and what is left of the budget."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.functions: dict[str, tuple[list[str], Span, Any]] = {}
        #: The names that the file has asked for.
        self.asked: set[str] = set()
        self.steps_left: float = MOST_STEPS

    def is_defined(self, name: str) -> bool:
        self.asked.add(name)
        return name in self.variables or name in self.functions

    def at(self, span: Span) -> "MacroEvaluator":
        return MacroEvaluator(self, span, self.variables)


@dataclass(frozen=True)
class MacroEvaluator:
    environment: Environment
    span: Span
    scope: MutableMapping[str, Any]
    depth: int = 0

    def spend(self, steps: float) -> None:
        self.environment.steps_left -= abs(steps)
        if not self.environment.steps_left >= 0:
            raise self.span.error(
                f"the macros take more than the limit of {MOST_STEPS:,} steps.",
                "shorten the loops and arrays.",
            )

    def value(self, tree: Any) -> Any:
        self.spend(1)
        try:
            return self._weighed(self._compute(tree))
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise self.span.error(
                f"this macro expression cannot be computed: {error}.", "check its values.", tree
            ) from None

    def holds(self, tree: Any) -> bool:
        value = self.value(tree)
        if not isinstance(value, bool | float):
            raise self.span.error(
                "a condition must be true, false or a number.", "compare it with `==`.", tree
            )
        return bool(value)

    def passes(self, targets: list[str], items: Any, condition: Any) -> Iterator[Any]:
        """Bind the targets to each item in turn, and yield those that meet the condition."""
        array = self.value(items)
        if not isinstance(array, list):
            raise self.span.error("a loop needs an array.", "write 1:3 or [1, 2, 3].", items)
        for item in array:
            self.spend(1)
            parts = item if len(targets) > 1 else (item,)
            if not (isinstance(parts, tuple) and len(parts) == len(targets)):
                raise self.span.error(
                    f"each item must be a tuple of {len(targets)}.", "check the array.", items
                )
            self.scope.update(zip(targets, parts, strict=True))
            if condition is None or self.holds(condition):
                yield item

    def _weighed(self, value: Any) -> Any:
        """Charges for a value's size, so that repeated doubling meets the limit."""
        if isinstance(value, str | tuple | list):
            self.spend(1 + len(value) / 20)
            for item in () if isinstance(value, str) else value:
                self._weighed(item)
        return value

    def _compute(self, tree: Any) -> Any:
        parts = tree.children
        match tree.data:
            case "number":
                return float(parts[0].lower().replace("d", "e"))
            case "string":
                return str(parts[0][1:-1])
            case "name":
                return self._variable(parts[0])
            case "call":
                return self._call(parts[0], parts[1:])
            case "array":
                return [self.value(part) for part in parts]
            case "tuple":
                return tuple(self.value(part) for part in parts)
            case "indexed":
                return pick(self.value(parts[0]), [self.value(part) for part in parts[1:]])
            case "mapping" | "selection":
                return self._comprehension(tree)  # as in Dynare, its variable outlives it
            case "expression":
                return any(self.holds(part) for part in parts[::2])
            case "conjunction":
                return all(self.holds(part) for part in parts[::2])
            case "membership":
                return self.value(parts[0]) in sequence(self.value(parts[1]))
            case "range":
                first, *step, last = [real(self.value(part)) for part in parts]
                return span_of(first, step[0] if step else 1.0, last, self.spend)
            case "prefixed":
                value = self.value(parts[-1])
                for sign in parts[-2::-1]:
                    value = prefix(str(sign), value)
                return value
        value = self.value(parts[0])
        for sign, part in zip(parts[1::2], parts[2::2], strict=True):
            value = combine(str(sign), value, self.value(part), self.spend)
        return value

    def _variable(self, name: Any) -> Any:
        self.environment.asked.add(name)
        if name in self.scope:
            return self.scope[name]
        if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        raise self.span.error(
            f"the macro variable {name} is not defined.",
            f"add `@#define {name} = VALUE` above, or pass --define {name}=VALUE.",
            name,
        )

    def _call(self, name: Any, arguments: list[Any]) -> Any:
        if name == "defined" and [tree.data for tree in arguments] == ["name"]:
            return self.environment.is_defined(arguments[0].children[0])
        given = [self.value(tree) for tree in arguments]
        if name in self.environment.functions:
            parameters, span, body = self.environment.functions[name]
            if len(given) != len(parameters):
                raise TypeError(f"{name} takes {len(parameters)} arguments")
            # A function sees the file's variables, and not its caller's arguments.
            outside = replace(self, scope=self.environment.variables)
            inside = outside._inside(dict(zip(parameters, given, strict=True)))
            return replace(inside, span=span).value(body)
        if name.lower() not in FUNCTIONS:
            raise ValueError(f"no macro function is named {name}")
        return FUNCTIONS[name.lower()](*given)

    def _inside(self, variables: dict[str, Any]) -> "MacroEvaluator":
        if self.depth >= limits.NESTING:
            raise self.span.error(
                f"macro calls are nested deeper than the limit of {limits.NESTING}.",
                "check for a function that calls itself without end.",
            )
        return replace(self, scope=ChainMap(variables, self.scope), depth=self.depth + 1)

    def _comprehension(self, tree: Any) -> list[Any]:
        first, second = tree.children
        if tree.data == "mapping":
            targets, items, condition = second.children
            return [self.value(first) for _ in self.passes(targets.children, items, condition)]
        if first.data == "membership":
            target, items = first.children
            names = target.children if target.data == "tuple" else [target]
            if names and all(name.data == "name" for name in names):
                return list(self.passes([name.children[0] for name in names], items, second))
        raise ValueError("`when` must follow `NAME in ARRAY`")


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
    count = max(0, math.floor((last - first) / step + 1e-10) + 1) if step else 0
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


_IN_MATH = "exp log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_reals(getattr(math, name)) for name in _IN_MATH.split()},
    **{f"is{name}": _is(kind) for kind, name in _KINDS.items()},  # type: ignore[misc]
    **dict.fromkeys(("log", "ln"), _of_reals(lambda x: math.log(x) if x else -math.inf)),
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
