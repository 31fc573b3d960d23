"""A study file's values, each with its place, so that a mistake in one can be pointed at."""

import difflib
import math
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.support.text import decode, read_bytes

_MEGABYTES = 20


@dataclass(frozen=True)
class Node:
    """A value, and the keys and list positions that lead to it."""

    value: Any
    file: Path | None = None
    source: str = ""
    parent: "Node | None" = None
    key: str | int | None = None

    @property
    def name(self) -> str:
        if self.parent is None:
            return "the study"
        if isinstance(self.key, int):
            return f"item {self.key + 1} of {self.parent.name}"
        return f"{self.parent.name}.{self.key}" if self.parent.parent else str(self.key)

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, self._locate())

    @contextmanager
    def blamed(self, context: str = "") -> Iterator[None]:
        """Point at this value for errors that have no place of their own."""
        try:
            yield
        except InputError as error:
            where = error.where or self._locate()
            raise InputError(f"{context}{error.cause}", error.fix, where) from None

    def table(self, allowed: Collection[str] | None = None) -> dict[str, "Node"]:
        if not isinstance(self.value, Mapping):
            raise self._not("a table", "{name = value}")
        nodes = {str(key): self._child(str(key), value) for key, value in self.value.items()}
        for key, node in nodes.items():
            if allowed is not None:
                node.require(key, allowed, f"a setting of {self.name}")
        return nodes

    def items(self) -> list["Node"]:
        """A single value stands for a list of one."""
        if not is_list(self.value):
            return [self]
        if not len(self.value):
            raise self.error(f"{self.name} is empty.", "list at least one, or leave it out.")
        return [self._child(i, value) for i, value in enumerate(self.value)]

    def lists(self) -> list["Node"]:
        """A list of lists, where a flat list stands for one."""
        items = self.items()
        return items if any(is_list(item.value) for item in items) else [self]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._not("text", '"words in quotes"')
        return self.value.strip()

    def names(self) -> tuple[str, ...]:
        words = [word for item in self.items() for word in re.findall(r"[^\s,]+", item.text())]
        if not words:
            raise self._not("a list of names", '["x", "y"]')
        return tuple(dict.fromkeys(words))

    def number(self) -> float:
        numeric = isinstance(self.value, Real) and not isinstance(self.value, bool)
        if numeric and abs(self.value) < 1e300:  # also false for NaN
            return float(self.value)
        raise self._not("a finite number", "0.5, without quotes")

    def integer(self, least: int, most: int) -> int:
        if self.number() != math.floor(self.number()) or not least <= self.value <= most:
            raise self._not(f"a whole number from {least:,} to {most:,}", str(max(least, 1)))
        return int(self.value)

    def require(self, word: str, known: Collection[str], kind: str) -> None:
        if word not in known:
            close = difflib.get_close_matches(word.lower(), known, n=1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise self.error(f"{word!r} is not {kind}.", f"{hint}Choose from: {', '.join(known)}.")

    def distinct(self, labels: Iterable[object]) -> None:
        seen = set()
        for label in labels:
            if label in seen:
                raise self.error(f"{self.name} has {label} twice.", "remove or rename one.")
            seen.add(label)

    def _child(self, key: str | int, value: Any) -> "Node":
        return replace(self, value=value, parent=self, key=key)

    def _not(self, kind: str, example: str) -> InputError:
        shown = repr(self.value)
        shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
        return self.error(f"{self.name} must be {kind}, not {shown}.", f"write it like {example}.")

    def _locate(self) -> Location | None:
        if self.file is None or self.parent is None:
            return Location(str(self.file)) if self.file else None
        before = self.source[: self._offset()].split("\n")
        line = self.source.split("\n")[len(before) - 1]
        return Location(str(self.file), len(before), len(before[-1]) + 1, line)

    def _offset(self) -> int:
        """tomllib keeps no positions, so each key is sought after the one that holds it."""
        if self.parent is None:
            return 0
        start = self.parent._offset()
        if isinstance(self.key, str):
            word = self.key
        elif isinstance(self.value, Mapping) and self.value:
            key, value = next(iter(self.value.items()))
            word = value if isinstance(value, str) else key
        else:
            word = str(self.value)
        code = re.sub(r"(?m)#[^\"'\n]*$|^\s*#.*", lambda match: " " * len(match[0]), self.source)
        ending = r"""["']?\s*[=.\]]""" if isinstance(self.key, str) else r"(?!\w)"
        match = re.compile(rf"(?<!\w){re.escape(word)}{ending}").search(code, start)
        return match.start() if match else start


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray)


def read_document(path: Path) -> Node:
    text = decode(read_bytes(path, _MEGABYTES), str(path))
    try:
        return Node(tomllib.loads(text), path, text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, text, str(error)) from None


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    problem, _, place = message.partition(" (at ")
    lines = text.rstrip().split("\n")
    number, column = [int(n) for n in re.findall(r"\d+", place)] or (len(lines), len(lines[-1]))
    line = lines[min(number, len(lines)) - 1]
    fix = "write `name = value`, with text in quotes, lists in [ ] and each name only once."
    if path.suffix == ".mod":
        fix = f'give a study file, with the line `models = ["{path.name}"]` in it.'
    elif re.search("[“”‘’]", line):
        fix = 'replace the curly quotes with straight ones, ".'
    elif "\\" in line:
        fix = "write a path with / in place of \\."
    cause = f"this is not valid TOML: {problem[:1].lower()}{problem[1:]}."
    return InputError(cause, fix, Location(str(path), number, max(column, 1), line))
