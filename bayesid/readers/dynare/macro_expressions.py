"""Evaluating the macro language's expressions, within a budget of steps."""

import math
from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, replace
from typing import Any

from bayesid.errors import InputError
from bayesid.model import limits
from bayesid.model.source import Span
from bayesid.readers.dynare import macro_values as values

_CONSTANTS = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}


class Environment:
    """The macro variables and functions, and what is left of the budget."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.functions: dict[str, tuple[list[str], Span, Any]] = {}
        #: The names that the file has asked for.
        self.asked: set[str] = set()
        self.steps_left: float = limits.MACRO_STEPS

    def is_defined(self, name: str) -> bool:
        self.asked.add(name)
        return name in self.variables or name in self.functions

    def at(self, span: Span) -> "Evaluator":
        return Evaluator(self, span, self.variables)


@dataclass(frozen=True)
class Evaluator:
    environment: Environment
    span: Span
    scope: MutableMapping[str, Any]
    depth: int = 0

    def spend(self, steps: float) -> None:
        self.environment.steps_left -= abs(steps)
        if not self.environment.steps_left >= 0:
            raise self.span.error(
                f"the macros take more than the limit of {limits.MACRO_STEPS:,} steps.",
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
                return values.pick(self.value(parts[0]), [self.value(part) for part in parts[1:]])
            case "mapping" | "selection":
                return self._inside({})._comprehension(tree)
            case "expression":
                return any(self.holds(part) for part in parts[::2])
            case "conjunction":
                return all(self.holds(part) for part in parts[::2])
            case "membership":
                return self.value(parts[0]) in values.sequence(self.value(parts[1]))
            case "range":
                first, *step, last = [values.real(self.value(part)) for part in parts]
                return values.span_of(first, step[0] if step else 1.0, last, self.spend)
            case "prefixed":
                value = self.value(parts[-1])
                for sign in parts[-2::-1]:
                    value = values.prefix(str(sign), value)
                return value
        value = self.value(parts[0])
        for sign, part in zip(parts[1::2], parts[2::2], strict=True):
            value = values.combine(str(sign), value, self.value(part), self.spend)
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
            inside = self._inside(dict(zip(parameters, given, strict=True)))
            return replace(inside, span=span).value(body)
        if name.lower() not in values.FUNCTIONS:
            raise ValueError(f"no macro function is named {name}")
        return values.FUNCTIONS[name.lower()](*given)

    def _inside(self, variables: dict[str, Any]) -> "Evaluator":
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
