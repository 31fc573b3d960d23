"""The files that MATLAB code may read: its own `.m` files, and data."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.readers.matlab.syntax import Block, Item, blocks, locator, statements
from bayesid.readers.matlab.values import Unknown, known, raised, unknown
from bayesid.support.text import DATA_MEGABYTES, decode, is_file, read_bytes

DATA_ENDINGS = (".mat", ".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".xls", ".xlsx")
_SIGNATURE = re.compile(r"(?:\[?([\w\s,]*)\]?\s*=)?\s*([\w.]+)\s*(?:\(([\w\s,~]*)\))?", re.ASCII)


@dataclass(eq=False)
class Routine:
    """A script or a function."""

    body: list[Item]
    where: Location
    name: str = ""
    #: None for a script.
    inputs: list[str] | None = None
    outputs: list[str] = field(default_factory=list)
    #: The functions of the same file.
    siblings: dict[str, "Routine"] = field(default_factory=dict)
    #: The function that this one is nested in, and shares its variables with.
    parent: "Routine | None" = None


def program(items: list[Item], where: Location) -> Routine:
    """A file's script, or else its first function."""
    siblings: dict[str, Routine] = {}

    def without_functions(body: list[Item], parent: Routine | None) -> list[Item]:
        rest = []
        for item in body:
            if not (isinstance(item, Block) and item.head.keyword == "function"):
                rest.append(item)
                continue
            if not (match := _SIGNATURE.fullmatch(item.head.text)):
                raise unknown("this function's first line cannot be parsed.", item.where)
            outputs, inputs = (re.findall(r"[\w~]+", match[i] or "") for i in (1, 3))
            function = Routine([], item.where, match[2], inputs, outputs, siblings, parent)
            siblings.setdefault(function.name, function)
            function.body = without_functions(item.clauses[0][1], function)
        return rest

    body = without_functions(items, None)
    if siblings and not body:
        return next(iter(siblings.values()))
    return Routine(body, where, siblings=siblings)


def parsed(text: str, file: str) -> Routine:
    return program(blocks(statements(text, locator(text, file))), Location(file))


class Folder:
    """MATLAB's current folder and path, as the code has left them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.added: list[Path] = []
        #: What `save` would have written, or the refused call that would have changed the file.
        self.written: dict[str, dict[str, Any] | Unknown] = {}
        #: A refused call that could have changed any file.
        self.any_written: Unknown | None = None
        self._programs: dict[Path, Routine] = {}
        self._listings: dict[Path, dict[str, str]] = {}

    @property
    def files(self) -> list[Path]:
        """The scripts and functions that have been read."""
        return list(self._programs)

    def locate(self, name: str) -> Path:
        """Where a file is, or else would be. As on Windows, letter case need not match."""
        relative = name.replace("\\", "/")
        for folder in (self.path, *self.added):
            path = folder / relative
            listed = self._listing(path.parent)
            if path.name.lower() in listed:
                return path if is_file(path) else path.with_name(listed[path.name.lower()])
        return self.path / relative

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            try:
                self._listings[folder] = {name.lower(): name for name in os.listdir(folder)}
            except (OSError, ValueError):
                self._listings[folder] = {}
        return self._listings[folder]

    def find(self, name: str) -> Routine | None:
        """The script or function in `name.m`. That of `a.b` is in `+a/b.m`."""
        *packages, stem = name.split(".")
        for root in (self.path, *self.added):
            folder = root.joinpath(*(f"+{package}" for package in packages))
            if f"{stem.lower()}.m" in self._listing(folder):
                path = folder / f"{stem}.m"
                if path in self._programs or is_file(path):
                    return self.read_program(path)
        return None

    def read_program(self, path: Path) -> Routine:
        known(self.written.get(self.key(path)))
        if path not in self._programs:
            self._programs[path] = parsed(decode(self._bytes(path), str(path)), str(path))
        return self._programs[path]

    def read_data(self, path: Path) -> bytes:
        if path.suffix.lower() not in DATA_ENDINGS:
            endings = ", ".join(DATA_ENDINGS)
            raise unknown(f"{path.name} is not read: MATLAB code may read only {endings} files.")
        if known(self.written.get(self.key(path), self.any_written)) is not None:
            raise unknown(f"{path.name} is written by `save`, which only `load` can read back.")
        return self._bytes(path)

    @staticmethod
    def key(path: Path) -> str:
        return os.path.normpath(path).lower()

    def _bytes(self, path: Path) -> bytes:
        if not is_file(path):
            raise raised(f"the file {path} does not exist.")
        try:
            return read_bytes(path, DATA_MEGABYTES)
        except InputError as error:
            raise unknown(error.cause) from None
