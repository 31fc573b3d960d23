"""The `shocks` block: sizes, covariances and correlations of shocks and measurement errors."""

import copy
import math
from dataclasses import replace

import sympy as sp
from lark import Token

from bayesid.errors import InputError
from bayesid.model.calculus import power
from bayesid.model.source import Span, command_options
from bayesid.readers.dynare.declarations import DETERMINISTIC, SHOCK, VARIABLE, Declarations
from bayesid.readers.dynare.statements import Statement
from bayesid.readers.dynare.workspace import Value, Workspace

type Pair = tuple[str, str]


class Shocks:
    """The shocks' and measurement errors' sizes and correlations that are in force."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.names = workspace, workspace.names
        self.sizes: dict[str, Value] = {}
        self.correlations: dict[Pair, Value] = {}
        #: The pairs given as a covariance, which holds when a size changes afterwards.
        self.covariances: dict[Pair, Value] = {}
        #: Dynare's `Correlation_matrix`: each correlation as it was last given. A later size
        #: leaves it alone, and estimation rebuilds the covariance from it.
        self.stated: dict[Pair, Value] = {}
        #: Set by a skipped line that may have changed any of these.
        self.any_size: Value | None = None

    def copy(self) -> "Shocks":
        other = copy.copy(self)
        other.sizes, other.correlations = dict(self.sizes), dict(self.correlations)
        other.covariances, other.stated = dict(self.covariances), dict(self.stated)
        return other

    def read(self, block: Statement) -> None:
        if "overwrite" in command_options(block.head):
            self.forget(self.workspace.doubt)
        before = dict(self.sizes)
        pairs: list[tuple[str, Pair, Value]] = []
        subject = None
        for line in block.body:
            word, rest = line.split_word()
            if word in ("periods", "values", "add", "multiply") and subject:
                continue  # a deterministic path, which a stochastic analysis ignores
            if word == "stderr" and subject:
                size = self.workspace.evaluate(rest, rest.parse("value").children[0])
                if size.number < 0:
                    size = replace(size, number=-size.number, formula=-size.written)
                self._set_size(line, subject, size)
                continue
            if word == "skew":
                raise line.error("skewed shocks are not supported.", "remove this line.")
            if word not in ("var", "corr"):
                raise line.error(
                    "syntax error: this is not a statement of the shocks block.",
                    "write `var e; stderr 0.1;`, `var e = 0.01;`, `var e, u = 0;` or "
                    "`corr e, u = 0;`, and close the block with `end;`.",
                )
            *members, tree = rest.parse("shock").children
            subject = None
            if word == "var" and len(members) == 1:
                name = self.names.require(rest, members[0], SHOCK, VARIABLE, DETERMINISTIC)
                if tree is None:
                    subject = name
                else:
                    self._set_variance(line, name, self.workspace.evaluate(rest, tree))
            elif len(members) == 2 and tree is not None:
                value = self.workspace.evaluate(rest, tree)
                if word == "corr" and abs(value.number) > 1:
                    raise line.error(
                        f"a correlation cannot be {value.number:g}.", "give one from -1 to 1."
                    )
                pairs.append((word, read_pair(self.names, rest, *members), value))
            else:
                raise line.error("this needs two names and a value.", f"write `{word} e, u = 0;`.")
        self.keep_covariances(before)
        for word, pair, value in pairs:
            pair = self.spelled(pair)
            self.correlations.pop(pair, None)
            self.covariances.pop(pair, None)
            table = self.correlations if word == "corr" else self.covariances
            self.workspace.assign(table, pair, value)
            if word == "corr":
                self.stated[pair] = table[pair]

    def forget(self, value: Value | None) -> None:
        """Replace everything with an unknown value, or with nothing."""
        self.any_size = value
        tables: list[dict] = [self.sizes, self.correlations, self.covariances, self.stated]
        for table in tables:
            if value is None:
                table.clear()
            table.update(dict.fromkeys(table, value))

    def spelled(self, pair: Pair) -> Pair:
        """The pair in the order in which the file first gave it."""
        other = pair[::-1]
        return other if other in self.correlations or other in self.covariances else pair

    def all_correlations(self) -> dict[Pair, Value]:
        implied = {}
        for pair, value in self.covariances.items():
            sizes = [self.sizes.get(name, Value(0.0)) for name in pair]
            scale = sizes[0].number * sizes[1].number
            problem = value.problem or sizes[0].problem or sizes[1].problem
            if abs(value.number) > scale * (1 + 1e-12):
                problem = InputError(
                    f"the covariance of {' and '.join(pair)} exceeds the product of their sizes.",
                    "give a smaller covariance, or larger variances.",
                    self.names.places[pair[0]],
                )
            number = max(-1.0, min(1.0, value.number / scale)) if scale else 0.0
            inside = scale and abs(number) < 1 and not problem
            formula = value.written / (sizes[0].written * sizes[1].written) if inside else None
            implied[pair] = Value(number, value.inputs, problem, formula)
        return self.correlations | implied

    def keep_covariances(self, before: dict[str, Value]) -> None:
        """Dynare stores a correlation as a covariance, so a later block's sizes dilute it."""
        for pair, value in list(self.correlations.items()):
            old = [before.get(name, Value(0.0)) for name in pair]
            new = [self.sizes.get(name, Value(0.0)) for name in pair]
            if old != new:
                number = value.number * old[0].number * old[1].number
                problem = value.problem or old[0].problem or old[1].problem
                self.covariances[pair] = Value(number, value.inputs, problem)
                del self.correlations[pair]

    def _set_variance(self, line: Span, name: str, value: Value) -> None:
        if value.number < 0:
            raise line.error(f"the variance of {name} is negative.", "give zero or more.")
        root = power(value.written, sp.S.Half)
        self._set_size(line, name, replace(value, number=math.sqrt(value.number), formula=root))

    def _set_size(self, line: Span, name: str, value: Value) -> None:
        if not (value.problem or math.isfinite(value.number)):
            raise line.error(f"the size of {name} is {value.number}.", "give a finite number.")
        self.workspace.assign(self.sizes, name, value)


def read_pair(names: Declarations, span: Span, first: Token, second: Token) -> Pair:
    """Two shocks, or two variables, which stand for their measurement errors."""
    one = names.require(span, first, SHOCK, VARIABLE)
    if first == second:
        raise span.error(f"{one} is paired with itself.", "name two different ones.", second)
    return one, names.require(span, second, names.kinds[one])
