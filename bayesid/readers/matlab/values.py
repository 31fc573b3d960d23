"""MATLAB's values, in the forms of `bayesid.readers.mat_files`, and those that are not known.

Values are never changed in place. An array of `object` that is neither a `CellArray` nor `Structs`
holds numbers, of which some are `Traced` or `Unknown`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.mat_files import CellArray, Structs, is_text
from bayesid.readers.matlab import limits

EMPTY = np.zeros((0, 0))
_FIX = "write what the model needs from it as a number, or pass that with --set."


class Skipped(InputError):
    """Something could be computed only by MATLAB itself."""


class LimitReached(InputError):
    """The code needs more steps, depth or memory than it is allowed."""

    def __init__(self, cause: str, fix: str = "", where: Location | None = None) -> None:
        fix = fix or "run it in MATLAB, save the result, and load that in its place."
        super().__init__(cause, fix, where)


class Unknown(Exception):
    """A value that is not known, and why. Any use of it raises it.

    The interpreter gives a problem that has no place yet the place of its statement.
    """

    def __init__(self, problem: InputError) -> None:
        super().__init__(problem)
        self.problem = problem


class Raised(Unknown):
    """An error that MATLAB would raise too, and so one that `catch` catches."""


class ErrorCalled(InputError):
    """The code calls `error`."""

    #: What `catch` is told.
    message = ""


def unknown(cause: str, where: Location | None = None) -> Unknown:
    return Unknown(Skipped(cause, _FIX, where))


def raised(cause: str) -> Raised:
    return Raised(Skipped(cause, _FIX))


class Partial(dict):
    """A structure, such as Dynare's `options_`, whose other fields exist but are not known."""

    def __init__(self, name: str, fields: Any = (), rest: Unknown | None = None) -> None:
        super().__init__(fields)
        self.name, self.rest = name, rest

    def __missing__(self, key: str) -> Any:
        return self.rest or unknown(f"{self.name}.{key} is known only inside Dynare.")

    def copy(self) -> "Partial":
        return Partial(self.name, self, self.rest)


class MatlabTable(dict):
    """What `readtable` gives. Only its columns by name are known."""

    def copy(self) -> "MatlabTable":
        return MatlabTable(self)


class Names(CellArray):
    """Dynare's lists of names: cell arrays, which until Dynare 4.5 were read as `names(i,:)`."""


@dataclass(frozen=True, eq=False)
class Handle:
    """`@name`, or an anonymous function with the variables that it captured."""

    call: Callable[[list[Any], int], list[Any]]
    captured: dict[str, Any] = field(default_factory=dict)


def known(value: Any) -> Any:
    """The value, unless it is unknown."""
    if is_mixed(value) and value.size == 1 and isinstance(value.item(), Unknown):
        value = value.item()
    if isinstance(value, Unknown):
        raise value.with_traceback(None)
    return value


def is_mixed(value: Any) -> bool:
    """Whether this is an array of numbers that may be traced or unknown."""
    return type(value) is np.ndarray and value.dtype == object


def is_number(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind != "U"


def numbers(value: Any) -> np.ndarray:
    """A value as an operand of arithmetic."""
    if type(known(value)) is not np.ndarray:
        raise ValueError(f"a {kind_of(value)} stands where numbers are needed")
    if value.dtype == object:
        for element in value.flat:
            known(element)
    elif value.dtype.kind == "U":
        return np.ascontiguousarray(value).view("<u4").astype(float)
    return value.astype(float) if value.dtype == bool else value


def array(value: Any) -> np.ndarray:
    """A number, a `Traced` or an array of NumPy's as a value. A vector becomes a row."""
    result = np.atleast_2d(np.asarray(value))
    while result.ndim > 2 and result.shape[-1] == 1:
        result = result[..., 0]
    return result.astype(float) if result.dtype.kind in "iu" else result


def narrowed(value: Any) -> Any:
    """As in MATLAB, complex numbers without imaginary parts become real."""
    is_complex = type(value) is np.ndarray and value.dtype.kind == "c"
    return value.real if is_complex and not value.imag.any() else value


def number(value: Any) -> float:
    """A plain real scalar."""
    value = numbers(value)
    if value.size != 1 or value.dtype.kind != "f":
        raise ValueError("one real number is needed here")
    return value.item()


def integer(value: Any) -> int:
    if not (x := number(value)).is_integer():
        raise ValueError(f"a whole number is needed in place of {x:g}")
    return int(x)


def text(value: Any) -> str:
    if not is_text(known(value)) or (value.size and value.size != value.shape[1]):
        raise ValueError("one line of text is needed here")
    return "".join(value.ravel().tolist())


def shape_of(value: Any) -> tuple[int, ...]:
    if isinstance(value, MatlabTable):
        return max(map(len, value.values()), default=0), len(value)
    return value.shape if isinstance(known(value), np.ndarray) else (1, 1)


def kind_of(value: Any) -> str:
    """As MATLAB's `class`."""
    if isinstance(known(value), dict | Structs):
        return "struct"
    if isinstance(value, Handle):
        return "function_handle"
    if isinstance(value, CellArray):
        return "cell"
    is_logical = is_mixed(value) and all(getattr(x, "logical", False) for x in value.flat)
    return (
        "logical" if is_logical else {"U": "char", "b": "logical"}.get(value.dtype.kind, "double")
    )


def require_room(*sizes: float, most: int | None = None) -> None:
    """Refuse an array of this shape before it is made."""
    most = most or limits.ELEMENTS
    if max(math.prod(sizes), *sizes, 0) > most:
        raise unknown(f"this makes an array of more than the limit of {most:,} elements.")


def measure(values: Iterable[Any]) -> tuple[int, int]:
    """The bytes that values take, and how many values were visited. Refuses deep nesting."""
    depths: dict[int, int] = {}
    total = visited = 0

    def depth(value: Any, above: int) -> int:
        nonlocal total, visited
        visited += 1
        if id(value) not in depths and above <= limits.DEPTH:
            inner: Iterable[Any] = ()
            total += 120 + getattr(value, "nbytes", 0)
            if isinstance(value, CellArray | Structs):
                inner = value.flat
            elif isinstance(value, dict | Handle):
                inner = (value if isinstance(value, dict) else value.captured).values()
            depths[id(value)] = 1 + max((depth(x, above + 1) for x in inner), default=0)
        if above + depths.get(id(value), 0) > limits.DEPTH:
            raise LimitReached(f"values are nested deeper than the limit of {limits.DEPTH}.")
        return depths[id(value)]

    for value in values:
        depth(value, 0)
    return total, visited
