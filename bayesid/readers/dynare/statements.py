"""Cutting a file into Dynare statements and MATLAB lines, as Dynare does: by their first word."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from bayesid.errors import InputError, Location
from bayesid.model.source import Source, Span, command_options
from bayesid.readers.dynare.keywords import BLOCKS, KEYWORDS
from bayesid.readers.matlab.syntax import without_block_comments

_GAP = re.compile(r"(?:[\s;]+|(?://|%)[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_WORD = re.compile(r"([A-Za-z_]\w*)(\s*=(?!=)|\.(?=\w))?", re.ASCII)
_PIECE = re.compile(
    r"""(?P<comment>(?://|%)[^\n]*|/\*.*?\*/)|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|/\*|[;\[\]]""",
    re.DOTALL,
)
_MATLAB_PIECE = re.compile(
    r"""(?P<comment>(?://|%)[^\n]*|/\*.*?\*/|\.\.\.[^\n]*\n)"""
    r"""|(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|/\*|\n""",
    re.DOTALL,
)
PRIOR_SUBJECT = re.compile(
    r"(?P<names>(?:std|corr)\s*\(\s*\w[\w\s,]*\)|\[[\w\s,]*\]|\w+)"
    r"(?P<sample>\.\w+)?\.(?P<what>prior|options|subsamples)\b",
    re.ASCII,
)
_END_OF_VERBATIM = re.compile(r"^[ \t]*end\s*;|\Z", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"end\s*;", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """One statement. `keyword` is in lower case, or is "=", ".prior" or "matlab"."""

    keyword: str
    where: Location
    #: What follows the keyword.
    head: Span
    #: A block's statements.
    body: tuple[Span, ...] = ()


def statements(source: Source, declared: Container[str]) -> Iterator[Statement]:
    """The statements in order. `declared` grows as the caller reads the declarations."""
    scanner = _Scanner(source)
    while scanner.skip_gap():
        where = source.locate(scanner.position)
        match = _WORD.match(source.text, scanner.position)
        word, assigned = (match[1], match[2]) if match else ("", None)
        keyword = "" if assigned else word.lower()
        if keyword in KEYWORDS:
            scanner.position += len(keyword)
            head = scanner.dynare()
            if keyword == "verbatim":
                yield from scanner.verbatim()
            else:
                body = tuple(scanner.block(keyword, where, declared)) if keyword in BLOCKS else ()
                yield Statement(keyword, where, head, body)
        elif _is_prior(source.text, scanner.position, declared):
            yield Statement(".prior", where, scanner.dynare())
        elif word in declared or (word == "Sigma_e" and assigned):
            yield Statement("=", where, scanner.dynare())
        else:
            yield Statement("matlab", where, scanner.matlab())


def instruments_of(planner: Statement) -> list[str]:
    listed = command_options(planner.head).get("instruments")
    return re.findall(r"\w+", listed.text) if listed else []


def _is_prior(text: str, position: int, declared: Container[str]) -> bool:
    match = PRIOR_SUBJECT.match(text, position)
    return match is not None and (match["names"] in declared or match["names"][-1] in ")]")


class _Scanner:
    def __init__(self, source: Source) -> None:
        self.source, self.text, self.position = source, source.text, 0

    def skip_gap(self) -> bool:
        """Move past blanks and comments, and tell whether anything is left."""
        gap = _GAP.match(self.text, self.position)
        assert gap
        self.position = gap.end()
        return self.position < len(self.text)

    def dynare(self) -> Span:
        return self._until(";", _PIECE)

    def matlab(self) -> Span:
        return self._until("\n", _MATLAB_PIECE)

    def block(self, keyword: str, where: Location, declared: Container[str]) -> Iterator[Span]:
        while self.skip_gap():
            line = self.dynare()
            word, rest = line.split_word()
            if word == "end":
                if rest.text.strip():
                    raise line.error("syntax error: `end` lacks its semicolon.", "write `end;`.")
                return
            if word in BLOCKS and not rest.text.strip() and word not in declared:
                break
            yield line
        raise InputError(f"the {keyword} block is never closed.", "close it with `end;`.", where)

    def verbatim(self) -> Iterator[Statement]:
        """The lines of a `verbatim` block, which the end of the file closes too, as in Dynare."""
        start, close = self.position, _END_OF_VERBATIM.search(self.text, self.position)
        assert close
        code = without_block_comments(self.text[start : close.start()])
        self.text = self.text[:start] + code + self.text[close.start() :]
        while self.skip_gap():
            if end := _END.match(self.text, self.position):
                self.position = end.end()
                return
            yield Statement("matlab", self.source.locate(self.position), self.matlab())

    def _until(self, end: str, pieces: re.Pattern[str]) -> Span:
        start = copied = self.position
        parts, depth = [], 0
        for match in pieces.finditer(self.text, start):
            if match["comment"]:
                parts += [self.text[copied : match.start()], " " * len(match[0])]
                copied = match.end()
            elif match[0] == "/*":
                where = self.source.locate(match.start())
                raise InputError("this comment is never closed.", "close it with `*/`.", where)
            elif match[0] in "[]":
                depth = int(match[0] == "[")
            elif match[0] == end and not depth:
                self.position = match.end()
                return Span(self.source, start, "".join(parts) + self.text[copied : match.start()])
        rest = Span(self.source, start, "".join(parts) + self.text[copied:])
        if end == "\n":
            self.position = len(self.text)
            return rest
        raise InputError(
            "syntax error: this statement never ends.",
            "close its `[`." if depth else "end it with `;`.",
            self.source.locate(start),
        )
