"""What MATLAB text could change, judged by reading it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\""""
_PIECES = re.compile(rf"{_STRING}|[()\[\]{{}};,\n]")
_COMMENTS = re.compile(
    rf"({_STRING})|^[ \t]*%\{{[ \t]*$.*?^[ \t]*%\}}|%[^\n]*|\.\.\.[^\n]*\n",
    re.DOTALL | re.MULTILINE,
)
_ASSIGNED = re.compile(r"(?<![=~!<>])=(?!=)")
_PATH = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*")
_SET_PARAMETER = re.compile(r"""\bset_param_value\s*\(\s*(?:['"](\w+)['"]\s*,)?""")
_SHOCK_FIELDS = ("M_.Sigma_e", "M_.H", "M_.Correlation_matrix", "M_.Correlation_matrix_ME")


def without_comments(text: str) -> str:
    """The text with comments and line continuations blanked, so that offsets stay."""
    return _COMMENTS.sub(lambda match: match[1] or " " * len(match[0]), text)


def split_statements(text: str) -> Iterator[tuple[int, int]]:
    """Where each statement starts and ends, in text without comments."""
    start = depth = 0
    for match in _PIECES.finditer(text):
        if match[0] in "([{":
            depth += 1
        elif match[0] in ")]}":
            depth = max(0, depth - 1)
        elif match[0] in ";,\n" and not depth:
            if text[start : match.start()].strip():
                yield start, match.start()
            start = match.end()
    if text[start:].strip():
        yield start, len(text)


def assigned_names(statement: str) -> list[str]:
    """The names, with their fields, that a statement assigns to."""
    code = _outside_brackets(re.sub(_STRING, "''", statement))
    names = []
    for left in _ASSIGNED.split(code)[:-1]:
        several = left.rstrip().endswith("]")
        found = _PATH.findall(left.rpartition("[")[2] if several else left)
        names += found if several else found[-1:]
    return names


def _outside_brackets(code: str) -> str:
    kept, depth = [], 0
    for piece in re.split(r"([(){}])", code):
        if piece in ("(", "{"):
            depth += 1
        elif piece in (")", "}"):
            depth = max(0, depth - 1)
        elif not depth:
            kept.append(piece)
    return "".join(kept)


@dataclass
class Effects:
    """All that some MATLAB text might set."""

    helpers: set[str] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)
    any_helper: bool = False
    any_parameter: bool = False
    shocks: bool = False

    def add(self, statement: str) -> None:
        names = assigned_names(statement)
        self.helpers.update(names)
        for match in _SET_PARAMETER.finditer(statement):
            self.parameters.update(filter(None, [match[1]]))
            self.any_parameter |= match[1] is None
        self.any_parameter |= "M_.params" in names
        self.shocks |= any(name in _SHOCK_FIELDS for name in names)
        if "M_" in names:
            self.any_parameter = self.shocks = True
        if re.search(r"\b(eval|evalin|evalc|assignin)\s*\(", statement):
            self.any_helper = True
            self.any_parameter |= bool(re.search(r"M_\.params[^=]*=(?!=)", statement))
            self.shocks |= bool(re.search(r"M_\.(Sigma_e|H)\b[^=]*=(?!=)", statement))

    def add_everything(self) -> None:
        self.any_helper = self.any_parameter = self.shocks = True
