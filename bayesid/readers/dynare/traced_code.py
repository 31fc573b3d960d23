"""MATLAB functions of a model as formulas, with the roots and requirements that they bring."""

import contextlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.restrictions import Requirement, Restrictions
from bayesid.model.symbols import Step, steady, symbol
from bayesid.model.tape import Tape, in_order, names_in
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import PARAMETER, VARIABLE
from bayesid.readers.dynare.steady_file import call_prior_file, interpreter_for, scalar
from bayesid.readers.mat_files import chars, objects
from bayesid.readers.matlab.branches import Branches, NoFormula, Result, Root, formula_of
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.tracing import Traced, Tracer, traced, written
from bayesid.readers.matlab.values import ErrorCalled, Skipped, Unknown, known
from bayesid.support.text import is_file


class Formulas:
    """Turns MATLAB functions into formulas of the parameters.

    `held` names the parameters that are taken as plain numbers, each with the reason.
    """

    def __init__(self, contents: Contents, held: Mapping[str, NoFormula]) -> None:
        self.contents, self.names, self.held = contents, contents.names, dict(held)
        self.workspace = contents.settled.workspace
        self.estimated = contents.estimated.entries
        #: The values at which solvers search, as in `Model.point`.
        self.point = {name: self._value(name) for name in self.names.of_kind(PARAMETER)}
        self.roots: dict[str, Root] = {}
        self.equations: dict[str, sp.Expr] = {}
        self.requirements: list[Requirement] = []
        self.notes = []
        for problem in dict.fromkeys(held.values()):
            names = ", ".join(p for p in self.point if held.get(p) is problem)
            self.notes.append(
                f"{problem.where}: {problem.cause} So these are held at their values, and cannot "
                f"be estimated or checked: {names}."
            )

    def _value(self, name: str) -> float:
        value, entry = self.workspace.parameter(name), (self.estimated or {}).get(name)
        found = [self.workspace.supplied.get(name), value.number if value else None]
        if entry:
            found += [entry.initial, entry.mean]
            with contextlib.suppress(InputError):  # reported with the other priors
                found += [prior.mean] if (prior := entry.prior(name, 0)) else []
        return next((x for x in found if x is not None and math.isfinite(x)), math.nan)

    def can_hold(self, problem: NoFormula) -> bool:
        new = problem.inputs & self.point.keys() - self.held.keys()
        return bool(new) and not new & {*(self.estimated or ())}

    def explained(self, problem: InputError) -> InputError:
        """The error, extended to name the estimated parameters that the lost result depends on."""
        moving = [p for p in self.estimated or () if p in getattr(problem, "inputs", ())]
        if not moving:
            return problem
        cause = f"{problem.cause} It depends on the estimated {', '.join(moving)}."
        return Skipped(cause, problem.fix, problem.where)

    def parameter(self, name: str) -> sp.Expr:
        return written(self.point[name]) if name in self.held else symbol(name)

    @property
    def inputs(self) -> dict[str, float]:
        return self.point | {root.symbol.name: root.guess for root in self.roots.values()}

    def numbers(self, formulas: list[sp.Expr]) -> np.ndarray:
        """The formulas' values at the point. One that holds a model's variable gives NaN."""
        tape = Tape(formulas)
        return tape(dict.fromkeys(tape.inputs, math.nan) | self.inputs)

    def _traced(self, formulas: list[sp.Expr]) -> list[Traced]:
        through = {root.symbol.name: root.inputs for root in self.roots.values()}
        return [
            Traced(
                float(x), f, frozenset[str]().union(*(through.get(k, [k]) for k in names_in([f])))
            )
            for f, x in zip(formulas, self.numbers(formulas), strict=True)
        ]

    def roots_in(self, formulas: list[sp.Expr]) -> list[Root]:
        """The roots that these formulas need."""
        found: dict[str, Root] = {}
        while names := names_in(formulas):
            new = {k: x for k, x in self.roots.items() if x.symbol.name in names and k not in found}
            found |= new
            formulas = [self.equations[name] for name in new]
        return [root for name, root in self.roots.items() if name in found]

    def trace(
        self,
        call: Callable[[Interpreter], Mapping[Hashable, Any]],
        levels: Mapping[str, sp.Expr],
        derived: Mapping[str, sp.Expr] | None = None,
    ) -> dict[Hashable, Result]:
        """The formulas of what `call` returns. `derived` gives parameters that are already set."""
        parameters = self._traced([(derived or {}).get(p, self.parameter(p)) for p in self.point])
        guess = dict(zip(levels, self._traced(list(levels.values())), strict=True))
        problems: dict[str, InputError] = {}
        steps = 0

        def run_once(tracer: Tracer) -> dict[Hashable, Result]:
            nonlocal steps
            run = interpreter_for(self.workspace, tracer, parameters, guess)
            run.steps = steps
            try:
                found = call(run)
            finally:
                steps = run.steps
                problems.update({str(problem.where): problem for problem in run.problems})
            results: dict[Hashable, Result] = {}
            for key, x in found.items():
                if isinstance(x, complex):
                    x = math.nan
                results[key] = x if isinstance(x, Unknown) else formula_of(traced(x), run.where)
                if results[key] in (sp.nan, sp.oo, -sp.oo) and key not in self.point:
                    cause = f"the MATLAB code gives {key} no finite value."
                    raise ErrorCalled(cause, "check the parameters' values.", run.where)
            return results

        outcome = Branches(run_once, self.roots, self.estimated or ()).outcome()
        self.equations |= outcome.equations
        self.requirements += outcome.requirements
        if not any(isinstance(x, Unknown) for x in outcome.values.values()):
            self.notes += [
                f"{where}: {problem.cause} The line is skipped, and no result depends on it."
                for where, problem in list(problems.items())[:3]
            ]
        for condition, where in dict.fromkeys(outcome.switches):
            self._note_edge(condition, where)
        return outcome.values

    def _note_edge(self, condition: sp.Expr, where: Location) -> None:
        gaps = [node.args[0] for node in in_order([condition]) if isinstance(node, Step)]
        names = names_in([gap for gap, x in zip(gaps, self.numbers(gaps), strict=True) if x == 0])
        moving = [
            p for p in (self.point if self.estimated is None else self.estimated) if p in names
        ]
        if moving:
            self.notes.append(
                f"{where}: the point lies on the edge of this branch, and any change of "
                f"{', '.join(moving)} may cross it. Derivatives are those of the point's side, so "
                "check a point off the edge too."
            )

    def call(
        self,
        name: str,
        arguments: Sequence[sp.Expr | str],
        count: int,
        where: Location,
        derived: Mapping[str, sp.Expr] | None = None,
    ) -> list[sp.Expr]:
        """The outputs of a function that the model or `steady_state_model` calls."""
        constants = {symbol(p): self.parameter(p) for p in self.held}
        given = [
            chars(x) if isinstance(x, str) else objects(self._traced(substitute([x], constants)))
            for x in arguments
        ]

        def outputs(run: Interpreter) -> dict[Hashable, Any]:
            with run.guarded(where):
                found = run.handle(name).call(given, count)
                return {f"output {k} of {name}": scalar(x, name) for k, x in enumerate(found, 1)}

        try:
            return [known(x) for x in self.trace(outputs, {}, derived).values()]
        except Unknown as error:
            if isinstance(error.problem, NoFormula):
                raise error.problem from None
            fix = f"put {name}.m beside the model, or write it with what docs/matlab.md lists."
            raise Skipped(error.problem.cause, fix, error.problem.where) from None


def external_call(
    contents: Contents, name: str, arguments: Sequence[sp.Expr], where: Location
) -> sp.Expr:
    """A function that the model block calls."""
    formulas = Formulas(contents, {})
    (value,) = formulas.call(name, arguments, 1, where)
    for root in formulas.roots_in([value]):
        raise InputError(
            f"the model calls {name}, which solves an equation here.",
            "make its unknown a variable of the model, with that equation.",
            root.where,
        )
    contents.notes += formulas.notes
    contents.notes += [
        f"{x.where}: {name} fails on one side of this branch, which is not tested at each point."
        for x in formulas.requirements
    ]
    return value


def prior_restrictions(contents: Contents) -> Restrictions:
    """What `NAME_prior_restrictions.m` adds to the log prior, and where it gives minus infinity.

    Raises `Skipped` if that depends on more than the parameters and the steady state.
    """
    path = contents.path.with_name(f"{contents.path.stem}_prior_restrictions.m")
    if not is_file(path):
        return Restrictions()
    formulas = Formulas(contents, {})
    levels = {y: steady(y) for y in contents.names.of_kind(VARIABLE)}
    try:
        found = formulas.trace(lambda run: {"the log prior": call_prior_file(run, path)}, levels)
        (term,) = map(known, found.values())
    except Unknown as error:
        raise Skipped(error.problem.cause, error.problem.fix, error.problem.where) from None
    restrictions = Restrictions(tuple(formulas.requirements), log_prior=term)
    for root in formulas.roots_in(restrictions.expressions):
        raise Skipped(
            "a prior's restriction cannot solve an equation.", "write it out.", root.where
        )
    contents.notes += formulas.notes
    return restrictions
