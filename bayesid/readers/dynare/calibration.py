"""The statements that set values, read in order."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model import limits
from bayesid.model.source import Span, unquoted
from bayesid.readers.dynare.declarations import DETERMINISTIC, PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.matlab import Edit, Matlab
from bayesid.readers.dynare.matlab_text import Effects
from bayesid.readers.dynare.shocks import Shocks
from bayesid.readers.dynare.statements import Statement
from bayesid.readers.dynare.workspace import Value, Workspace, skipped
from bayesid.text import decode, is_file, read_bytes


@dataclass(frozen=True)
class Settled:
    """The values in force at the first analysis."""

    workspace: Workspace
    shocks: Shocks
    initval: dict[str, Value]
    shadowed: dict[str, Location]


class Calibration:
    def __init__(self, workspace: Workspace, folder: Path) -> None:
        self.workspace, self.names, self.folder = workspace, workspace.names, folder
        self.shocks = Shocks(workspace)
        self.matlab = Matlab(self.shocks, folder)
        self.initval: dict[str, Value] = {}
        self._homotopy: dict[str, Value] = {}

    def run(
        self,
        statements: Sequence[Statement],
        act: Callable[[Statement], bool | None],
        edit: Callable[[Edit], None],
    ) -> None:
        """Run the MATLAB lines, and hand the other statements to `act` until it returns True."""
        self.matlab.edit = edit
        for statement in statements:
            if statement.keyword == "matlab":
                self.matlab.read(statement.head, matters=True)
            elif act(statement):
                return

    def settled(self) -> Settled:
        return Settled(
            self.workspace.copy(),
            self.shocks.copy(),
            dict(self.initval),
            dict(self.matlab.shadowed),
        )

    def assign(self, line: Span) -> None:
        """`name = expression;`, where the name is declared."""
        if re.match(r"\w+(\.\w+)?\.prior\b", line.text):
            raise line.error("`.prior` is not supported.", "give the prior in estimated_params.")
        if line.text.startswith("Sigma_e") and "Sigma_e" not in self.names.kinds:
            raise line.error("`Sigma_e = ...` was removed from Dynare.", "use a shocks block.")
        self._set(*self._assignment(line, PARAMETER))

    def read_initval(self, block: Statement) -> None:
        for line in block.body:
            self._set(*self._assignment(line, VARIABLE, SHOCK, DETERMINISTIC, PARAMETER))

    def read_homotopy(self, block: Statement) -> None:
        for line in block.body:
            subject, *fields = line.parse("fields").children
            name = self.names.require(line, subject.children[0], PARAMETER, SHOCK, DETERMINISTIC)
            if not fields or fields[-1] is None:
                raise line.error("this line lacks its final value.", "write `NAME, FROM, TO;`.")
            self._homotopy[name] = self.workspace.evaluate(line, fields[-1])

    def read_saved(self, statement: Statement) -> None:
        """`load_params_and_steady_state`, whose file has a name and a number on each line."""
        path = self.folder / unquoted(statement.head.text.strip().strip("()").strip())
        if not is_file(path):
            unknown = skipped(statement.where, f"the file {path} does not exist")
            self.matlab.forget(Effects(any_parameter=True), unknown)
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

    def run_steady(self, where: Location, lines: list[Span] | None) -> None:
        """After `steady`, later expressions see the steady state and the parameters it set."""
        for name, value in self._homotopy.items():
            self._set(name, value)
        workspace = self.workspace
        if lines is None:
            unknown = skipped(where, "a value uses the steady state that this line solves for")
            workspace.levels.update(dict.fromkeys(self.names.of_kind(VARIABLE), unknown))
            return
        inside = workspace.copy()
        for line in lines:
            *targets, tree = line.parse("assignment").children
            value = inside.evaluate(line, tree)
            for name in map(str, targets):
                kind = self.names.kinds.get(name, "")
                tables = {PARAMETER: inside.parameters, VARIABLE: inside.levels}
                tables.get(kind, inside.helpers)[name] = value
        workspace.parameters, workspace.levels = inside.parameters, inside.levels

    def _assignment(self, line: Span, *kinds: str) -> tuple[str, Value]:
        token, *_, tree = line.parse("assignment").children
        return self.names.require(line, token, *kinds), self.workspace.evaluate(line, tree)

    def _set(self, name: str, value: Value) -> None:
        workspace = self.workspace
        if self.names.kinds[name] == PARAMETER:
            workspace.assign(workspace.parameters, name, value)
            value = workspace.parameters[name]
            workspace.assign(workspace.helpers, name, replace(value, inputs=value.inputs | {name}))
            self.matlab.shadowed.pop(name, None)
        else:
            workspace.assign(workspace.levels, name, value)
            workspace.assign(self.initval, name, value)
