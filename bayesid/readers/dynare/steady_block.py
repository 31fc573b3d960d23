"""The steady state as formulas of the parameters: from `steady_state_model`, or from MATLAB."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model.equations import Equations
from bayesid.model.expressions import FUNCTIONS, Builder
from bayesid.model.restrictions import Requirement
from bayesid.model.steady_state import TOLERANCE, steady_state, with_levels
from bayesid.model.symbols import decimal, steady, symbol
from bayesid.model.tape import names_in
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import PARAMETER, VARIABLE
from bayesid.readers.dynare.steady_file import call_steady_file, parameters_set_by
from bayesid.readers.dynare.traced_code import Formulas
from bayesid.readers.matlab.branches import NoFormula
from bayesid.readers.matlab.tracing import written
from bayesid.readers.matlab.values import Unknown


def steady_code(
    contents: Contents, levels: Mapping[str, sp.Expr], file: Path | None
) -> "SteadyCode | None":
    """As in Dynare, a steady-state file comes before the block.

    Where the code has no formula in some calibrated parameters, as in `round(a)`, it is traced
    again with their values.
    """
    if file is None and contents.steady_lines is None:
        return None
    held: dict[str, NoFormula] = {}
    while True:
        formulas = Formulas(contents, held)
        try:
            return SteadyFile(formulas, levels, file) if file else SteadyBlock(formulas, levels)
        except NoFormula as problem:
            if not formulas.can_hold(problem):
                raise formulas.explained(problem) from None
            held |= dict.fromkeys(problem.inputs & formulas.point.keys() - held.keys(), problem)


class SteadyCode:
    """Code that gives the steady state. What it does not assign keeps its value in `levels`."""

    #: What messages call it.
    title = "steady_state_model"

    def __init__(self, formulas: Formulas, levels: Mapping[str, sp.Expr]) -> None:
        self.formulas, self.names, self.levels = formulas, formulas.names, levels
        self.notes, self.requirements = formulas.notes, formulas.requirements
        self.assigned: dict[str, sp.Expr] = {p: formulas.parameter(p) for p in formulas.held}
        self.places = {p: problem.where or Location("") for p, problem in formulas.held.items()}
        #: False where the levels are only the start of a numerical search.
        self.is_solution = True

    @property
    def derived(self) -> dict[str, sp.Expr]:
        """The parameters that the code sets."""
        return {p: self.assigned[p] for p in self.names.of_kind(PARAMETER) if p in self.assigned}

    def level(self, name: str) -> sp.Expr:
        return self.assigned.get(name, self.levels.get(name, sp.S.Zero))

    def completed(self, equations: Equations) -> Equations:
        """The equations with an auxiliary variable `u = u(steady)` for each root of a solver.

        The static system is then the roots' equations, and `y = formula(u, parameters)` for each
        variable, so that the implicit function theorem differentiates it. That the model's own
        static equations hold becomes a requirement.
        """
        levels = dict(equations.steady_state or {})
        holds = [requirement.holds for requirement in self.requirements]
        roots = self.formulas.roots_in([*levels.values(), *equations.derived.values(), *holds])
        if self.is_solution and not roots:
            return equations
        values = dict(zip(levels, self.formulas.numbers(list(levels.values())), strict=True))
        rows = dict(equations.static_only)
        if self.is_solution:
            self.requirements += self._balance(equations, values)
            rows = {i: steady(y) - levels[y] for i, y in enumerate(equations.variables)}
        names = [root.name for root in roots]
        rows |= enumerate((self.formulas.equations[x] for x in names), len(equations.residuals))
        result = replace(
            equations,
            residuals=(*equations.residuals, *(symbol(x) - steady(x) for x in names)),
            locations=(*equations.locations, *(root.where for root in roots)),
            auxiliary=(*equations.auxiliary, *names),
            steady_state=None,
            guess={y: float(values[y]) for y in equations.declared if np.isfinite(values[y])},
            static_only=rows,
            definitions={**equations.definitions, **{x.name: decimal(x.guess) for x in roots}},
        )
        if self.is_solution and equations.must_balance:
            self._note_imbalance(equations, result)
        return result

    def _note_imbalance(self, given: Equations, result: Equations) -> None:
        """Name the parameters whose small change makes the code's steady state miss the model."""
        point, estimated = self.formulas.point, self.formulas.estimated

        def misses(names: list[str]) -> bool:
            moved = point | {
                p: point[p] * (1 - 1e-4 * (1 + k % 7 / 7)) for k, p in enumerate(names)
            }
            try:
                inputs = with_levels(result, moved, steady_state(result, moved))
            except InputError:  # a failure shows nothing
                return False
            levels = np.abs([inputs[name] for name in given.level_names])
            rounding = 1e-10 * (1 + np.abs(given.static_jacobian(inputs)) @ levels)
            return bool((np.abs(given.static(inputs)[:, 0]) > rounding).any())

        free = [p for p in (point if estimated is None else estimated) if p in point]
        free = [p for p in free if p in given.names and math.isfinite(point[p])]
        if misses(free) and not misses([]) and (names := [p for p in free if misses([p])]):
            self.notes.append(
                f"{given.whole_file}: the steady state from {self.title} no longer solves the "
                f"model once {', '.join(names)} change. As in Dynare, such points are rejected. "
                "Correct the code before you rely on a verdict about these parameters."
            )

    def _balance(self, equations: Equations, levels: Mapping[str, float]) -> list[Requirement]:
        """Dynare's test that a given steady state solves the model, with room for rounding."""
        if not equations.must_balance:
            return []
        point = self.formulas.inputs | {steady(y).name: x for y, x in levels.items()}
        slopes, residuals = equations.static_jacobian(point), equations.static(point)[:, 0]
        room = TOLERANCE + 1e-11 * np.nan_to_num(np.abs(slopes) @ np.abs([*levels.values()]))
        for i in np.flatnonzero(np.abs(residuals) >= room):
            raise InputError(
                "the given steady state does not solve the model: this equation is left with the "
                f"residual {abs(residuals[i]):.3g}.",
                f"check the equation, the parameters' values, and {self.title}.",
                equations.locations[i],
            )
        text = f"the steady state from {self.title} does not solve this equation"
        return [
            Requirement(decimal(room[i] ** 2) - residual**2, equations.locations[i], text)
            for (i, _), residual in equations.static.entries.items()
        ]


class SteadyBlock(SteadyCode, Builder):
    def __init__(self, formulas: Formulas, levels: Mapping[str, sp.Expr]) -> None:
        super().__init__(formulas, levels)
        for self.span in formulas.contents.steady_lines or ():
            *targets, tree = self.span.parse("assignment").children
            if len(targets) == 1:
                values = [self.build(tree)]
            elif tree.data == "call":
                values = self._from_matlab(tree.children[0], tree.children[1:], len(targets))
            else:
                raise self.span.error("only a function can set several names.", "give each a line.")
            for target, value in zip(targets, values, strict=True):
                if target in self.names.kinds:
                    self.names.require(self.span, target, VARIABLE, PARAMETER)
                self.assigned[str(target)], self.places[str(target)] = value, self.span.locate()

    def name(self, name: Token) -> sp.Expr:
        kind = self.names.kinds.get(name)
        if name in self.assigned:
            return self.assigned[name]
        if kind == PARAMETER:
            return symbol(str(name))
        if kind == VARIABLE:
            raise self.span.error(
                f"{name} is used before steady_state_model gives it a value.",
                "assign it on an earlier line of the block.",
                name,
            )
        if kind is not None:
            return self.level(name)
        if name == "pi":
            return sp.pi
        raise self.unknown(name, [*self.names.kinds, *self.assigned])

    def call(self, name: Token, arguments: list[Any]) -> sp.Expr:
        if name in self.names.kinds:
            raise self.span.error(
                f"{name} cannot have a lead or lag in the steady state.",
                "remove the bracket, or put `*` before it.",
                name,
            )
        if name.lower() in FUNCTIONS:
            return super().call(name, arguments)
        return self._from_matlab(name, arguments, 1)[0]

    def _from_matlab(self, name: Token, arguments: list[Any], count: int) -> list[sp.Expr]:
        given = [x.children[0][1:-1] if x.data == "string" else self.build(x) for x in arguments]
        return self.formulas.call(str(name), given, count, self.span.locate(name), self.derived)


class SteadyFile(SteadyCode):
    def __init__(self, formulas: Formulas, levels: Mapping[str, sp.Expr], path: Path) -> None:
        super().__init__(formulas, levels)
        self.path, self.title, workspace = path, path.name, formulas.workspace
        self.parameters = self.names.of_kind(PARAMETER)
        try:
            found = formulas.trace(lambda run: call_steady_file(run, path, workspace), levels)
        except Unknown as error:
            found = dict.fromkeys(self.parameters + self.names.of_kind(VARIABLE), error)
        #: Why the file could not be followed, for each name that it then leaves unknown.
        self.lost = {str(k): x.problem for k, x in found.items() if isinstance(x, Unknown)}
        for problem in self.lost.values():
            if isinstance(problem, NoFormula) and formulas.can_hold(problem):
                raise problem
        try:
            program = workspace.matlab.folder.read_program(path)
        except Unknown as error:
            raise error.problem from None
        unset = {*self.parameters} - {*parameters_set_by(program, self.parameters)}
        self.lost = {name: problem for name, problem in self.lost.items() if name not in unset}
        for name, value in found.items():
            if not isinstance(value, Unknown) and value not in (symbol(str(name)), sp.nan):
                self.assigned[str(name)] = value
        lines = path.read_text("latin-1").splitlines()
        for name in self.derived:
            setting = (i for i, x in enumerate(lines, 1) if re.match(rf"\s*{name}\s*=", x))
            self.places.setdefault(name, Location(str(path), max(setting, default=None)))
        self._yield_to_supplied()
        self.is_solution &= not self.lost
        saved = formulas.contents.settled.results
        if self.lost and saved:
            self.levels = {**levels, **{y: written(x) for y, x in saved.levels.items()}}

    def _yield_to_supplied(self) -> None:
        """A value from --set replaces the file's, whose steady state may then not hold."""
        supplied = self.formulas.workspace.supplied
        for name in self.derived.keys() & supplied.keys() - self.formulas.held.keys():
            del self.assigned[name]
            self.is_solution = False
            self.notes.append(
                f"{self.places[name]}: {name} is set to {supplied[name]:g}, in place of what "
                f"{self.title} computes. The steady state is solved numerically from the file's."
            )

    def completed(self, equations: Equations) -> Equations:
        if self.lost:
            self._replace_lost(equations)
        return super().completed(equations)

    def _replace_lost(self, equations: Equations) -> None:
        """--set or Dynare's results must give what the file would have computed."""
        formulas, problem = self.formulas, next(iter(self.lost.values()))
        settled, supplied = formulas.contents.settled, formulas.workspace.supplied
        used = names_in([*equations.residuals, *equations.static_only.values()])
        frozen = [p for p in self.parameters if p in self.lost and p in used]
        missing = [p for p in frozen if p not in supplied]
        cause = formulas.explained(problem).cause
        if settled.results and (missing or not frozen):
            settled.take_results(missing)
            missing = [p for p in missing if p not in settled.from_results]
        if missing:
            raise InputError(
                f"{cause} So {self.title} cannot be followed, and it could set "
                f"{', '.join(missing)}.",
                "move its formulas into steady_state_model, or put the _results.mat of a Dynare "
                f"run beside the model, or pass the values as in --set {missing[0]}=VALUE.",
                problem.where,
            )
        if not (frozen or supplied or settled.results or _is_linear(equations)):
            raise InputError(
                f"{cause} So {self.title}, which chooses the steady state, cannot be followed.",
                "put the _results.mat of a Dynare run beside the model, or rename the file to "
                "have the steady state solved from initval.",
                problem.where,
            )
        note = (
            f"{problem.where}: {cause} So {self.title} is not followed, and the steady state is "
            f"solved from {settled.results.path.name if settled.results else 'initval'}."
        )
        if frozen:
            note += (
                f" {', '.join(frozen)} stay fixed where Dynare would compute them anew. The "
                "verdicts are those of that other model, and may be wrong for any parameter that "
                "they are computed from."
            )
        self.notes.append(note)


def _is_linear(equations: Equations) -> bool:
    return replace(equations, steady_state=None).is_linear
