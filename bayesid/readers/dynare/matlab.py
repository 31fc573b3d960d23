"""MATLAB lines. Scalar assignments are evaluated. The rest make unknown whatever they could set."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model.source import Span, unquoted
from bayesid.readers.dynare.declarations import PARAMETER
from bayesid.readers.dynare.matlab_files import CONTROL_CLOSERS, CONTROL_OPENERS, Folder
from bayesid.readers.dynare.matlab_text import Effects, assigned_names, split_statements
from bayesid.readers.dynare.shocks import Shocks
from bayesid.readers.dynare.workspace import Value, skipped

_EASILY_MISTYPED = (
    *("var", "varexo", "parameters", "model", "shocks", "varobs", "initval"),
    *("estimated_params", "steady_state_model", "stoch_simul", "estimation"),
)
_LIKELIHOOD_OPTIONS = (
    *("datafile", "xls_sheet", "xls_range", "first_obs", "nobs", "presample", "prefilter"),
    *("lik_init", "diffuse_filter", "loglinear", "logdata"),
)
_SIMPLE_ASSIGNMENT = re.compile(r"\s*([A-Za-z_][\w.]*)\s*=(?!=)\s*")


@dataclass(frozen=True)
class Edit:
    """An assignment to one of Dynare's structures."""

    name: str
    index: tuple[int, ...] | None
    value: float | str | tuple[float, ...] | None
    where: Location


class Matlab:
    def __init__(self, shocks: Shocks, folder: Path) -> None:
        self.shocks, self.workspace = shocks, shocks.workspace
        self.folder = Folder(folder)
        #: The lines that were not evaluated.
        self.skipped: list[Location] = []
        #: What lines such as `options_.lik_init = 2;` have set.
        self.options: dict[str, Span] = {}
        #: Assignments that look as if they set a parameter, but in Dynare do not.
        self.shadowed: dict[str, Location] = {}
        self._open: list[Location] = []
        self.edit: Callable[[Edit], None] = lambda _: None

    def value(self, span: Span) -> float | str | tuple[float, ...] | None:
        if re.fullmatch(r"'[^']*'", span.text.strip()):
            return unquoted(span.text.strip())
        value = self._scalar(span)
        return None if value is None or value.problem else value.number

    def _report_edit(self, span: Span) -> None:
        target = r"\s*((?:options|M|estim_params|bayestopt)_[\w.]*)(?:\(([\d, ]+)\))?\s*=(?!=)"
        if (match := re.match(target, span.text)) and match[1] not in ("M_.params", "M_.Sigma_e"):
            index = tuple(map(int, re.findall(r"\d+", match[2] or "")))
            value = None if self.workspace.doubt else self.value(span.part(match.end()))
            self.edit(Edit(match[1], index, value, span.locate()))

    def read(self, line: Span, *, matters: bool) -> None:
        """`matters` is false once the model's values are settled."""
        for start, end in split_statements(line.text):
            span = line.part(start, end)
            self._follow_control(span, matters)
            self._report_edit(span)
            if self._evaluated(span):
                continue
            self._refuse_mistakes(span, matters)
            if not self.skipped or str(self.skipped[-1]) != str(span.locate()):
                self.skipped.append(span.locate())
            effects = self.folder.effects(span.text, set(self.workspace.helpers))
            self.forget(effects, skipped(span.locate()))

    def forget(self, effects: Effects, unknown: Value) -> None:
        workspace = self.workspace
        workspace.forget_helpers(effects.helpers, unknown)
        workspace.parameters.update(dict.fromkeys(effects.parameters, unknown))
        if effects.any_helper:
            workspace.any_helper, workspace.helpers = unknown, {}
        if effects.any_parameter:
            workspace.any_parameter, workspace.parameters = unknown, {}
        if effects.shocks:
            self.shocks.forget(unknown)

    def _follow_control(self, span: Span, matters: bool) -> None:
        word, rest = span.split_word()
        if word in CONTROL_OPENERS and not _SIMPLE_ASSIGNMENT.match(span.text):
            self._open.append(span.locate())
        elif word in CONTROL_CLOSERS and not rest.text.strip():
            if self._open:
                self._open.pop()
            elif matters:
                raise span.error(
                    "this `end` closes nothing.", "remove it, or check how its block opens."
                )
        what = "this MATLAB condition or loop is never run"
        self.workspace.doubt = skipped(self._open[0], what) if self._open else None

    def _evaluated(self, span: Span) -> bool:
        workspace = self.workspace
        if match := _SIMPLE_ASSIGNMENT.match(span.text):
            name, right = match[1], span.part(match.end(), len(span.text.rstrip()))
            if name.startswith("options_.") and name[9:] in _LIKELIHOOD_OPTIONS:
                self.options[name[9:]] = span if workspace.doubt else right
                return True
            value = None if name.partition(".")[0] in ("M_", "oo_") else self._scalar(right)
            if value is None or value.problem:
                return False
            workspace.assign(workspace.helpers, name, value)
            if workspace.names.kinds.get(name) == PARAMETER:
                self.shadowed.setdefault(name, span.locate())
            return True
        if not re.match(r"\s*set_param_value\b", span.text):
            return False
        try:
            tree = span.parse("value").children[0]
        except InputError:
            return False
        if tree.data != "call" or len(tree.children) != 3 or tree.children[1].data != "string":
            return False
        name = unquoted(tree.children[1].children[0])
        value = workspace.evaluate(span, tree.children[2], matlab=True)
        workspace.assign(workspace.parameters, name, value)
        self.shadowed.pop(name, None)
        return True

    def _scalar(self, span: Span) -> Value | None:
        try:
            return self.workspace.evaluate(span, span.parse("value").children[0], matlab=True)
        except InputError:
            return None

    def _refuse_mistakes(self, span: Span, matters: bool) -> None:
        word, _ = span.split_word()
        assigned = assigned_names(span.text)
        if matters and "oo_.exo_steady_state" in assigned:
            raise span.error(
                "this MATLAB line moves a shock's steady state, and is never run.",
                "give the value in initval.",
            )
        if re.match(r"\s*(std|corr)\s*\([\w\s,]*\)\s*\.prior", span.text):
            raise span.error("`.prior` is not supported.", "give the prior in estimated_params.")
        if assigned or word in self.workspace.helpers or self.folder.has_script(word):
            return
        alike = [keyword for keyword in _EASILY_MISTYPED if abs(len(keyword) - len(word)) < 2]
        close = difflib.get_close_matches(word, alike, n=1, cutoff=0.8)
        if close and close[0] != word:
            raise span.error(f"unknown command {word}.", f"did you mean {close[0]}?")
        if close and matters:
            raise span.error(
                f"`{word}` follows MATLAB code on its line, so Dynare does not see it.",
                "move it to a line of its own.",
            )
