"""Pieces of a model file that remember where they came from, and their parse trees."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from bayesid.errors import InputError, Location
from bayesid.model import limits


@dataclass(frozen=True)
class Grammar:
    path: Path
    starts: tuple[str, ...]

    @cached_property
    def parser(self) -> Lark:
        return Lark(self.path.read_text(encoding="utf-8"), parser="lalr", start=list(self.starts))


_STATEMENTS = Grammar(
    Path(__file__).with_name("grammar.lark"),
    (
        *("declaration", "names", "command", "assignment", "growth"),
        *("fields", "value", "interval", "model_line", "shock"),
    ),
)


class Source:
    """The text after macro expansion, with the file and line that each of its lines came from."""

    def __init__(self, lines: Sequence[Location]) -> None:
        self._lines = lines
        self.text = "".join(f"{line.text}\n" for line in lines)
        self._starts = [0, *(match.end() for match in re.finditer("\n", self.text))][:-1]

    @property
    def files(self) -> set[str]:
        return {line.file for line in self._lines}

    def locate(self, offset: int) -> Location:
        index = bisect_right(self._starts, offset) - 1
        line = self._lines[index]
        return Location(line.file, line.line, offset - self._starts[index] + 1, line.text)


@dataclass(frozen=True)
class Span:
    """A stretch of the source, with its comments blanked."""

    source: Source
    start: int
    text: str

    def part(self, start: int, end: int | None = None) -> "Span":
        return Span(self.source, self.start + start, self.text[start:end])

    def split_word(self) -> tuple[str, "Span"]:
        """The first word in lower case, and what follows it."""
        match = re.match(r"\s*(\w*)", self.text)
        assert match
        return match[1].lower(), self.part(match.end())

    def locate(self, node: Tree | Token | int | None = None) -> Location:
        """The place of a node of this span's tree or of an offset, or else of the span's start."""
        if isinstance(node, Tree):
            node = next(node.scan_values(lambda leaf: leaf is not None), None)
        if isinstance(node, Token):
            node = node.start_pos
        if node is None:
            node = len(self.text) - len(self.text.lstrip())
        return self.source.locate(self.start + node)

    def error(self, cause: str, fix: str, node: Tree | Token | int | None = None) -> InputError:
        return InputError(cause, fix, self.locate(node))

    def parse(self, start: str, grammar: Grammar = _STATEMENTS) -> Any:
        unclosed = self._unclosed_bracket()
        try:
            return grammar.parser.parse(self.text, start=start)
        except UnexpectedInput as error:
            raise self._syntax_error(error, unclosed) from None

    def _unclosed_bracket(self) -> int | None:
        opened = []
        for match in re.finditer(r"""'[^']*'|"[^"]*"|\$[^$]*\$|[()\[\]]""", self.text):
            if match[0] in "([":
                opened.append(match.start())
            elif match[0] in ")]" and opened:
                opened.pop()
            if len(opened) > limits.NESTING:
                raise self.error(
                    f"brackets are nested deeper than the limit of {limits.NESTING}.",
                    "name the inner parts, as with `#part = ...;`.",
                    match.start(),
                )
        return opened[-1] if opened else None

    def _syntax_error(self, error: UnexpectedInput, unclosed: int | None) -> InputError:
        token = error.token if isinstance(error, UnexpectedToken) else None
        if token is not None and token.type == "$END":
            if unclosed is not None:
                return self.error(
                    "syntax error: this bracket is not closed.", "close it.", unclosed
                )
            end = len(self.text.rstrip())
            return self.error("syntax error: the statement ends too soon.", "complete it.", end)
        offset = error.pos_in_stream or 0
        found = re.match(r"\w+|.", self.text[offset:], re.DOTALL)
        shown = found[0][:40] if found else ""
        if not shown.isascii():
            fix = "write names, numbers and operators in plain ASCII."
        elif "\n" in self.text[len(self.text[:offset].rstrip()) : offset]:
            fix = "check for a missing `;` or operator at the end of the line before."
        else:
            fix = "check for a missing or extra operator, bracket, comma or `;` just before it."
        return self.error(f"syntax error: {shown!r} was not expected here.", fix, offset)


def read_options(span: Span, tree: Tree | None) -> dict[str, Span]:
    """The text of each option in `(a, b=1)` by its lower-case name. A flag's text is empty."""
    options = {}
    for option in tree.children if tree else ():
        name, setting = cast(Any, option).children
        if setting is None:
            options[name.lower()] = span.part(name.start_pos, name.start_pos)
        else:
            tokens = list(setting.scan_values(lambda _: True))
            options[name.lower()] = span.part(tokens[0].start_pos, tokens[-1].end_pos)
    return options


def command_options(span: Span) -> dict[str, Span]:
    return read_options(span, span.parse("command").children[0])


def unquoted(text: str) -> str:
    return text[1:-1] if text[:1] in ("'", '"') else text
