"""The statements that set values, read in order."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.model import limits
from bayesid.model.source import Span, unquoted
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.readers.dynare.declarations import DETERMINISTIC, PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.matlab import Edit, Matlab, Structures
from bayesid.readers.dynare.shocks import Shocks
from bayesid.readers.dynare.statements import Statement
from bayesid.readers.dynare.steady_file import (
    call_steady_file,
    interpreter_for,
    parameters_set_by,
    steady_state_file,
)
from bayesid.readers.dynare.workspace import (
    Skipped,
    SteadyCall,
    Value,
    Workspace,
    level_name,
    skipped,
)
from bayesid.readers.dynare_results import Results, find_saved, read_results
from bayesid.readers.matlab.tracing import Tracer
from bayesid.readers.matlab.values import ErrorCalled, Unknown
from bayesid.support.text import decode, is_file, read_bytes

#: What one numerical solution counts as, among the interpreter's steps.
_STEADY_STEPS = 100


@dataclass
class Settled:
    """The values in force at an analysis."""

    workspace: Workspace
    shocks: Shocks
    initval: dict[str, Value]
    shadowed: dict[str, Location]
    #: A `_results.mat` of Dynare's, for what its MATLAB code leaves unknown.
    results_file: Path | None = None
    #: The parameters, sizes and correlations that were taken from it.
    from_results: list[str] = field(default_factory=list)

    @cached_property
    def results(self) -> Results | None:
        return read_results(self.results_file) if self.results_file else None

    def take_results(self, names: Iterable[str]) -> None:
        for name in names:
            if self.results and name in self.results.parameters:
                self.workspace.parameters[name] = Value(self.results.parameters[name])
                self.from_results.append(name)

    def fill_unknown(self, is_needed: Callable[[str], bool]) -> None:
        """Take from the results each value that the model needs, and only MATLAB could compute."""

        def is_lost(value: Value | None) -> bool:
            return value is not None and isinstance(value.problem, Skipped)

        workspace, shocks = self.workspace, self.shocks
        self.take_results(
            p for p in [*workspace.parameters] if is_needed(p) and is_lost(workspace.parameter(p))
        )
        lost = [name for name, size in shocks.sizes.items() if is_lost(size)]
        lost = [e for e in lost if stderr_name(e) not in workspace.supplied]
        pairs = [pair for pair, value in shocks.all_correlations().items() if is_lost(value)]
        if not (lost or pairs) or self.results is None:
            return
        sizes, saved = self.results.sizes, self.results.correlations
        for name in (e for e in lost if e in sizes):
            shocks.sizes[name] = Value(sizes[name])
            self.from_results.append(stderr_name(name))
        for pair in {*pairs, *(shocks.spelled(pair) for pair in saved if {*pair} & {*lost})}:
            if {*pair} <= sizes.keys():
                shocks.covariances.pop(pair, None)
                shocks.correlations[pair] = Value(saved.get(pair, saved.get(pair[::-1], 0.0)))
                self.from_results.append(corr_name(*pair))


class Calibration:
    """Runs the statements that set parameters, shocks and levels, and MATLAB's lines."""

    def __init__(
        self,
        workspace: Workspace,
        path: Path,
        observables: Sequence[str] = (),
        results: Path | None = None,
    ) -> None:
        self.workspace, self.names, self.folder = workspace, workspace.names, path.parent
        self.shocks = Shocks(workspace)
        structures = Structures(self.shocks, path.stem, observables, self._set_value)
        self.matlab = Matlab(structures, path.parent)
        self.initval: dict[str, Value] = {}
        #: For each name in `homotopy_setup`, its first value if it has one, and its last.
        self._homotopy: dict[str, list[Value]] = {}
        self.steady_file = steady_state_file(path)
        self.results_file = results or find_saved(path, f"{path.stem}_results.mat")
        #: The parameters as the steady-state file last left them, and its steady state.
        self._solved: tuple[dict[str, Value], dict[str, Value]] | None = None

    def run(
        self,
        statements: Sequence[Statement],
        act: Callable[[Statement], bool | None],
        edit: Callable[[Edit], None],
    ) -> None:
        """Run the MATLAB lines, and hand the other statements to `act` until it returns True."""
        self.matlab.structures.edit = edit
        self.matlab.run_file(statements, act)

    def settled(self) -> Settled:
        return Settled(
            self.workspace.copy(),
            self.shocks.copy(),
            dict(self.initval),
            dict(self.matlab.shadowed),
            self.results_file,
        )

    def assign(self, line: Span) -> None:
        """`name = expression;`, where the name is declared."""
        if line.text.startswith("Sigma_e") and "Sigma_e" not in self.names.kinds:
            raise line.error("`Sigma_e = ...` was removed from Dynare.", "use a shocks block.")
        self._set(*self._assignment(line, PARAMETER))

    def read_initval(self, block: Statement) -> None:
        for line in block.body:
            self._set(*self._assignment(line, VARIABLE, SHOCK, DETERMINISTIC, PARAMETER))

    def read_homotopy(self, block: Statement) -> None:
        self._homotopy = {}
        for line in block.body:
            subject, *fields = line.parse("fields").children
            name = self.names.require(line, subject.children[0], PARAMETER, SHOCK, DETERMINISTIC)
            if not fields or None in fields:
                raise line.error("this line lacks a value.", "write `NAME, FROM, TO;`.")
            self._homotopy[name] = [self.workspace.evaluate(line, field) for field in fields]

    def read_saved(self, statement: Statement) -> None:
        """`load_params_and_steady_state`, whose file has a name and a number on each line."""
        path = self.folder / unquoted(statement.head.text.strip().strip("()").strip())
        if not is_file(path):
            unknown = skipped(statement.where, f"the file {path} does not exist")
            self.workspace.parameters |= dict.fromkeys(self.names.of_kind(PARAMETER), unknown)
            return
        words = decode(read_bytes(path, limits.FILE_MEGABYTES), str(path)).split()
        try:
            saved = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        except ValueError:
            raise InputError(
                f"{path} does not hold names and numbers.",
                "write it with save_params_and_steady_state.",
                statement.where,
            ) from None
        for name in saved.keys() & self.names.kinds:
            self._set(name, Value(saved[name]))

    def solve_steady(self, where: Location, homotopy_mode: int, steps: int) -> None:
        """`steady` without code for the steady state. Mode 2 moves one parameter at a time."""
        workspace = self.workspace
        point, ends = workspace.steady_point(where), {}
        for name, values in self._homotopy.items() if homotopy_mode else ():
            key = name if self.names.kinds[name] == PARAMETER else level_name(name)
            point[key], ends[key] = [point[key], *values][-2:]
        points = [point]
        for moving in [[key] for key in ends] if homotopy_mode == 2 else [[*ends]] * bool(ends):
            self.matlab.spend(_STEADY_STEPS * steps)
            start = points[-1]
            for share in np.arange(1, steps + 1) / steps:
                points.append(start | {p: _between(start[p], ends[p], share) for p in moving})
        self.matlab.spend(_STEADY_STEPS)
        workspace.steady_calls += [SteadyCall(point, where) for point in points]
        for name, values in self._homotopy.items() if homotopy_mode else ():
            self._set_value(name, values[-1])

    def run_steady_code(self, lines: list[Span] | None) -> None:
        """Run the code for the steady state, so that later lines see its levels and parameters."""
        workspace = self.workspace
        if self.steady_file:
            found = self._run_steady_file(self.steady_file)
        else:
            found = self._run_steady_block(lines or [])
        for name, value in found.items():
            is_parameter = self.names.kinds[name] == PARAMETER
            (workspace.parameters if is_parameter else workspace.levels)[name] = value
        self._solved = dict(workspace.parameters), found

    def _run_steady_block(self, lines: list[Span]) -> dict[str, Value]:
        inside, found = self.workspace.copy(), {}
        tables = {PARAMETER: inside.parameters, VARIABLE: inside.levels}
        problems = len(self.matlab.problems)
        for line in lines:
            *targets, tree = line.parse("assignment").children
            for name, value in zip(
                map(str, targets), inside.outputs(line, tree, len(targets)), strict=True
            ):
                if (kind := self.names.kinds.get(name)) in tables:
                    tables[kind][name] = found[name] = value
                else:
                    inside.set_helper(name, value)
        del self.matlab.problems[problems:]  # tracing the block reports them
        return found

    def _run_steady_file(self, path: Path) -> dict[str, Value]:
        workspace, names = self.workspace, self.names.of_kind(PARAMETER)
        if self._solved and self._solved[0] == workspace.parameters:
            return self._solved[1]
        # As in Dynare, a parameter without a value is NaN.
        given = {p: (workspace.parameter(p) or Value(math.nan)) for p in names}
        before = {p: replace(x, inputs=x.inputs | {p}).element for p, x in given.items()}
        levels = {name: value.element for name, value in self.initval.items()}
        run = interpreter_for(workspace, Tracer(exact=True), list(before.values()), levels)
        try:
            after = call_steady_file(run, path, workspace)
        except (Unknown, ErrorCalled) as error:
            lost = (
                error
                if isinstance(error, Unknown)
                else Unknown(Skipped(error.cause, error.fix, error.where))
            )
            after = dict.fromkeys(names + self.names.of_kind(VARIABLE), lost)
        self.matlab.spend(run.steps)
        unset = set(names)
        if any(isinstance(x, Unknown) for x in after.values()):
            with contextlib.suppress(Unknown):
                unset -= {*parameters_set_by(run.folder.read_program(path), names)}
        return {
            str(name): Value.of(math.nan if isinstance(x, complex) else x)
            for name, x in after.items()
            if x is not before.get(str(name)) and not (isinstance(x, Unknown) and name in unset)
        }

    def _assignment(self, line: Span, *kinds: str) -> tuple[str, Value]:
        token, *_, tree = line.parse("assignment").children
        return self.names.require(line, token, *kinds), self.workspace.evaluate(line, tree)

    def _set(self, name: str, value: Value) -> None:
        """Dynare's own assignment to a parameter also sets MATLAB's variable of that name."""
        self._set_value(name, value)
        if self.names.kinds[name] == PARAMETER:
            value = self.workspace.parameters[name]
            self.workspace.set_helper(name, replace(value, inputs=value.inputs | {name}))

    def _set_value(self, name: str, value: Value) -> None:
        workspace = self.workspace
        if self.names.kinds[name] == PARAMETER:
            workspace.assign(workspace.parameters, name, value)
            self.matlab.shadowed.pop(name, None)
        else:
            workspace.assign(workspace.levels, name, value)
            workspace.assign(self.initval, name, value)


def _between(start: Value, end: Value, share: float) -> Value:
    number = start.number + share * (end.number - start.number)
    return Value(number, start.inputs | end.inputs, start.problem or end.problem)
