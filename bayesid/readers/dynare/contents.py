"""Reading a file's statements in order, and keeping what each one says."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model.source import Source, Span, command_options
from bayesid.readers.dynare import keywords
from bayesid.readers.dynare.calibration import Calibration, Settled
from bayesid.readers.dynare.declarations import KINDS, VARIABLE, Declarations
from bayesid.readers.dynare.estimated import Estimated
from bayesid.readers.dynare.estimation import is_on, refuse_unsupported
from bayesid.readers.dynare.model_lines import ModelLines
from bayesid.readers.dynare.statements import Statement, statements
from bayesid.readers.dynare.workspace import Workspace


class Contents:
    def __init__(self, path: Path, source: Source, supplied: Mapping[str, float]) -> None:
        self.path = path
        self.names = Declarations()
        self.calibration = Calibration(Workspace(self.names, supplied), path.parent)
        self.estimated = Estimated(self.calibration.shocks)
        self.model = ModelLines(self.names)
        self.steady_lines: list[Span] | None = None
        self.trend_lines: list[Span] = []
        self.predetermined: set[str] = set()
        self.observables: list[str] = []
        #: The options of the first analysis and the first estimation, as Dynare's persist.
        self.options: dict[str, Span] = {}
        #: The first statement after the first analysis that would change a later estimation.
        self.ignored_change: Location | None = None
        self._change: Location | None = None
        self._settled: Settled | None = None
        self._estimation_seen = False
        for statement in statements(source, self.names.kinds):
            self._read(statement)
        if self._settled is None:
            self.options |= self.calibration.matlab.options
        self.settled = self._settled or self.calibration.settled()

    @property
    def checks_steady_state(self) -> bool:
        return not (is_on(self.options, "nocheck") or is_on(self.options, "diffuse_filter"))

    def _read(self, statement: Statement) -> None:
        keyword, first = statement.keyword, self._settled is None
        refusal = keywords.REFUSED.get(keyword) or (first and keywords.REFUSED_FIRST.get(keyword))
        if refusal:
            raise InputError(f"{keyword}: {refusal[0]}.", refusal[1], statement.where)
        self._read_structure(statement)
        if keyword == "matlab":
            self.calibration.matlab.read(statement.head, matters=first)
        elif keyword in keywords.ANALYSES:
            self._read_analysis(statement)
        elif first:
            self._read_values(statement)
        elif keyword in ("=", "shocks"):
            self._change = self._change or statement.where
            if keyword == "=":  # a later estimated_params may use the value
                with contextlib.suppress(InputError):
                    self.calibration.assign(statement.head)

    def _read_structure(self, statement: Statement) -> None:
        """The statements that count wherever they stand."""
        keyword, head = statement.keyword, statement.head
        if keyword in KINDS:
            self.names.declare(keyword, head)
        elif keyword == "change_type":
            self.names.change_type(head)
        elif keyword == "var_remove":
            for name in self.names.listed(head, *KINDS.values()):
                self.names.kinds.pop(name, None)
        elif keyword == "predetermined_variables":
            self.predetermined.update(self.names.listed(head, VARIABLE))
        elif keyword == "varobs":
            self.observables += self.names.listed(head, VARIABLE)
        elif keyword in ("model", "model_options", "model_replace", "model_remove"):
            self.model.read(statement)
        elif keyword == "steady_state_model":
            self.steady_lines = [*(self.steady_lines or []), *statement.body]
        elif keyword == "observation_trends":
            self.trend_lines += statement.body
        elif keyword.startswith("estimated_params"):
            self.estimated.read(statement)
        elif keyword == "unit_root_vars":
            self.options["diffuse_filter"] = head.part(0, 0)
        elif keyword == "data" and not self._estimation_seen:
            options = command_options(head)
            self.options |= {"datafile" if k == "file" else k: v for k, v in options.items()}

    def _read_values(self, statement: Statement) -> None:
        match statement.keyword:
            case "=":
                self.calibration.assign(statement.head)
            case "initval" | "endval":
                self.calibration.read_initval(statement)
            case "shocks":
                self.calibration.shocks.read(statement)
            case "homotopy_setup":
                self.calibration.read_homotopy(statement)
            case "load_params_and_steady_state":
                self.calibration.read_saved(statement)
            case "steady":
                options = command_options(statement.head)
                self.options |= {name: options[name] for name in options.keys() & {"nocheck"}}
                self.calibration.run_steady(statement.where, self.steady_lines)

    def _read_analysis(self, statement: Statement) -> None:
        is_estimation = statement.keyword == "estimation"
        if self._settled is None or (is_estimation and not self._estimation_seen):
            self.options |= self.calibration.matlab.options | command_options(statement.head)
            self.calibration.matlab.options = {}
            refuse_unsupported(self.options)
            self.ignored_change = self._change
        self._estimation_seen |= is_estimation
        self._settled = self._settled or self.calibration.settled()
