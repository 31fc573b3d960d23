"""Reading a file's statements in order, and keeping what each one says."""

from collections.abc import Mapping
from pathlib import Path

from bayesid.dynare import keywords
from bayesid.dynare.declarations import (
    DETERMINISTIC,
    KINDS,
    PARAMETER,
    SHOCK,
    VARIABLE,
    Declarations,
)
from bayesid.dynare.estimated import Estimated
from bayesid.dynare.estimation import refuse_unsupported
from bayesid.dynare.model_block import ModelLine, parse_model_line
from bayesid.dynare.shocks import Shocks
from bayesid.dynare.source import Source, Span, command_options
from bayesid.dynare.statements import Statement, statements
from bayesid.dynare.workspace import Workspace
from bayesid.errors import InputError, Location


class Contents:
    def __init__(self, path: Path, source: Source, supplied: Mapping[str, float]) -> None:
        self.path = path
        self.names = Declarations()
        self.workspace = Workspace(self.names, supplied)
        self.shocks = Shocks(self.workspace)
        self.estimated = Estimated(self.shocks)
        self.model_at: Location | None = None
        self.model_lines: list[ModelLine] = []
        self.steady_lines: list[Span] | None = None
        self.trend_lines: list[Span] = []
        self.predetermined: set[str] = set()
        self.observables: list[str] = []
        #: Dynare's options persist from one command to the next.
        self.options: dict[str, Span] = {}
        #: The analyses met so far. After the first, values and shocks no longer change.
        self.analyses: list[str] = []
        for statement in statements(source, self.names.kinds):
            self._refuse_unsupported(statement)
            self._read_structure(statement)
            if not self.analyses:
                self._read_values(statement)
            if statement.keyword in keywords.ANALYSES:
                self._read_analysis(statement)

    def _refuse_unsupported(self, statement: Statement) -> None:
        refusal = keywords.REFUSED.get(statement.keyword)
        if not self.analyses:
            refusal = refusal or keywords.REFUSED_FIRST.get(statement.keyword)
        if refusal:
            raise InputError(f"{statement.keyword}: {refusal[0]}.", refusal[1], statement.where)

    def _read_structure(self, statement: Statement) -> None:
        """The statements that count wherever they stand."""
        keyword, head = statement.keyword, statement.head
        if keyword in KINDS:
            self.names.declare(keyword, head)
        elif keyword == "change_type":
            self.names.change_type(head)
        elif keyword == "predetermined_variables":
            self.predetermined.update(self.names.listed(head, VARIABLE))
        elif keyword == "varobs":
            self.observables += self.names.listed(head, VARIABLE)
        elif keyword == "model":
            command_options(head)
            self.model_at = self.model_at or statement.where
            self.model_lines += map(parse_model_line, statement.body)
        elif keyword == "steady_state_model":
            self.steady_lines = [*(self.steady_lines or []), *statement.body]
        elif keyword == "observation_trends":
            self.trend_lines += statement.body
        elif keyword.startswith("estimated_params"):
            self.estimated.read(statement)

    def _read_values(self, statement: Statement) -> None:
        workspace = self.workspace
        if statement.keyword == "=":
            name = self._assign(statement.head, workspace.parameters, PARAMETER)
            workspace.helpers[name] = workspace.parameters[name]
        elif statement.keyword == "initval":
            for line in statement.body:
                self._assign(line, workspace.levels, VARIABLE, SHOCK, DETERMINISTIC)
        elif statement.keyword == "shocks":
            self.shocks.read(statement)

    def _assign(self, line: Span, table: dict, *kinds: str) -> str:
        token, *_, tree = line.parse("assignment").children
        name = self.names.require(line, token, *kinds)
        self.workspace.assign(table, name, self.workspace.evaluate(line, tree))
        return name

    def _read_analysis(self, statement: Statement) -> None:
        first_estimation = statement.keyword == "estimation" and "estimation" not in self.analyses
        if first_estimation or not self.analyses:
            self.options |= command_options(statement.head)
            refuse_unsupported(self.options)
        self.analyses.append(statement.keyword)
