"""Dynare's `.m` data files. They are read, never run: what is not understood becomes unknown."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.mat_files import saved_variables
from bayesid.readers.data.script_arrays import evaluate
from bayesid.readers.data.table import Table, find_columns, stack_vectors
from bayesid.readers.dynare.matlab_files import CONTROL_CLOSERS, CONTROL_OPENERS, Folder
from bayesid.readers.dynare.matlab_text import split_statements, without_comments
from bayesid.text import decode, read_bytes

_LOADED_MEGABYTES = 256


def read_script(text: str, path: Path, names: Sequence[str]) -> Table:
    script, code, lines = _Script(path), without_comments(text), text.split("\n")
    line = counted = 0
    for start, end in split_statements(code):
        statement = code[start:end].lstrip()
        line += text.count("\n", counted, end - len(statement))
        counted = end - len(statement)
        script.read(statement.rstrip(), Location(str(path), line + 1, None, lines[line]))
    if script.anything:
        script.variables = dict.fromkeys(names, script.anything) | script.variables
    values, where = list(script.variables.values()), Location(str(path))
    vectors = []
    for name, i in zip(
        names, find_columns([*script.variables], names, where, "vector"), strict=True
    ):
        if isinstance(vector := values[i], Location):
            raise InputError(
                f"{name} depends on this statement, which is not plain data and is never run.",
                "correct it, or run the script in MATLAB, save the series as .mat or CSV, and "
                "pass that with --data.",
                vector,
            )
        vectors.append(vector)
    return stack_vectors(vectors, names, where)


class _Unknown(ValueError):
    """An expression uses a variable that an earlier statement made unknown."""


class _Script:
    def __init__(self, path: Path) -> None:
        self.folder = Folder(path.parent)
        #: Each variable's value, or the statement that made it unknown.
        self.variables: dict[str, np.ndarray | Location] = {}
        #: A statement that could have set any variable.
        self.anything: Location | None = None
        self._depth = 0

    def read(self, statement: str, where: Location) -> None:
        word = re.split(r"\W", statement, maxsplit=1)[0]
        self._depth += (word in CONTROL_OPENERS) - (statement in CONTROL_CLOSERS)
        assignment = re.match(r"([A-Za-z]\w*)\s*=(?!=)", statement)
        try:
            if assignment and self._depth <= 0:
                self.variables[word] = evaluate(statement[assignment.end() :], self._lookup)
                return
            if word == "load" and self._depth <= 0:
                self.variables |= self._load(statement[4:], where)
                return
        except _Unknown as error:
            where = error.args[0]
        except ValueError:
            pass
        effects = self.folder.effects(statement, set(self.variables))
        if effects.any_helper:
            self.anything, self.variables = where, dict.fromkeys(self.variables, where)
        self.variables |= {name.partition(".")[0]: where for name in effects.helpers}

    def _lookup(self, name: str) -> np.ndarray | None:
        value = self.variables.get(name)
        if isinstance(value, Location):
            raise _Unknown(value)
        return value

    def _load(self, arguments: str, where: Location) -> dict[str, np.ndarray | Location]:
        file, *wanted = re.findall(r"""[^\s,()'"]+""", arguments)
        path = self.folder.path / (file if Path(file).suffix else f"{file}.mat")
        content = read_bytes(path, _LOADED_MEGABYTES, where)
        if path.suffix != ".mat":
            text = decode(content, str(path)).replace(",", " ")
            return {path.stem: np.loadtxt(io.StringIO(text), comments=["%", "#"], ndmin=2)}
        return {
            name: value.astype(float) if value.dtype.kind in "iuf" and value.ndim == 2 else where
            for name, value in saved_variables(content, str(path)).items()
            if name in wanted or not wanted
        }
