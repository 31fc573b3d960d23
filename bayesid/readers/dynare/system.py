"""Putting a file's equations and steady state together."""

import math
from collections.abc import Sized
from functools import partial
from pathlib import Path

import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.equations import Equations
from bayesid.model.symbols import steady, symbol, timed
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import DETERMINISTIC, LOG_TREND, SHOCK, TREND, VARIABLE
from bayesid.readers.dynare.model_block import ModelBuilder, detrended
from bayesid.readers.dynare.steady_block import steady_code
from bayesid.readers.dynare.timing import Timing
from bayesid.readers.dynare.traced_code import external_call

type Row = tuple[sp.Expr, Location]


class System:
    """`equations` is the result. `block` is None where no code gives the steady state."""

    def __init__(self, contents: Contents, steady_file: Path | None) -> None:
        self.contents, names = contents, contents.names
        self.variables, self.shocks = names.of_kind(VARIABLE), names.of_kind(SHOCK)
        self.trends = names.of_kind(TREND, LOG_TREND)
        self.exogenous = {e: self._exogenous_level(e) for e in names.of_kind(SHOCK, DETERMINISTIC)}
        self.timing = Timing(self.variables + self.trends, self.exogenous)
        local_names = {line.tree.children[0] for line in contents.model.lines if line.is_local}
        self.builder = ModelBuilder(
            names, self.timing, local_names, partial(external_call, contents)
        )
        self.guess = {
            name: value.number
            for name, value in contents.settled.initval.items()
            if name in self.variables and math.isfinite(value.number)
        }
        levels = {name: _exact(value) for name, value in self.guess.items()} | self.exogenous
        self.block = steady_code(contents, levels, steady_file)
        equations = self._equations()
        self.equations = self.block.completed(equations) if self.block else equations

    def _exogenous_level(self, name: str) -> sp.Expr:
        value = self.contents.settled.initval.get(name)
        return sp.S.Zero if value is None else _exact(value.required())

    def _equations(self) -> Equations:
        rows, static = self._rows()
        for name, (definition, where) in list(self.timing.added.items()):
            self.timing.added[name] = (self._normalised(definition), where)
        residuals, places = zip(*self.timing.shorten(rows), strict=True)
        added = tuple(self.timing.added)
        return Equations(
            self.variables,
            self.shocks,
            residuals,
            places,
            added,
            self._closed_form(),
            self.guess,
            self.block.derived if self.block else {},
            static_only=static,
            definitions=self._added_levels(),
            must_balance=self.contents.checks_steady_state,
            locals={str(name): value for name, value in self.builder.locals.items()},
        )

    def _rows(self) -> tuple[list[Row], dict[int, sp.Expr]]:
        """The dynamic equations, and by position those that replace them in the steady state."""
        rows: list[tuple] = []
        dynamic_only, static_only = [], []
        for line in self.contents.model.lines:
            if line.is_local:
                self.builder.define(line)
                continue
            residual = self._normalised(self.builder.residual(line))
            if "static" in line.tags:
                static_only.append(self._at_rest(residual))
                continue
            if "dynamic" in line.tags:
                dynamic_only.append(len(rows))
            rows.append((residual, line.where))
        self._require_square(rows)
        if len(dynamic_only) != len(static_only):
            raise InputError(
                f"{len(static_only)} equations are tagged [static] and {len(dynamic_only)} "
                "[dynamic].",
                "give each [dynamic] equation one [static] equation to stand in for it.",
                self.contents.model.where,
            )
        return rows, dict(zip(dynamic_only, static_only, strict=True))

    def _normalised(self, expression: sp.Expr) -> sp.Expr:
        """With the usual timing, without trends, and with shocks as deviations from initval."""
        timing = self.timing
        if self.contents.predetermined:
            earlier = {
                timed(name, shift): timed(name, shift - 1)
                for name, shift in timing.dated(expression)
                if name in self.contents.predetermined
            }
            (expression,) = substitute([expression], earlier)
        if self.trends or any(self.contents.names.options.values()):
            expression = detrended(expression, self.builder)
        levels = {steady(name): level for name, level in self.exogenous.items()}
        for name, shift in timing.dated(expression):
            if name in self.exogenous:
                moving = timed(name, shift) if name in self.shocks else 0
                levels[timed(name, shift)] = moving + self.exogenous[name]
        return substitute([expression], levels)[0]

    def _at_rest(self, expression: sp.Expr) -> sp.Expr:
        levels = {
            timed(name, shift): sp.S.Zero if name in self.shocks else steady(name)
            for name, shift in self.timing.dated(expression)
        }
        return substitute([expression], levels)[0]

    def _added_levels(self) -> dict[str, sp.Expr]:
        """Each added variable's steady state, in terms of the declared variables'."""
        levels: dict[sp.Symbol, sp.Expr] = {}
        for name, (definition, _) in self.timing.added.items():
            (levels[steady(name)],) = substitute([self._at_rest(definition)], levels)
        return {name: levels[steady(name)] for name in self.timing.added}

    def _closed_form(self) -> dict[str, sp.Expr] | None:
        if self.block is None:
            return None
        declared = {y: self.block.level(y) for y in self.variables}
        added = self._added_levels()
        known = {steady(y): level for y, level in declared.items()}
        known |= {symbol(name): value for name, value in self.block.derived.items()}
        return declared | dict(zip(added, substitute(added.values(), known), strict=True))

    def _require_square(self, rows: list[Row]) -> None:
        model, places = self.contents.model, self.contents.names.places
        if model.where is None:
            raise InputError(
                "the file has no model block.",
                "give a Dynare file with `model; ... end;`.",
                Location(str(self.contents.path)),
            )
        expressions = [f for f, _ in [*rows, *self.timing.added.values()]]
        used = {name for f in expressions for name, _ in self.timing.dated(f)}
        unused = [y for y in self.variables if y not in used]
        if len(rows) != len(self.variables) or not rows:
            hint = f" No equation holds {', '.join(unused[:10])}." if unused else ""
            raise InputError(
                f"the model has {_counted(rows, 'equation')} for "
                f"{_counted(self.variables, 'variable')}.{hint}",
                "give one equation for each variable in `var`.",
                model.where,
            )
        if unused:
            raise InputError(
                f"no equation holds the variable {unused[0]}.",
                "give it an equation, or remove it from `var`.",
                places[unused[0]],
            )


def _counted(items: Sized, noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def _exact(number: float) -> sp.Expr:
    return sp.Rational(repr(number)) if math.isfinite(number) else sp.nan
