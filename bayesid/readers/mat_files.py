"""The variables that MATLAB and Octave save, in each of their formats.

A number, a logical or a text is an array of at least two dimensions, a text with one character
an element. A single structure is a `dict`. None stands for what has no such form, as an object.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.support.text import reading

#: The most elements that a file may unpack to.
ELEMENTS = 100_000_000
#: The type of a compressed variable, in the format of MATLAB 5 to 7.
_COMPRESSED = 15
_HDF5 = b"\x89HDF"
_OCTAVE_TEXT = re.compile(rb"(?:[#%] Created by Octave.*\s+)?[#%] name: .*\s+[#%] type: ")


class CellArray(np.ndarray):
    """A cell array."""


class Structs(np.ndarray):
    """An array of structures, each a `dict`. It never has exactly one."""


def objects(items: Iterable[Any], shape: tuple[int, ...] | None = None) -> np.ndarray:
    """The items column by column in an array of this shape, by default a row."""
    return np.fromiter(items, object).reshape(shape or (1, -1), order="F")


def cell(items: Iterable[Any], shape: tuple[int, ...] | None = None) -> CellArray:
    return objects(items, shape).view(CellArray)


def structs(items: list[dict], shape: tuple[int, ...] | None = None) -> Any:
    return items[0] if len(items) == 1 else objects(items, shape).view(Structs)


def chars(*rows: str) -> np.ndarray:
    """A text, or several as the rows of a matrix that is padded with blanks."""
    width = max(map(len, rows), default=0)
    if not width and len(rows) < 2:
        return np.empty((0, 0), "U1")
    joined = "".join(row.ljust(width) for row in rows).encode("utf-32-le", "replace")
    return np.frombuffer(joined, "<U1").reshape(len(rows), width)


def is_text(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "U"


def texts(value: Any) -> list[str]:
    """The rows of a text without their padding, or the texts in a cell array."""
    if is_text(value) and value.ndim == 2:
        return ["".join(row).rstrip() for row in value.tolist()] or [""]
    if isinstance(value, CellArray) and all(map(is_text, value.flat)):
        return ["".join(item.flat) for item in value.ravel("F")]
    raise ValueError("text is needed here")


def is_saved(content: bytes) -> bool:
    """Whether a file begins as saved variables do."""
    marks = (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"Octave-1-", b"# Created by Octave")
    return content.startswith(marks) or bool(_OCTAVE_TEXT.match(content[:1000]))


def saved_variables(content: bytes, file: str) -> dict[str, Any]:
    """The variables of a `.mat` file, by name."""
    if content.startswith(b"version https://git-lfs"):
        raise InputError(
            "this is a Git LFS pointer, and not the file itself.",
            "fetch it with `git lfs pull`.",
            Location(file),
        )
    with reading(".mat file", "save it again with `save -v7`, or as CSV.", file):
        if content.startswith(b"\x1f\x8b"):
            content = zlib.decompressobj(31).decompress(content, 8 * ELEMENTS)
        if content.startswith(b"Octave-1-L"):
            return _OctaveBinary(content).variables()
        if content.startswith(b"# Created by Octave") or _OCTAVE_TEXT.match(content[:1000]):
            return _OctaveText(content).variables()
        with warnings.catch_warnings(action="ignore"):
            return _hdf5(content) if _HDF5 in (content[:4], content[512:516]) else _level_5(content)


def _require_small(count: float) -> None:
    if count > ELEMENTS:
        cause = f"the .mat file unpacks to more than the limit of {ELEMENTS:,} numbers."
        raise InputError(cause, "save only the variables that are needed.")


def _numbers(array: np.ndarray) -> np.ndarray:
    return np.atleast_2d(array if array.dtype.kind in "bc" else array.astype(float, copy=False))


def _from_fields(fields: dict[str, Any], shape: tuple[int, ...]) -> Any:
    """Structures, from a cell array for each field."""
    _require_small(10 * math.prod(shape))
    columns = {name: values.ravel("F") for name, values in fields.items()}
    return structs([{k: v[i] for k, v in columns.items()} for i in range(math.prod(shape))], shape)


def _unpacked_bytes(content: bytes) -> int:
    """The size of a file's compressed variables, counted without holding them, up to the limit."""
    at, total, layout = 128, 0, "<II" if content[126:128] == b"IM" else ">II"
    while content.startswith(b"MATLAB") and at + 8 <= len(content):
        kind, size = struct.unpack_from(layout, content, at)
        at, stream = at + 8 + size, zlib.decompressobj()
        for start in range(at - size, min(at, len(content)), 2**15) if kind == _COMPRESSED else ():
            total += len(stream.decompress(content[start : min(at, start + 2**15)]))
            if total > 8 * ELEMENTS:
                return total
    return total


def _level_5(content: bytes) -> dict[str, Any]:
    from scipy import sparse
    from scipy.io import loadmat

    total = 0

    def converted(value: Any) -> Any:
        nonlocal total
        _require_small(total := total + getattr(value, "size", 0))
        if sparse.issparse(value):
            return _numbers(value.toarray()) if math.prod(value.shape) < 1e6 else None
        if type(value) is not np.ndarray:
            return None
        if names := value.dtype.names:
            items = [{name: converted(x[name]) for name in names} for x in value.ravel("F")]
            return structs(items, value.shape)
        if value.dtype == object:
            if value.size == 1 and value.item() is None:  # a structure without fields
                return {}
            return cell(map(converted, value.ravel("F")), value.shape)
        return np.atleast_2d(value) if is_text(value) else _numbers(value)

    _require_small(_unpacked_bytes(content) / 8)
    saved = loadmat(io.BytesIO(content), chars_as_strings=False)
    return {name: converted(value) for name, value in saved.items() if name[:2] != "__"}


def _hdf5(content: bytes) -> dict[str, Any]:
    """MATLAB's version 7.3, and Octave's `save -hdf5`."""
    import h5py

    total = 0

    def members(group: h5py.Group) -> dict[str, Any]:
        own = (k for k in group if isinstance(group.get(k, getlink=True), h5py.HardLink))
        return {name: converted(group[name]) for name in own if name[0] != "#"}

    def stored(item: h5py.Dataset) -> np.ndarray:
        nonlocal total
        if item.external or item.is_virtual:
            raise ValueError("it points to other files")
        _require_small(total := total + item.size + 1000)
        return np.atleast_2d(item[()]).T

    def converted(item: Any) -> Any:
        kind = bytes(item.attrs.get("MATLAB_class", b"")).decode()
        if item.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in item.attrs:
            return {"char": chars(), "cell": cell([], (0, 0))}.get(kind, np.zeros((0, 0)))
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return octave(members(item), bytes(item["type"][()]).decode())
        if isinstance(item, h5py.Group):
            return members(item) if kind in ("struct", "") else None
        array = stored(item)
        if array.dtype == object:
            return cell((converted(saved[link]) for link in array.ravel("F")), array.shape)
        if array.dtype.kind not in "iufb" or "MATLAB_object_decode" in item.attrs:
            return None
        return array.astype("<u4").view("<U1") if kind == "char" else _numbers(array)

    def octave(parts: dict[str, Any], kind: str) -> Any:
        value = parts["value"]
        if kind.endswith("string"):
            return value.astype("<u4").view("<U1")
        if kind == "cell" and isinstance(value, dict):
            shape = tuple(int(size) for size in value.pop("dims").ravel()[::-1])
            return cell((value[k] for k in sorted(value, key=lambda k: int(k[1:]))), shape)
        return None if kind == "struct" or "sparse" in kind else value

    with h5py.File(io.BytesIO(content)) as saved:
        return members(saved)


def _range(first: float, last: float, step: float) -> np.ndarray:
    _require_small(count := math.floor((last - first) / step + 1e-10) + 1)
    return first + step * np.arange(count, dtype=float)[None]


class _OctaveText:
    """Octave's default format, in which `# key: value` lines describe the numbers below them."""

    _KEY = re.compile(rb"\s*[#%] (\w+):[ \t]*([^\r\n]*)\r?\n")
    _NEXT = re.compile(rb"[#%] name:|\Z")

    def __init__(self, content: bytes) -> None:
        self.content, self.at = content, 0

    def variables(self) -> dict[str, Any]:
        found = {}
        while self._skip() < len(self.content):
            name, found[name] = self._variable()
        return found

    def _skip(self) -> int:
        match = self._NEXT.search(self.content, self.at)
        assert match
        self.at = match.start()
        return self.at

    def _key(self, name: str) -> str | None:
        match = self._KEY.match(self.content, self.at)
        if not match or match[1].decode() != name:
            return None
        self.at = match.end()
        return match[2].decode("latin-1").strip()

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at]

    def _shape(self) -> tuple[tuple[int, ...], Any]:
        """The shape, and the order in which the elements follow."""
        if self._key("ndims"):
            return tuple(map(int, self._line().split())), "F"
        return (int(self._key("rows") or 1), int(self._key("columns") or 1)), "C"

    def _variable(self) -> tuple[str, Any]:
        self._skip()
        name, kind = self._key("name"), self._key("type")
        if name is None or kind is None:
            raise ValueError("it ends early")
        return name, self._value(kind.removeprefix("global ").removeprefix("null_"))

    def _value(self, kind: str) -> Any:
        if kind.endswith("string"):
            rows = []
            for _ in range(int(self._key("elements") or 0)):
                length = int(self._key("length") or "")
                rows.append(self.content[self.at : self.at + length].decode("utf-8", "replace"))
                self.at += length
            return chars(*rows)
        if kind == "class":
            self._key("classname")
        shape, order = self._shape()
        if kind == "cell":
            return cell([self._variable()[1] for _ in range(math.prod(shape))], shape)
        if kind in ("scalar struct", "struct", "class"):
            fields = dict(self._variable() for _ in range(int(self._key("length") or 0)))
            if kind == "scalar struct":
                return fields
            return _from_fields(fields, next((x.shape for x in fields.values()), shape))
        if kind == "function handle":  # the variables that it captured follow it
            start, end = self.at, self._skip()
            count = re.search(rb"# length: (\d+)", self.content[start:end])
            for _ in range(int(count[1]) if count else 0):
                self._variable()
            return None
        start, end = self.at, self._skip()
        if not re.fullmatch(r"(float |u?int\d+ |bool |diagonal |double_)?[a-z]+", kind):
            return None
        body = re.sub(rb"[#%].*", b"", self.content[start:end]).replace(b"NA", b"NaN").strip()
        numbers = np.fromstring(body, sep=" ") if body else np.zeros(0)
        if kind.endswith("range"):
            return _range(*numbers[:3])
        if kind.startswith("diagonal"):
            return np.diag(numbers) if numbers.size < 1000 and shape[0] == shape[1] else None
        return numbers.reshape(shape, order=order).astype(bool if "bool" in kind else float)


class _OctaveBinary:
    """Octave's `save -binary`."""

    _TYPES = ("u1", "<u2", "<u4", "i1", "<i2", "<i4", "<f4", "<f8")

    def __init__(self, content: bytes) -> None:
        self.content, self.at = content, 11

    def variables(self) -> dict[str, Any]:
        found = {}
        while self.at < len(self.content):
            name, found[name] = self._variable()
        return found

    def _bytes(self, count: int) -> bytes:
        self.at += count
        if count < 0 or self.at > len(self.content):
            raise ValueError("it ends early")
        return self.content[self.at - count : self.at]

    def _integer(self) -> int:
        return struct.unpack("<i", self._bytes(4))[0]

    def _text(self) -> str:
        return self._bytes(self._integer()).decode("latin-1")

    def _shape(self) -> tuple[int, ...]:
        return tuple(self._integer() for _ in range(-self._integer()))

    def _array(self, shape: tuple[int, ...], kind: str | None = None) -> np.ndarray:
        dtype = np.dtype(kind or self._TYPES[self._bytes(1)[0]])
        content = self._bytes(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(content, dtype).reshape(shape, order="F")

    def _members(self, count: int) -> Iterator[tuple[str, Any]]:
        return (self._variable() for _ in range(count))

    def _variable(self) -> tuple[str, Any]:
        name, *_ = self._text(), self._text(), self._bytes(2)
        kind = self._text().removeprefix("float ").removeprefix("null_")
        shape: tuple[int, ...] = (1, 1)
        if kind == "scalar struct":
            return name, dict(self._members(self._integer()))
        if kind.endswith("range"):
            return name, _range(*self._array((3,)))
        if not kind.endswith(("scalar", "bool")):
            shape = self._shape()
        if kind == "struct":
            return name, _from_fields(dict(self._members(self._integer())), shape)
        if kind == "cell":
            return name, cell([value for _, value in self._members(math.prod(shape))], shape)
        if kind.endswith("string"):
            return name, self._array(shape, "u1").astype("<u4").view("<U1")
        if kind.startswith("bool"):
            return name, self._array(shape, "?")
        if match := re.fullmatch(r"(u?int\d+ )?(?:scalar|matrix)", kind):
            return name, _numbers(self._array(shape, match[1] and match[1].strip()))
        if kind.startswith("complex"):
            self._array((2, *shape))
            return name, None
        raise ValueError(f"{name} has the type {kind}")
