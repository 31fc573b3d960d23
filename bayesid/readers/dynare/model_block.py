"""The `model` block: its lines, what their names and operators mean, and detrending."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model import limits
from bayesid.model.calculus import substitute
from bayesid.model.expressions import FUNCTIONS, Builder
from bayesid.model.source import Span, command_options, unquoted
from bayesid.model.symbols import steady, symbol, timed
from bayesid.readers.dynare.declarations import (
    LOG_TREND,
    PARAMETER,
    SHOCK,
    TREND,
    VARIABLE,
    Declarations,
    read_tags,
)
from bayesid.readers.dynare.keywords import VAR_EXPECTATIONS
from bayesid.readers.dynare.statements import Statement
from bayesid.readers.dynare.timing import Timing

OPERATORS = ("steady_state", "diff", "expectation", "adl")

_TAG = r"(?:(\w+)\s*=\s*)?'([^']*)'"
_DECLARED_IN_PLACE = re.compile(r"'[^']*'|\b([A-Za-z_]\w*)\s*\|\s*([exp])\b", re.ASCII)
_VAR_OPERATOR = re.compile(r"\b(var_expectation|pac_expectation|pac_target_nonstationary)\s*\(")
_KIND_LETTERS = {"e": VARIABLE, "x": SHOCK, "p": PARAMETER}


@dataclass(frozen=True)
class ModelLine:
    """An equation or a `#` local, parsed but not yet interpreted."""

    span: Span
    tree: Any
    tags: Mapping[str, str]

    @property
    def is_local(self) -> bool:
        return self.tree.data == "local"

    @property
    def where(self) -> Location:
        return self.span.locate(self.tree.children[1])


class ModelLines:
    def __init__(self, names: Declarations) -> None:
        self.names = names
        self.lines: list[ModelLine] = []
        self.where: Location | None = None
        self.declared_linear = False
        #: The first equation of a regime of OccBin's, and the first complementarity condition.
        self.regime: Location | None = None
        self.complementarity: Location | None = None

    def read(self, statement: Statement) -> None:
        if statement.keyword in ("model", "model_options"):
            self.declared_linear |= "linear" in command_options(statement.head)
            self.where = self.where or statement.where
        else:
            removed = self._remove(statement)
            if statement.keyword == "model_remove":
                for line in removed:
                    self._retire_variable(line)
        # In OccBin's reference regime no constraint binds.
        self.lines += [x for x in map(self._parsed, statement.body) if "bind" not in x.tags]

    def declare_by_use(self) -> None:
        """Under `nostrict`, an undeclared name is a shock, and an unused variable is dropped."""
        names, used = self.names, set()
        known = {"inf", "nan", *FUNCTIONS, *OPERATORS, *names.external}
        known |= {line.tree.children[0] for line in self.lines if line.is_local}
        for line in self.lines:
            for node in line.tree.find_pred(lambda node: node.data in ("name", "call")):
                used.add(name := node.children[0])
                if not (name in names.kinds or name in known or name.lower() in known):
                    names.add(str(name), SHOCK, line.span.locate(name))
        for name in set(names.of_kind(VARIABLE)) - used:
            del names.kinds[name]

    def _parsed(self, span: Span) -> ModelLine:
        """Parse a line, and declare its `c|e`, its `[endogenous='c']` and its `adl` weights."""
        if bound := re.search(r"⟂|_\|_", span.text):
            span = span.part(0, bound.start())
        if operator := _VAR_OPERATOR.search(span.text):
            raise span.error(f"{VAR_EXPECTATIONS[0]}.", VAR_EXPECTATIONS[1], operator.start())

        def declare(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            self.names.add(match[1], _KIND_LETTERS[match[2]], span.locate(match.start()))
            return match[1].ljust(len(match[0]))

        if "|" in span.text:
            span = replace(span, text=_DECLARED_IN_PLACE.sub(declare, span.text))
        tree = span.parse("model_line")
        tags = {} if tree.data == "local" else read_tags(tree.children[0])
        if bound or "mcp" in tags:
            self.complementarity = self.complementarity or span.locate()
        if "bind" in tags:
            self.regime = self.regime or span.locate()
        if tags.get("endogenous") and tags["endogenous"] not in self.names.kinds:
            self.names.add(tags["endogenous"], VARIABLE, span.locate())
        for call in tree.find_data("call") if "adl" in span.text.lower() else ():
            name, *arguments = call.children
            if name.lower() == "adl" and len(arguments) > 1:
                for weight in _adl_weights(span, name, arguments).values():
                    self.names.add(weight, PARAMETER, span.locate(name))
        return ModelLine(span, tree, tags)

    def _remove(self, statement: Statement) -> list[ModelLine]:
        """Each item is a name, a tag, or tags in a bracket, which must all match."""
        removed = []
        for item in re.finditer(rf"\[(?:'[^']*'|[^]'])*\]|{_TAG}", statement.head.text):
            wanted = {key.lower() or "name": x for key, x in re.findall(_TAG, item[0])}
            matching = [line for line in self.lines if wanted.items() <= line.tags.items()]
            if not (wanted and matching):
                raise InputError(
                    f"no equation has the tag {item[0]}.", "check its spelling.", statement.where
                )
            removed += matching
            self.lines = [line for line in self.lines if not wanted.items() <= line.tags.items()]
        return removed

    def _retire_variable(self, line: ModelLine) -> None:
        """The removed equation's variable becomes a shock, or goes if nothing else uses it."""
        left = set(line.tree.children[1].scan_values(lambda leaf: True))
        found = {line.tags["endogenous"]} if "endogenous" in line.tags else left
        found &= set(self.names.of_kind(VARIABLE))
        if len(found) != 1:
            raise line.span.error(
                "it is not clear which variable goes with this removed equation.",
                "tag it with [endogenous='NAME'].",
            )
        name = str(found.pop())
        if any(any(other.tree.scan_values(lambda leaf: leaf == name)) for other in self.lines):
            self.names.kinds[name] = SHOCK
        else:
            del self.names.kinds[name]


class ModelBuilder(Builder):
    """Reads the lines of the model in order, remembering the locals."""

    def __init__(
        self,
        names: Declarations,
        timing: Timing,
        later: Collection[str],
        external: Callable[[str, list[sp.Expr], Location], sp.Expr],
    ) -> None:
        self.names, self.timing, self.external = names, timing, external
        #: The names of all the locals, defined so far or not.
        self.later = later
        self.locals: dict[str, sp.Expr] = {}
        #: For each expression under `diff`, moved to the current period, the latest period at
        #: which it is differenced. With `differences_are_states` that difference is a variable.
        self.differenced: dict[sp.Expr, int] = {}
        self.differences_are_states = False

    def define(self, line: ModelLine) -> None:
        self.span = line.span
        name, tree = line.tree.children
        if name in self.names.kinds or name in self.locals:
            raise self.span.error(
                f"{name} is already {self.names.kinds.get(name, 'a `#` local')}.",
                "remove its other declaration and value, or rename this local.",
                name,
            )
        self.locals[name] = self.build(tree)

    def residual(self, line: ModelLine) -> sp.Expr:
        self.span = line.span
        _, left, right = line.tree.children
        return self.build(left) - (self.build(right) if right else 0)

    def expression(self, span: Span) -> sp.Expr:
        self.span = span
        return self.build(span.parse("value").children[0])

    def name(self, name: Token) -> sp.Expr:
        if name in self.locals:
            return self.locals[name]
        if name in self.names.kinds:
            return symbol(str(name))
        if name.lower() in ("inf", "nan"):
            return sp.oo if name.lower() == "inf" else sp.nan
        if name in self.later:
            raise self.span.error(
                f"the local {name} is used before it is defined.", "move its `#` line up.", name
            )
        raise self.unknown(name, [*self.names.kinds, *self.locals])

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        word = name.lower()
        if name in self.names.kinds or name in self.locals:
            periods = self._periods(name, arguments)
            if self.names.kinds.get(name) == PARAMETER:
                return self.name(name)
            return self.timing.shifted(self.name(name), periods)
        if word == "steady_state" and len(arguments) == 1:
            return self.at_rest(self.build(arguments[0]))
        if word == "diff" and len(arguments) == 1:
            return self._difference(self.build(arguments[0]), self.span.locate(name))
        if word == "adl" and len(arguments) > 1:
            level, weights = self.build(arguments[0]), _adl_weights(self.span, name, arguments)
            return sp.Add(*[symbol(p) * self.timing.shifted(level, -i) for i, p in weights.items()])
        if name in self.names.external:
            return self.external(name, [*map(self.build, arguments)], self.span.locate(name))
        if word not in FUNCTIONS and len(arguments) == 1 and _whole_number(arguments[0]):
            raise self.unknown(name, self.names.kinds)
        return super().call(name, arguments)

    def operator(self, name: Token, period: Any, argument: Any) -> sp.Expr:
        if name.lower() != "expectation":
            return super().operator(name, period, argument)
        periods = self._periods(name, [period])
        forecast = self.timing.shifted(self.build(argument), -periods)
        return timed(self.timing.variable_for(forecast, self.span.locate(name)), periods)

    def _difference(self, level: sp.Expr, where: Location) -> sp.Expr:
        timing = self.timing
        difference = level - timing.shifted(level, -1)
        period = max((shift for _, shift in timing.dated(level)), default=1)
        if period > 0:  # Dynare writes these out too
            return difference
        today = timing.shifted(level, -period)
        latest = self.differenced[today] = max(period, self.differenced.get(today, period))
        if not self.differences_are_states:
            return difference
        carrier = timing.variable_for(timing.shifted(difference, latest - period), where)
        return timed(carrier, period - latest)

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        levels = {timed(name, shift): steady(name) for name, shift in self.timing.dated(expression)}
        return substitute([expression], levels)[0]

    def _periods(self, name: Token, arguments: list[Any]) -> int:
        digits = _whole_number(arguments[0]) if len(arguments) == 1 else None
        if digits is None:
            raise self.span.error(
                f"the bracket after {name} is not a lead or lag.",
                f"write a whole number, as in {name}(-1), or put `*` before the bracket.",
                name,
            )
        if abs(float(digits)) > limits.SHIFT:
            raise self.span.error(
                f"this lead or lag is beyond the limit of {limits.SHIFT} periods.",
                "shorten it, or write the sum recursively.",
                name,
            )
        return int(float(digits))


def _adl_weights(span: Span, name: Token, arguments: list[Any]) -> dict[int, str]:
    """`adl(x, 'a', 2)` and `adl(x, 'a', [1 2])` are `a_lag_1*x(-1) + a_lag_2*x(-2)`."""
    _, stem, *rest = arguments
    words = ["1"] if not rest else rest[0].children if rest[0].data in ("lags", "number") else []
    lags = [int(word) for word in words if word.isdigit() and 0 < float(word) <= limits.SHIFT]
    if stem.data != "string" or len(rest) > 1 or not 0 < len(lags) == len(words):
        fix = "write adl(x, 'NAME', 2) or adl(x, 'NAME', [1 2])."
        raise span.error("adl needs an expression, a name and lags.", fix, name)
    if rest and rest[0].data == "number":
        lags = list(range(1, lags[0] + 1))
    return {lag: f"{unquoted(stem.children[0])}_lag_{lag}" for lag in lags}


def _whole_number(tree: Any) -> str | None:
    negative = tree.data == "signed" and tree.children[:-1].count("-") % 2
    tree = tree.children[-1] if tree.data == "signed" else tree
    if tree.data == "number" and tree.children[0].isdigit():
        return "-" * negative + tree.children[0]
    return None


def detrended(expression: sp.Expr, builder: ModelBuilder) -> sp.Expr:
    """The expression with each variable deflated, and each trend normalised to its level today."""
    names, timing = builder.names, builder.timing
    # A deflator may hold variables declared before it, which are deflated in their turn.
    for name in reversed(names.of_kind(VARIABLE)):
        options = names.options[name]
        for option in options.keys() & {"deflator", "log_deflator"}:
            deflator = builder.expression(options[option])
            join = sp.Mul if option == "deflator" else sp.Add
            deflated = {
                timed(name, shift): join(timed(name, shift), timing.shifted(deflator, shift))
                for other, shift in timing.dated(expression)
                if other == name
            }
            (expression,) = substitute([expression], deflated)
    for name in reversed(names.of_kind(TREND, LOG_TREND)):
        levels = {
            timed(name, shift): _relative_level(name, shift, builder)
            for other, shift in timing.dated(expression)
            if other == name
        }
        (expression,) = substitute([expression], levels)
    return expression


def _relative_level(trend: str, shift: int, builder: ModelBuilder) -> sp.Expr:
    in_logs = builder.names.kinds[trend] == LOG_TREND
    option = "log_growth_factor" if in_logs else "growth_factor"
    if option not in builder.names.options[trend]:
        raise InputError(
            f"the trend {trend} lacks its growth.",
            f"declare it with ({option}=...).",
            builder.names.places[trend],
        )
    growth = builder.expression(builder.names.options[trend][option])
    periods = range(1, shift + 1) if shift > 0 else range(shift + 1, 1)
    steps = [builder.timing.shifted(growth, period) for period in periods]
    return sp.Add(*steps) * sp.sign(shift) if in_logs else sp.Mul(*steps) ** sp.sign(shift)
