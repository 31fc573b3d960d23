"""What a file says at the analysis that is taken.

Dynare compiles a file's declarations and equations first, and then runs its other statements in
order. So the file is read in the same two passes.
"""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.model.restrictions import Band
from bayesid.model.source import Source, Span, command_options, unquoted
from bayesid.readers.dynare import keywords
from bayesid.readers.dynare.calibration import Calibration, Settled
from bayesid.readers.dynare.declarations import KINDS, PARAMETER, VARIABLE, Declarations
from bayesid.readers.dynare.estimated import Estimated
from bayesid.readers.dynare.keywords import ANALYSES, COMMANDS, FIELDS, OPTIONS, look_up
from bayesid.readers.dynare.macros import program_options
from bayesid.readers.dynare.matlab import Edit
from bayesid.readers.dynare.model_block import ModelLines
from bayesid.readers.dynare.moments import ITEM, read_band, read_matched_irfs, read_matched_moment
from bayesid.readers.dynare.options import Options, Setting, note_on, setting_of
from bayesid.readers.dynare.ramsey import DISCOUNT
from bayesid.readers.dynare.statements import Statement, statements
from bayesid.readers.dynare.workspace import SteadyCall, Value, Workspace
from bayesid.readers.matlab.session import Session

_RANKS = {keyword: rank for rank, group in enumerate(ANALYSES) for keyword in group}
_CALIBRATIONS = ("irf_calibration", "moment_calibration")
#: These say how the model is estimated, and count below a `stoch_simul` too.
_OF_ESTIMATION = (
    *("estimated_params", ".prior", "observation_trends", "data", "matched_"),
    *("heteroskedastic_shocks", "filter_initial_state"),
    *_CALIBRATIONS,
)
#: These change what Dynare's saved results hold, if they stand below the analysis.
_CHANGES = (
    *("=", "shocks", "initval", "endval", "homotopy_setup", "load_params_and_steady_state"),
    *("estimation", "method_of_moments", "osr", "sensitivity", "dynare_sensitivity"),
)
#: So may a MATLAB line that sets a parameter or one of Dynare's structures, or runs other code.
_MATLAB_CHANGES = re.compile(
    r"\b(set_\w+|eval|load|run)\b|\b(M_|oo_)\b[^=]*(?<![~<>])=(?!=)"
    r"|^\s*(?!(end|else|figure|toc|clc)\b)\w+[\s;]*$"
)
#: The default of Dynare 6.
_HOMOTOPY_STEPS = 10
#: The options that a forecast or a shock decomposition leaves in force.
_CARRIED_OVER = {
    *("datafile", "xls_sheet", "xls_range", "first_obs", "nobs"),
    *("prefilter", "loglinear", "diffuse_filter"),
}


class Contents:
    """The declarations, equations, values and options of a file, at one of its analyses.

    `analysis` counts the file's analyses from 1, and None leaves the choice to `ANALYSES`.
    `solver` makes the function that solves a `steady` command, which needs the equations.
    """

    def __init__(
        self,
        path: Path,
        source: Source,
        supplied: Mapping[str, float],
        analysis: int | None,
        results: Path | None,
        solver: Callable[["Contents"], Callable[[SteadyCall, Mapping[str, Value]], dict]],
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self.names = Declarations()
        self.model = ModelLines(self.names)
        self.steady_lines: list[Span] | None = None
        self.predetermined: set[str] = set()
        self.observables: list[str] = []
        self.objective: Span | None = None
        #: The command that makes policy optimal, which holds wherever it stands.
        self.planner: Statement | None = None
        found = self._compile(source)

        self.calibration = Calibration(
            Workspace(self.names, supplied), path, self.observables, results
        )
        self.calibration.workspace.solve = solver(self)
        self.estimated = Estimated(self.calibration.shocks, self.notes)
        self.trend_lines: list[Span] = []
        self.initial_lines: list[Span] = []
        #: The blocks `heteroskedastic_shocks`, and by its place what each item there gave.
        self.break_blocks: list[Statement] = []
        self.break_values: dict[int, Any] = {}
        self.bands: dict[str, tuple[Band, ...]] = {}
        self.matched_moments: tuple[tuple[tuple[str, int], ...], ...] = ()
        self.matched_irfs: tuple[tuple[str, str, int, float], ...] = ()
        self.options = Options()
        #: The command that the values are taken at, and the `estimation` that gave the sample.
        self.analysis: Statement | None = None
        self.estimation: Statement | None = None
        #: What a data script would find of MATLAB's state at that `estimation`.
        self.session = Session((path.parent,))
        #: The lines that assign to Dynare's structures, and are followed or named for that.
        self.edited: set[str] = set()
        self.analyses = [statement for statement in found if statement.keyword in _RANKS]
        self._wanted = self._candidates(analysis)
        self._last = self._last_needed(found)
        self._settled: Settled | None = None
        #: The best analysis so far, in case that MATLAB conditions hide all the wanted ones.
        self._fallback: tuple[Statement, Settled] | None = None
        self._not_stochastic: InputError | None = None
        self.calibration.run(found, self._act, self._edit)
        self.settled = self._finish(analysis)
        self.estimated.finish()
        #: The first line after which Dynare's values may not be those of the analysis.
        self.later_change = self._later_change(found)

    @property
    def checks_steady_state(self) -> bool:
        return not (self.options.is_on("nocheck") or self.options.is_on("diffuse_filter"))

    def _compile(self, source: Source) -> list[Statement]:
        """The first pass. It returns the statements that are left to run."""
        start = source.locate(0)
        words = [word.partition("=")[0] for word in program_options(start.text or "")]
        for word in words:
            name = word[:2] if word[:2] in ("-D", "-I") else word
            self._note(note_on(keywords.PROGRAM_OPTIONS, name, start))
        self._lenient = "nostrict" in words
        found = []
        for statement in statements(source, self.names.kinds):
            if statement.keyword in COMMANDS.names:
                self._note(note_on(COMMANDS, statement.keyword, statement.where))
            if not self._read_structure(statement):
                found.append(statement)
        for options in self.names.options.values():
            self._review(options)
        if self._lenient:
            self.model.declare_by_use()
        return found

    def _read_structure(self, statement: Statement) -> bool:
        keyword, head = statement.keyword, statement.head
        if keyword in KINDS:
            self.names.declare(keyword, head)
        elif keyword == "change_type":
            self.names.change_type(head)
        elif keyword == "var_remove":
            for name in self.names.listed(head, *KINDS.values()):
                self.names.kinds.pop(name, None)
        elif keyword == "external_function":
            if function := command_options(head).get("name"):
                self.names.external.add(unquoted(function.text))
        elif keyword == "predetermined_variables":
            self.predetermined.update(self.names.listed(head, VARIABLE))
        elif keyword == "varobs":
            self.observables += self.names.listed(head, VARIABLE)
        elif keyword in ("model", "model_options", "model_replace", "model_remove"):
            if keyword in ("model", "model_options"):
                self._review(command_options(head))
            self.model.read(statement)
        elif keyword == "steady_state_model":
            self.steady_lines = [*(self.steady_lines or []), *statement.body]
        elif keyword == "planner_objective":
            self.objective = head
        else:
            if keyword in keywords.PLANNERS and not self.planner:
                self.planner = statement
                self.names.add(DISCOUNT, PARAMETER, statement.where)
            return False
        return True

    def _candidates(self, number: int | None) -> list[Statement]:
        if number is None:
            best = min((_RANKS[statement.keyword] for statement in self.analyses), default=0)
            return [statement for statement in self.analyses if _RANKS[statement.keyword] == best]
        if not (isinstance(number, int) and 1 <= number <= len(self.analyses)):
            raise InputError(
                f"the file has no analysis {number}.",
                f"choose from {self._listed()}." if self.analyses else "leave the option out.",
                Location(str(self.path)),
            )
        return [self.analyses[number - 1]]

    def _last_needed(self, found: list[Statement]) -> Statement | None:
        """The last statement that can matter below an analysis other than `estimation`."""
        needed = [s for s in found if s.keyword.startswith((*_OF_ESTIMATION, "estimation"))]
        return needed[-1] if needed else None

    def _act(self, statement: Statement) -> bool:
        """The second pass, in the order that MATLAB runs it. True ends it."""
        keyword = statement.keyword
        if self.calibration.workspace.doubt and keyword.startswith((*_OF_ESTIMATION, *_RANKS)):
            self._note(
                f"{statement.where}: whether MATLAB reaches this {keyword} is not known. It is "
                "taken as if it did."
            )
        if keyword in keywords.PLANNERS:
            self._read_discount(statement)
        if keyword in _RANKS:
            self._read_analysis(statement)
        elif keyword.startswith(_OF_ESTIMATION) or keyword in ("set_time", "unit_root_vars"):
            self._read_estimation(statement)
        elif self.analysis is None:
            self._read_values(statement)
        elif keyword == "=":  # a later estimated_params may use the value
            with contextlib.suppress(InputError):
                self.calibration.assign(statement.head)
        if self.analysis is None:
            return False
        if self.estimation or self._last is None:
            return True
        return statement.head.start >= self._last.head.start

    def _read_values(self, statement: Statement) -> None:
        calibration, keyword = self.calibration, statement.keyword
        if keyword in ("initval", "endval", "shocks"):
            options = command_options(statement.head)
            self._review(options)
            if "learnt_in" in options and options["learnt_in"].text != "1":
                return
        match keyword:
            case "=" if not self._is_dropped(statement.head):
                calibration.assign(statement.head)
            case "initval" | "endval":
                lines = tuple(line for line in statement.body if not self._is_dropped(line))
                calibration.read_initval(replace(statement, body=lines))
            case "shocks":
                calibration.shocks.read(statement)
            case "homotopy_setup":
                calibration.read_homotopy(statement)
            case "load_params_and_steady_state":
                calibration.read_saved(statement)
            case "steady" | "check":
                self.options.update(command_options(statement.head))
                self._run_steady(statement)
            case "shock_decomposition" | "realtime_shock_decomposition":
                options = command_options(statement.head)
                self.options.update({k: v for k, v in options.items() if k in _CARRIED_OVER})
        if refusal := look_up(keywords.REFUSED_BEFORE | keywords.NOT_STOCHASTIC, keyword):
            error = InputError(f"{keyword}: {refusal[0]}.", refusal[1], statement.where)
            if keyword in keywords.REFUSED_BEFORE:
                raise error
            self._not_stochastic = self._not_stochastic or error

    def _run_steady(self, statement: Statement) -> None:
        """Every command runs the code for the steady state. Only `steady` keeps what it solves."""
        if self.steady_lines is not None or self.calibration.steady_file:
            self.calibration.run_steady_code(self.steady_lines)
        elif statement.keyword == "steady":
            mode = int(self.options.number("homotopy_mode", 0, 4) or 0)
            # Mode 3 chooses its own steps, and small ones stay on the same branch.
            steps = self.options.number("homotopy_steps", 1, math.inf) if mode < 3 else None
            self.calibration.solve_steady(statement.where, mode, int(steps or _HOMOTOPY_STEPS))

    def _read_discount(self, statement: Statement) -> None:
        workspace, options = self.calibration.workspace, command_options(statement.head)
        if span := options.get("planner_discount"):
            value = workspace.evaluate(span, span.parse("value").children[0])
            workspace.assign(workspace.parameters, DISCOUNT, value)
        elif DISCOUNT not in workspace.parameters:
            workspace.assign(workspace.parameters, DISCOUNT, Value(1.0))
        self._review({k: v for k, v in options.items() if statement.keyword not in _RANKS})

    def _is_dropped(self, line: Span) -> bool:
        """Whether the line sets a name that the model has lost, or that `nostrict` forgives."""
        name = re.match(r"\s*(\w*)", line.text)[1]  # type: ignore[index]
        return name not in self.names.kinds and (self._lenient or name in self.names.places)

    def _read_estimation(self, statement: Statement) -> None:
        keyword, head = statement.keyword, statement.head
        if keyword == "data":
            options = command_options(head)
            self.options.update(options, "data.")
            series = options.get("series")
            if series and isinstance(file := self.calibration.matlab.setting(series), str):
                self.options.settings["data.file"] = Setting(file, series.locate())
            elif series:
                self.options.settings.pop("data.file", None)
        elif keyword == "set_time":
            date = head.part(head.text.find("(") + 1, head.text.rfind(")"))
            self.options.settings["initial_period"] = setting_of(keyword, date)
        elif keyword == "unit_root_vars":
            self.options.settings["diffuse_filter"] = Setting(1.0, statement.where)
        elif keyword == "observation_trends":
            self.trend_lines += statement.body
        elif keyword == "filter_initial_state":
            self.initial_lines += statement.body
        elif keyword == "heteroskedastic_shocks":
            self.break_blocks.append(statement)
            for word, rest in (line.split_word() for line in statement.body):
                for x in ITEM.finditer(rest.text if word in ("scales", "values") else ""):
                    item = rest.part(*x.span())
                    self.break_values[item.start] = self.calibration.matlab.setting(item)
        elif keyword == "matched_moments":
            self.matched_moments += tuple(
                read_matched_moment(x, self.names) for x in statement.body
            )
        elif keyword == "matched_irfs":
            kept = () if "overwrite" in command_options(head) else self.matched_irfs
            found = read_matched_irfs(statement, self.names, self.calibration.matlab)
            self.matched_irfs = (*kept, *found)
        elif keyword in _CALIBRATIONS:
            self.options.update(command_options(head))
            workspace, is_irf = self.calibration.workspace, keyword == "irf_calibration"
            self.bands[keyword] = tuple(read_band(x, workspace, is_irf) for x in statement.body)
        elif keyword != "matched_irfs_weights" and not self.estimated.is_final:
            if keyword != ".prior":
                self.options.update(command_options(head))
            self.estimated.read(statement)

    def _read_analysis(self, statement: Statement) -> None:
        keyword, calibration = statement.keyword, self.calibration
        taken = self.analysis is None and any(statement is other for other in self._wanted)
        if self.analysis and keyword != "estimation":
            return
        # `identification` and the rest restore the options that they find.
        if taken or keyword in ("estimation", "calib_smoother", *keywords.SIMULATIONS):
            self.options.update(command_options(statement.head))
        if taken:
            self.analysis, self._settled = statement, calibration.settled()
            self.estimated.is_final = not _RANKS[keyword] and self.estimated.entries is not None
        elif self.analysis is None:
            if not self._fallback or _RANKS[keyword] < _RANKS[self._fallback[0].keyword]:
                self._fallback = statement, calibration.settled()
            self._run_steady(statement)
            if keyword in ("estimation", "method_of_moments"):
                self._note(
                    f"{statement.where}: this {keyword} is not run, so the parameters keep their "
                    "values, where Dynare would go on with the estimates. --at takes its results."
                )
        if self.analysis and keyword == "estimation":
            self.estimation = statement
            self.session = calibration.matlab.session(self.options.data_file())

    def _edit(self, edit: Edit) -> None:
        """An assignment to `options_`, `M_` or the like in a MATLAB line."""
        self.edited.add(str(edit.where))
        structure, _, path = edit.name.partition(".")
        if structure == "options_" and path:
            name = keywords.OPTION_FIELDS.get(path, path.partition(".")[0].lower())
            is_whole = edit.index in ((), (1,))
            self.options.settings[name] = Setting(edit.value if is_whole else None, edit.where)
            self.options.spelled[name] = edit.name
            return
        field = f"{structure}.{path.partition('.')[0]}"
        if look_up(FIELDS.harmless, field) or look_up(FIELDS.harmless, structure):
            return
        if structure == "estim_params_" and (self.estimated.is_final or self.estimated.edit(edit)):
            return
        if structure == "M_" and self.analysis:
            return
        what = f"this changes {edit.name}" if path else f"this may change {edit.name}"
        self._note(
            f"{edit.where}: {what} in a way that is not followed. Dynare's results may differ."
        )

    def _finish(self, number: int | None) -> Settled:
        if self.analysis is None and number is not None:
            raise InputError(
                f"analysis {number} is never reached.",
                f"choose another, or {self._switch()}",
                self._wanted[0].where,
            )
        if self.analysis is None and self._wanted:
            self.notes.append(
                f"{self._wanted[0].where}: MATLAB's conditions never let this "
                f"{self._wanted[0].keyword} run, so its options and data are not used. To run it, "
                f"{self._switch()}"
            )
        if self.analysis is None and self._fallback:
            self.analysis, self._settled = self._fallback
        if self.analysis is None and self._not_stochastic:
            raise self._not_stochastic
        if self.analysis and number is None and len(self._wanted) > 1:
            taken = next(i for i, s in enumerate(self.analyses, 1) if s is self.analysis)
            self.notes.append(
                f"{self.analysis.where}: values, shocks and options are those in force at this "
                f"{self.analysis.keyword}, the file's analysis {taken}. --analysis chooses from "
                f"{self._listed()}."
            )
        return self._settled or self.calibration.settled()

    def _switch(self) -> str:
        """How to meet the conditions around the analysis that was wanted."""
        matlab = self.calibration.matlab
        conditions = [head.text for head in matlab.around(self._wanted[0]) if head.text]
        names = dict.fromkeys(re.findall(r"[A-Za-z]\w*", " ".join(conditions)))
        switches = [name for name in names if matlab.is_switch(name)]
        if not switches:
            return "change those conditions. --set NAME=VALUE sets a MATLAB variable."
        given = ",".join(f"{name}=VALUE" for name in switches)
        return f"pass --set {given}: it depends on `{'` and `'.join(conditions)}`."

    def _later_change(self, found: list[Statement]) -> Location | None:
        if self.analysis is None:
            return None
        for head in self.calibration.matlab.around(self.analysis):
            if head.keyword in ("for", "parfor", "while"):
                return head.where
        for statement in (x for x in found if x.head.start > self.analysis.head.start):
            is_code = statement.keyword == "matlab" and _MATLAB_CHANGES.search(statement.head.text)
            if is_code or statement.keyword in _CHANGES:
                return statement.where
        return None

    def _listed(self) -> str:
        items = [f"{i}: {s.keyword}, line {s.where.line}" for i, s in enumerate(self.analyses, 1)]
        return "; ".join(items if len(items) < 10 else [*items[:8], "...", items[-1]])

    def _review(self, options: Mapping[str, Span]) -> None:
        for name, span in options.items():
            self._note(note_on(OPTIONS, name, span.locate()))

    def _note(self, note: str | None) -> None:
        if note and note not in self.notes:
            self.notes.append(note)
