"""Putting a file's equations and steady state together."""

import math
import re
from collections.abc import Mapping, Sized
from dataclasses import replace
from functools import partial
from pathlib import Path

import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.equations import Equations
from bayesid.model.functions import span_of
from bayesid.model.symbols import decimal, steady, symbol, timed
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import DETERMINISTIC, LOG_TREND, SHOCK, TREND, VARIABLE
from bayesid.readers.dynare.model_block import ModelBuilder, detrended
from bayesid.readers.dynare.ramsey import DISCOUNT, first_order_conditions
from bayesid.readers.dynare.statements import instruments_of
from bayesid.readers.dynare.steady_block import SteadyCode, SteadyFile, steady_code
from bayesid.readers.dynare.timing import Timing
from bayesid.readers.dynare.traced_code import external_call
from bayesid.readers.dynare.workspace import level_name
from bayesid.solution.discretion import Discretion

type Row = tuple[sp.Expr, Location]


class ModelEquations:
    """Builds a file's `equations`. `block` is the code for the steady state, if there is any.

    With `exogenous_as_symbols` the exogenous variables' levels are left open, for `steady`.
    """

    def __init__(
        self, contents: Contents, steady_file: Path | None, exogenous_as_symbols: bool = False
    ) -> None:
        self.contents, names = contents, contents.names
        self.variables, self.shocks = names.of_kind(VARIABLE), names.of_kind(SHOCK)
        self.trends = names.of_kind(TREND, LOG_TREND)
        self.exogenous = {
            e: symbol(level_name(e)) if exogenous_as_symbols else self._exogenous_level(e)
            for e in names.of_kind(SHOCK, DETERMINISTIC)
        }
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
        levels = {name: decimal(value) for name, value in self.guess.items()} | self.exogenous
        self.multipliers: tuple[str, ...] = ()
        code = self._planners_steady_code if contents.planner else steady_code
        self.block = code(contents, levels, steady_file)
        planner = contents.planner.keyword if contents.planner else None
        # Under lik_init=2 the likelihood depends on which variables are the states.
        if not exogenous_as_symbols and contents.options.lik_init == 2:
            self._take_differences_as_states()
        equations = self._equations(is_committed=planner not in (None, "discretionary_policy"))
        if planner == "discretionary_policy":
            equations = self._under_discretion(equations)
        elif self.block:
            equations = self.block.completed(equations)
        elif not exogenous_as_symbols:
            equations = _at_initval(equations)
        self.equations = equations

    def _take_differences_as_states(self) -> None:
        """Dynare gives a difference a variable at its latest date, which a first reading finds."""
        if any(re.search(r"(?i)\bdiff\s*\(", x.span.text) for x in self.contents.model.lines):
            self._rows()
            self.builder.locals, self.builder.differences_are_states = {}, True

    def _under_discretion(self, equations: Equations) -> Equations:
        """The planner's rule. As in Dynare, the steady state is the code's, or else zero."""
        assert self.contents.planner
        (loss, where), instruments = self._objective(), instruments_of(self.contents.planner)
        spare = len(equations.variables) - len(equations.residuals)
        if len(instruments) != spare or not {*instruments} <= {*equations.declared}:
            raise InputError(
                f"the planner has {_counted(instruments, 'instrument')}, and the model leaves "
                f"{spare} of its variables free.",
                "list a variable in `instruments=(...)` for each equation that is left out.",
                self.contents.planner.where,
            )
        levels = equations.steady_state or dict.fromkeys(equations.variables, sp.S.Zero)
        solved = self.block and self.block.formulas.roots_in([*levels.values()])
        if solved or (isinstance(self.block, SteadyFile) and self.block.lost):
            cause = "under discretion the steady state must be a formula of the parameters."
            raise InputError(cause, "write the model in deviations from it.", where)
        if any(shift or name in self.shocks for name, shift in self.timing.dated(loss)):
            cause = "the objective may hold only current variables."
            raise InputError(cause, "give each lead, lag or shock in it a variable.", where)
        problem = Discretion(replace(equations, steady_state=levels), loss, DISCOUNT, where)
        chosen = [y in instruments for y in equations.variables]
        if any(chosen[i] != chosen[j] for i, j in problem.weights.entries):
            self.contents.notes.append(
                f"{where}: the objective multiplies an instrument by another variable. Dynare "
                "leaves such terms out and bayesid keeps them, so the policies differ."
            )
        return problem.as_equations()

    @staticmethod
    def _planners_steady_code(
        contents: Contents, levels: Mapping[str, sp.Expr], file: Path | None
    ) -> SteadyCode | None:
        """A planner's code takes the instruments as given, so it only starts the search."""
        assert contents.planner
        instruments, lines = instruments_of(contents.planner), contents.steady_lines

        def traced(change: float) -> SteadyCode | None:
            given = {y: decimal(float(levels.get(y, 0)) + change) for y in instruments}
            starts = [span_of(f"{y} = {x}", "instruments") for y, x in given.items()]
            contents.steady_lines = lines and [*starts, *lines]
            return steady_code(contents, {**levels, **given}, file)

        if (block := traced(0)) is None:
            return None
        block.is_solution = False
        if block.derived and (other := traced(1e-6)):
            for name in block.derived.items() - other.derived.items():
                raise InputError(
                    f"{name[0]} depends on the planner's instrument, which is not supported.",
                    "make it a variable, with an equation that holds `steady_state(...)`.",
                    block.places[name[0]],
                )
        return block

    def _exogenous_level(self, name: str) -> sp.Expr:
        value = self.contents.settled.initval.get(name)
        return sp.S.Zero if value is None else decimal(value.required())

    def _equations(self, is_committed: bool) -> Equations:
        rows, static = self._rows()
        for name, (definition, where) in list(self.timing.added.items()):
            self.timing.added[name] = (self._normalised(definition), where)
        if is_committed:
            rows += self._planners_rows(rows)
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

    def _objective(self) -> Row:
        objective, planner = self.contents.objective, self.contents.planner
        if objective is None:
            where = planner.where if planner else None
            raise InputError("the planner has no objective.", "add planner_objective.", where)
        return self._normalised(self.builder.expression(objective)), objective.locate()

    def _planners_rows(self, rows: list[Row]) -> list[Row]:
        (objective, where), added = self._objective(), self.timing.added
        constraints = [f for f, _ in rows] + [symbol(y) - x for y, (x, _) in added.items()]
        self.multipliers, conditions = first_order_conditions(
            objective, constraints, (*self.variables, *added), self.timing
        )
        self.variables += self.multipliers
        return [(condition, where) for condition in conditions]

    def _normalised(self, expression: sp.Expr) -> sp.Expr:
        """The expression in the usual timing, detrended, with shocks as deviations from initval."""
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
        if self.contents.planner and 0 < len(rows) < len(self.variables):
            return  # the planner chooses the rest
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


def _at_initval(equations: Equations) -> Equations:
    """A linear model with a unit root rests at initval, as in Dynare, if that is a steady state."""
    if not (any(equations.guess.values()) and equations.is_linear):
        return equations
    levels = {steady(y): decimal(equations.guess.get(y, 0)) for y in equations.declared}
    added = substitute(equations.definitions.values(), levels)
    levels |= zip(map(steady, equations.definitions), added, strict=True)
    if any(x != 0 for x in substitute(equations.static.entries.values(), levels)):
        return equations
    return replace(equations, steady_state={y: levels[steady(y)] for y in equations.variables})


def _counted(items: Sized, noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"
