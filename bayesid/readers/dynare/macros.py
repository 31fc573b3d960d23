"""Dynare's macro processor: from a file and its includes to the text that is parsed."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model import limits
from bayesid.model.source import Source, Span
from bayesid.readers.dynare.macro_expressions import GRAMMAR, Environment, shown
from bayesid.support.text import decode, is_file, read_bytes

_INTERPOLATION = re.compile(r'@\{((?:"[^"]*"|[^}"])*+)(\}?)')
_OPTIONS_LINE = re.compile(r"\s*(?://|%)\s*--\+ options:(.*)\+--")
_COMMENT_START = re.compile(r"//|%")
#: Characters and lines after expansion.
MOST_CHARACTERS, MOST_LINES = 8 * 2**20, 300_000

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
        return self.span.parse(start, GRAMMAR).children


def expand(path: Path, define: Mapping[str, str | int | float]) -> Source:
    expander = _Expander(path)
    blocks = _read_blocks(path, None)
    options = program_options(blocks[0].text or "") if isinstance(blocks[0], Location) else []
    expander.folders += [path.parent / word[2:].strip('"') for word in options if word[:2] == "-I"]
    defined = [word[2:].partition("=") for word in options if word[:2] == "-D"]
    for name, value in {**{name: x or "true" for name, _, x in defined}, **define}.items():
        expander.environment.variables[name] = expander.given_value(name, value)
    expander.environment.asked.clear()
    expander.given = set(define)
    expander.run(blocks, 0)
    for name in define.keys() - expander.environment.asked:
        message = f"--define {name} has no effect: {path} never uses that macro variable."
        warnings.warn(message, BayesidWarning, stacklevel=3)
    return Source(expander.lines or [Location(str(path), 1, None, "")])


def program_options(first_line: str) -> list[str]:
    """Dynare reads its command-line options from `// --+ options: -Dname=1, nolog +--` too."""
    match = _OPTIONS_LINE.match(first_line)
    return re.findall(r"""(?:"[^"]*"|\[[^]]*\]|[^\s,])+""", match[1]) if match else []


class _Expander:
    def __init__(self, path: Path) -> None:
        self.environment = Environment()
        self.lines: list[Location] = []
        self.given: set[str] = set()
        self._size = 0
        self._including, self.folders = [path], [path.parent]
        self._files: dict[Path, list[Directive | Location]] = {}
        self._interpolations: dict[tuple[Location, int], tuple[Span, Any]] = {}

    def given_value(self, name: str, value: str | int | float) -> Any:
        if not isinstance(value, str):
            return value if isinstance(value, bool) else float(value)
        if re.fullmatch(r"[A-Za-z_]\w*", value) and value.lower() not in ("true", "false"):
            return value  # the shell has usually taken the quotes away
        span = Span(Source([Location(f"--define {name}", None, None, value)]), 0, value)
        return self.environment.at(span).value(*span.parse("value", GRAMMAR).children)

    def run(self, blocks: list[Directive | Location], depth: int) -> None:
        for block in blocks:
            if isinstance(block, Location):
                self._emit(block)
            else:
                self._obey(block, depth + 1)

    def _obey(self, directive: Directive, depth: int) -> None:
        evaluator = self.environment.at(directive.span)
        evaluator.spend(1)
        match directive.word:
            case "define":
                self._define(directive)
            case "if" | "ifdef" | "ifndef":
                taken = next(filter(self._is_taken, [directive, *directive.branches]), None)
                self.run(taken.body if taken else [], depth)
            case "for":
                targets, items, condition = directive.parts
                for _ in evaluator.passes(targets.children, items, condition):
                    self.run(directive.body, depth)
            case "include":
                self._include(directive, shown(evaluator.value(*directive.parts)), depth)
            case "includepath":
                self.folders.append(self.folders[0] / shown(evaluator.value(*directive.parts)))
            case "error":
                raise directive.span.error(
                    f"the file stops itself: {shown(evaluator.value(*directive.parts))}",
                    "change the macro variables that lead here, in the file or with --define.",
                )

    def _define(self, directive: Directive) -> None:
        name, parameters, tree = directive.parts
        variables = self.environment.variables
        if parameters is not None and tree is not None:
            self.environment.functions[name] = (parameters.children, directive.span, tree)
            return
        value = True if tree is None else self.environment.at(directive.span).value(tree)
        if name in self.given and value != variables[name]:
            self.given.remove(name)
            warnings.warn(
                f"{directive.span.locate()}: this @#define overrides --define {name}, as in "
                f"Dynare. Put it between `@#ifndef {name}` and `@#endif`.",
                BayesidWarning,
                stacklevel=2,
            )
        variables[str(name)] = value

    def _is_taken(self, branch: Directive) -> bool:
        if branch.word == "else":
            return True
        (tree,) = branch.parts
        if branch.word in ("if", "elseif"):
            return self.environment.at(branch.span).holds(tree)
        if tree.data != "name":
            raise branch.span.error(f"@#{branch.word} takes one name.", "use @#if for a condition.")
        return self.environment.is_defined(tree.children[0]) == (branch.word == "ifdef")

    def _include(self, directive: Directive, name: str, depth: int) -> None:
        folders = [*self.folders, self._including[-1].parent]
        candidates = [folder / name.replace("\\", "/") for folder in folders]
        path = next(filter(is_file, candidates), candidates[0])
        self.environment.at(directive.span).spend(20)
        if path not in self._files:
            self._files[path] = _read_blocks(path, directive.span.locate())
        if depth > limits.NESTING:
            cycle = any(path.samefile(other) for other in self._including)
            raise directive.span.error(
                f"{path.name} includes itself, directly or through other files."
                if cycle
                else f"includes are nested deeper than the limit of {limits.NESTING}.",
                "remove this @#include.",
            )
        self._including.append(path)
        self.run(self._files[path], depth)
        self._including.pop()

    def _emit(self, line: Location) -> None:
        text = line.text or ""
        if "@{" in text:
            line = replace(line, text=_INTERPOLATION.sub(lambda m: self._filled(line, m), text))
        self._charge(line, len(text) + 1)
        self.lines.append(line)

    def _filled(self, line: Location, match: re.Match[str]) -> str:
        try:
            if (key := (line, match.start())) not in self._interpolations:
                span = Span(Source([line]), match.start(1), match[1])
                if not match[2]:
                    raise span.error("this @{ is never closed.", "close it with }.", -2)
                self._interpolations[key] = span, span.parse("value", GRAMMAR).children[0]
            span, tree = self._interpolations[key]
            text = shown(self.environment.at(span).value(tree))
        except InputError:
            if not _COMMENT_START.match(match.string.lstrip()):
                raise
            text = match[0]
        self._charge(line, len(text))
        return text

    def _charge(self, line: Location, characters: int) -> None:
        self._size += characters
        if self._size > MOST_CHARACTERS or len(self.lines) > MOST_LINES:
            raise InputError(
                f"the file expands beyond the limit of {MOST_CHARACTERS // 2**20} MB or "
                f"{MOST_LINES:,} lines.",
                "shorten the loops.",
                line,
            )


def _read_blocks(path: Path, where: Location | None) -> list[Directive | Location]:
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
