"""Reading a conclusion's formula into an expression of parameters and terms.

A term is one number that the solved model gives, such as `irf(y, e, 3)`. A counterfactual is a
substitution: in the formula's parameters, and in the values at which its terms are solved.
"""

import difflib
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp
from lark import Lark, Token

from bayesid.model.calculus import substitute
from bayesid.model.expressions import FUNCTIONS
from bayesid.model.functions import CONCLUSIONS, FunctionReader
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.source import _STATEMENTS, Grammar
from bayesid.model.symbols import symbol
from bayesid.model.tape import names_in
from bayesid.readers.data import Observations
from bayesid.readers.data.dates import dynare_date

#: 250 years of quarters. A longer horizon is a slip of the hand, and would take long at each draw.
_LONGEST_HORIZON = 1000
_ADDITIONS = r"""
%extend atom: NAME "(" expression ("," change)+ ")" -> call
            | DATE -> string
change: NAME "=" expression
DATE.2: /[0-9]{4}[QqMmYyAaHhSs][0-9]{0,2}/
"""

#: The parameters that a counterfactual changes, each with its new value in terms of the old ones.
type Changes = tuple[tuple[str, sp.Expr], ...]


class Term(NamedTuple):
    kind: str
    #: Positions among the variables and shocks, horizons, lags, and rows of the data from 0.
    arguments: tuple[int, ...]
    changes: Changes = ()


class _FormulaGrammar(Grammar):
    """A model file's expressions, with dates and `name=value` among a call's arguments."""

    @cached_property
    def parser(self) -> Lark:
        text = self.path.read_text(encoding="utf-8") + _ADDITIONS
        return Lark(text, parser="lalr", start=list(self.starts))


_GRAMMAR = _FormulaGrammar(_STATEMENTS.path, ("value",))


class ConclusionReader(FunctionReader):
    """Each term stands in the expressions as a symbol."""

    def __init__(self, model: Model, data: Observations | None) -> None:
        super().__init__(model)
        self.data = data
        #: By their symbols' names. A term follows those that its changes use.
        self.terms: dict[str, Term] = {}
        #: The formulas that a single check can read too.
        self.plain: dict[str, str] = {}
        self._others: set[str] = set()
        self._is_plain = True

    def read(self, name: str, text: str) -> sp.Expr:
        self._is_plain, is_new = True, name not in self.known
        expression = super().read(name, text)
        if self._is_plain:
            self.plain[name] = text
        elif is_new:
            self._others.add(name)
        return expression

    def parse(self) -> Any:
        return self.span.parse("value", _GRAMMAR).children[0]

    def inputs(self) -> set[str]:
        return super().inputs() | {*self.terms}

    def level(self, variable: str) -> sp.Expr:
        equations = self.model.equations
        if has_equations(equations) and equations.closed_form is not None:
            return super().level(variable)
        return self._symbol(Term("steady_state", (equations.variables.index(variable),)))

    def name(self, name: Token) -> sp.Expr:
        self._is_plain &= name not in self._others
        return super().name(name)

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        kind, named = name.lower(), [x for x in arguments if x.data == "change"]
        if kind == "counterfactual" and named:
            self._is_plain = False
            return self._under(self.resolved(arguments[0]), self._changes(named))
        if kind not in CONCLUSIONS and kind not in FUNCTIONS:
            for close in difflib.get_close_matches(kind, CONCLUSIONS, n=1):
                raise self.span.error(f"unknown function {name}.", f"did you mean {close}?", name)
        if kind not in CONCLUSIONS and not named:
            return super().call(name, arguments)
        forms = CONCLUSIONS.get(kind, ("x",))
        letters = next((x.split(", ") for x in forms if x.count(",") + 1 == len(arguments)), None)
        if named or not letters or kind == "counterfactual":
            usage = " or ".join(f"{name}({form})" for form in forms)
            raise self.span.error(f"{name} cannot take these arguments.", f"write {usage}.", name)
        places = tuple(map(self._argument, letters, arguments))
        if kind == "steady_state":
            return super().call(name, arguments)
        return self._symbol(Term(kind, places))

    def _symbol(self, term: Term) -> sp.Expr:
        self._is_plain = False
        known = (name for name, other in self.terms.items() if other == term)
        name = next(known, f"term {len(self.terms)}")
        self.terms[name] = term
        return symbol(name)

    def _argument(self, letter: str, tree: Any) -> int:
        text, equations = "".join(tree.scan_values(bool)).strip("'\""), self.model.equations
        if letter == "t":
            return self._row(text, tree)
        if letter in "hk":
            least, what = (1, "horizon") if letter == "h" else (0, "lag")
            if re.fullmatch("[0-9]{1,9}", text) and least <= int(text) <= _LONGEST_HORIZON:
                return int(text)
            fix = f"give a whole number from {least} to {_LONGEST_HORIZON}."
            fix += " Horizon 1 is the impact." * (letter == "h")
            raise self.span.error(f"{text} is not a {what}.", fix, tree)
        what, known = {
            "e": ("shock", equations.shocks),
            "z": ("variable or a shock", equations.declared + equations.shocks),
        }.get(letter, ("variable", equations.declared))
        if tree.data != "name":
            raise self.span.error(f"a {what} must stand here.", "give its bare name.", tree)
        if text not in known:
            raise self.not_among(tree.children[0], known, f"{text} is not a {what}.")
        return known.index(text)

    def _row(self, text: str, tree: Any) -> int:
        """A whole number is a row, unless the data have fewer. Then it may be a year."""
        if self.data is None:
            raise self.span.error("a smoothed value needs data.", "pass --data FILE.", tree)
        index = self.data.index
        if re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= len(index):
            rows = np.array([int(text) - 1])
        else:
            rows = np.flatnonzero(_is_date(index, text))
        if len(rows) != 1:
            fix = f"give a row from 1 to {len(index)}"
            if index.dtype.kind not in "iu" or index[0] > len(index):
                fix += f", or a date from {index[0]} to {index[-1]}"
            raise self.span.error(f"{text} is not one period of the sample.", f"{fix}.", tree)
        if rows[0] == 0 and self.model.estimation.lik_init == 2:
            cause = "with lik_init=2 nothing is smoothed in the first period."
            raise self.span.error(cause, "name a later one.", tree)
        return int(rows[0])

    def _changes(self, trees: list[Any]) -> dict[str, sp.Expr]:
        """The new values that were written, and those of the parameters computed from them."""
        model, changes = self.model, dict[str, sp.Expr]()
        for name, value in (tree.children for tree in trees):
            if name in model.equations.derived or name in model.equations.locals:
                cause = f"{name} cannot be changed, since the model computes it."
                raise self.span.error(cause, "change the parameters that it comes from.", name)
            if name not in model.point:
                raise self.not_among(name, model.point, f"{name} is not a parameter.")
            if name in changes:
                raise self.span.error(f"{name} is changed twice.", "give it one value.", name)
            changes[str(name)] = self.resolved(value)

        def follows(name: str) -> bool:
            own = name in changes or name in model.estimated or name in model.overrides
            return not own and model.point.get(name) == model.calibration.get(name)

        for name, formula in model.formulas.items():  # each follows those that it uses
            if follows(name) and names_in([formula]) & {*changes}:
                (changes[name],) = substitute([formula], _by_symbol(changes))
        for name, inputs in model.computed_from.items():
            if follows(name) and model.uses(name) and (sources := sorted(inputs & {*changes})):
                raise self.span.error(
                    f"{name} was computed from {sources[0]}, by steps that cannot be repeated.",
                    f"add its new value, as in {name}=FORMULA, or keep it with {name}={name}.",
                    trees[0],
                )
        return changes

    def _under(self, expression: sp.Expr, changes: Mapping[str, sp.Expr]) -> sp.Expr:
        meanings = dict(changes)
        for name in sorted(names_in([expression]) & {*self.terms}):
            term = self.terms[name]
            both = {**changes, **{p: self._under(x, changes) for p, x in term.changes}}
            ordered = tuple((p, both[p]) for p in sorted(both))
            meanings[name] = self._symbol(term._replace(changes=ordered))
        return substitute([expression], _by_symbol(meanings))[0]


def _by_symbol(values: Mapping[str, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    return {symbol(name): value for name, value in values.items()}


def _is_date(index: pd.Index, text: str) -> np.ndarray:
    """Which periods have this label, or start within this date, written as Dynare does."""
    labels = np.array([str(label).lower().removesuffix(" 00:00:00") for label in index])
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return labels == text.lower().removesuffix("y")
    if (date := dynare_date(text)) is None:
        days = index.start_time.strftime("%Y-%m-%d") if isinstance(index, pd.PeriodIndex) else ""
        return (labels == text.lower()) | (days == text)
    starts = index.start_time if isinstance(index, pd.PeriodIndex) else index
    months = np.asarray(12 * starts.year + starts.month - 1)
    return (date[0] <= months) & (months < date[0] + date[1])
