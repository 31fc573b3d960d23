"""A file's lines, grouped by the macro directives that nest: `@#if` and `@#for`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from bayesid.errors import Location
from bayesid.model import limits
from bayesid.model.source import Source, Span
from bayesid.text import decode, read_bytes

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars", "line")


@dataclass
class Directive:
    word: str
    #: What follows the word.
    span: Span
    body: list["Directive | Location"] = field(default_factory=list)
    #: The `@#elseif` and `@#else` parts of an `@#if`.
    branches: list["Directive"] = field(default_factory=list)

    @cached_property
    def parts(self) -> list[Any]:
        start = {"define": "define", "for": "loop"}.get(self.word, "value")
        return self.span.parse(start, "macros.lark").children


def read_blocks(path: Path, where: Location | None) -> list[Directive | Location]:
    text = decode(read_bytes(path, limits.FILE_MEGABYTES, where), str(path))
    lines = (Location(str(path), i, None, line) for i, line in enumerate(text.split("\n"), 1))
    top: list[Directive | Location] = []
    opened: list[Directive] = []
    for line in lines:
        item = _directive(line, lines) or line
        body = (opened[-1].branches or opened)[-1].body if opened else top
        if isinstance(item, Location) or item.word in _SIMPLE:
            body.append(item)
        elif item.word in _CLOSERS:
            body.append(item)
            opened.append(item)
            if len(opened) > limits.NESTING:
                raise item.span.error(
                    f"macro blocks are nested deeper than the limit of {limits.NESTING}.",
                    "check for a missing @#endif or @#endfor.",
                )
        else:
            _continue_block(opened, item)
    if opened:
        word = opened[-1].word
        raise opened[-1].span.error(f"this @#{word} is never closed.", f"add @#{_CLOSERS[word]}.")
    return top


def _directive(line: Location, following: Iterator[Location]) -> Directive | None:
    match = _DIRECTIVE.match(line.text or "")
    if match is None:
        return None
    lines = [line]
    while _CONTINUED.search(lines[-1].text or "") and (more := next(following, None)):
        lines.append(more)
    text = "\n".join(_CONTINUED.sub(lambda m: " " * len(m[0]), x.text or "") for x in lines)
    return Directive(match[1].lower(), Span(Source(lines), 0, text).part(match.end()))


def _continue_block(opened: list[Directive], item: Directive) -> None:
    if item.word not in ("else", "elseif", "endif", "endfor"):
        known = ", ".join([*_SIMPLE[:5], *_CLOSERS])
        raise item.span.error(f"unknown directive @#{item.word}.", f"use one of {known}.", -1)
    closer = "endfor" if item.word == "endfor" else "endif"
    if not opened or _CLOSERS[opened[-1].word] != closer:
        raise item.span.error(
            f"this @#{item.word} matches no open @#{closer[3:]}.", "check the blocks above it.", -1
        )
    if item.word == "else" and re.match(r"\s*if\b", item.span.text):
        raise item.span.error("@#else takes no condition.", "write @#elseif as one word.")
    if item.word == closer:
        opened.pop()
    elif any(branch.word == "else" for branch in opened[-1].branches):
        raise item.span.error(f"this @#{item.word} follows @#else.", "put @#else last.", -1)
    else:
        opened[-1].branches.append(item)
