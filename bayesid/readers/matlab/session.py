"""What a model file leaves of MATLAB's state, for the data script that Dynare runs after it."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesid.errors import InputError
from bayesid.readers.mat_files import objects
from bayesid.readers.matlab.evaluator import Frame, Globals
from bayesid.readers.matlab.folder import Folder
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.tracing import untraced
from bayesid.readers.matlab.values import Handle, Skipped, Unknown, unknown


@dataclass(frozen=True)
class Session:
    """The path and the variables. It holds only what can be pickled, since a model keeps it."""

    #: The current folder, and then those on the path.
    folders: tuple[Path, ...]
    globals: Mapping[str, Any] = field(default_factory=dict)
    base: Frame = field(default_factory=Frame)

    @classmethod
    def of(cls, folders: tuple[Path, ...], shared: dict[str, Any], base: Frame) -> "Session":
        frame = Frame(_kept(untraced(base.variables)), set(base.shared), None, _kept(base.others))
        return cls(folders, _kept(untraced(shared)), frame)

    def find(self, beside: Path, name: str) -> Path:
        """A file that may lack its ending: beside the model, or else where MATLAB would look."""
        for path in (folder / name for folder in (beside, *self.folders)):
            if glob.glob(glob.escape(str(path))) or glob.glob(f"{glob.escape(str(path))}.*"):
                return path
        return beside / name

    def interpreter(self, folder: Path) -> Interpreter:
        """An interpreter for a data script, which Dynare runs in a function of its own."""
        base = Frame(dict(self.base.variables), set(self.base.shared), None, self.base.others)
        run = Interpreter(Folder(folder), None, Globals(dict(self.globals)), base)
        run.folder.added += self.folders
        run.frames.append(Frame())
        return run


def _kept(value: Any) -> Any:
    """The value with each function handle unknown, since a handle belongs to its interpreter."""
    if isinstance(value, Handle):
        return unknown("a function handle of the model file cannot be used by the data script.")
    if isinstance(value, Unknown):
        problem: InputError = value.problem
        return Unknown(Skipped(problem.cause, problem.fix, problem.where))
    if isinstance(value, dict):
        result = value.copy()
        result.update({name: _kept(x) for name, x in value.items()})
        return result
    if getattr(value, "dtype", None) == "O":
        return objects(map(_kept, value.ravel("F")), value.shape).view(type(value))
    return value
