"""Reading data, and the refusal of everything that would write a file or start a program."""

import csv
import io
import math
import os
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError
from bayesid.readers import workbooks
from bayesid.readers.mat_files import CellArray, cell, chars, is_saved, is_text, saved_variables
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.folder import DATA_ENDINGS
from bayesid.readers.matlab.library.table import builtin
from bayesid.readers.matlab.values import (
    EMPTY,
    MatlabTable,
    Partial,
    Unknown,
    array,
    integer,
    known,
    numbers,
    require_room,
    text,
    unknown,
)
from bayesid.support.text import decode, is_file

SERIES_FILE = "(file)"
PROGRAMS = "system unix dos shell popen perl python pyrun java javaMethod mex dynare"
NETWORK = "urlread urlwrite webread websave webwrite web ftp sendmail"
WRITERS = """delete unlink rmdir copyfile movefile rename csvwrite dlmwrite xlswrite writematrix
writetable writecell fopen datatomfile"""


def _refuse(name: str, reason: str) -> None:
    @builtin(name, "lenient", comes_first=True)
    def refused(run: Any, arguments: list[Any], count: int) -> None:
        words = [text(x) for x in arguments if is_text(x) and len(x) == 1]
        if name == "fopen" and not any(re.search("[wa+]", mode.lower()) for mode in words[1:2]):
            raise unknown("fopen is not known: read data with load, csvread or readmatrix.")
        what = "fopen for writing" if name == "fopen" else name
        refusal = run.noted(unknown(f"{what} is refused: MATLAB code may {reason}."))
        # What the call would have changed must not be read as it is now.
        for word in words:
            for path in (word, f"{word}.xls", f"{word}.xlsx", f"{word}.txt", f"{word}.m"):
                run.folder.written[run.folder.key(run.folder.locate(path))] = refusal
        is_vague = "*" in "".join(words) or not words or name in (PROGRAMS + " copyfile").split()
        if is_vague and name not in NETWORK.split():
            run.folder.any_written = refusal
        raise refusal


for _names, _reason in {
    PROGRAMS: "start no program",
    NETWORK: "use no network",
    WRITERS: "change no file",
}.items():
    for _name in _names.split():
        _refuse(_name, _reason)


def _path(run: Any, name: Any, *endings: str) -> Path:
    """As in MATLAB, a usual ending may be left out."""
    folder, given = run.folder, text(name)
    paths = [folder.locate(given + ending) for ending in ("", *endings)]
    if not paths[0].suffix and endings:
        del paths[0]
    return next((p for p in paths if is_file(p) or folder.key(p) in folder.written), paths[0])


def _read(run: Any, path: Path) -> bytes:
    content = run.folder.read_data(path)
    run.spend(200 + len(content) / 1_000)
    return content


@builtin("save", "special")
def _save(run: Any, arguments: list[Any], count: int) -> list[Any]:
    """Nothing is written. The variables are kept for a later `load`."""
    options = [text(x) for x in arguments if text(x).startswith("-")]
    file, *names = [text(x) for x in arguments if text(x) not in options] or ["matlab"]
    key = run.folder.key(_path(run, chars(file), ".mat"))
    held = {name: run.variable(name) for name in names or run.frame.variables}
    if "-struct" in options and isinstance(structure := next(iter(held.values())), dict):
        held = {name: structure.get(name) for name in names[1:] or structure}
    is_plain = all(re.fullmatch(r"-(v[467](\.3)?|mat|struct|binary)", x) for x in options)
    if not is_plain or any(x is None for x in held.values()) or (run.frame.others and not names):
        run.folder.written[key] = unknown("what this `save` writes is not known.", run.where)
    else:
        run.folder.written[key] = held
    return []


def _restored(value: Any, name: str, path: Path, run: Any) -> Any:
    if value is None:
        return unknown(f"{name} in {path.name} is an object that only MATLAB can read.", run.where)
    if isinstance(value, dict):
        return {key: _restored(x, key, path, run) for key, x in value.items()}
    if value.dtype == object:
        items = (_restored(x, name, path, run) for x in value.ravel("F"))
        return cell(items, value.shape).view(type(value))
    return value


@builtin("load", "special")
def _load(run: Any, arguments: list[Any], count: int) -> Any:
    file, *names = [x for x in arguments if not text(x).startswith("-")] or [chars("matlab")]
    path = _path(run, file, ".mat")
    if (saved := known(run.folder.written.get(run.folder.key(path)))) is None:
        content = _read(run, path)
        if path.suffix.lower() != ".mat" and not is_saved(content):
            table = _numeric_text(content, path, 0, None)
            if not count:
                run.assign(re.sub(r"^(?=\d)", "X", re.sub(r"\W", "_", path.stem)), [], table)
            return [table] * count
        try:
            saved = _restored(saved_variables(content, str(path)), "", path, run)
        except InputError as error:
            raise Unknown(error) from None
    patterns = [re.escape(text(name)).replace(r"\*", ".*") for name in names]
    saved = {k: x for k, x in saved.items() if not names or re.fullmatch("|".join(patterns), k)}
    if count:
        return saved
    for name, value in saved.items():
        run.assign(name, [], value)
    return []


def _lines(content: bytes, path: Path, separator: str | None = None) -> Any:
    """The cells of each line of a text file."""
    whole = decode(content, str(path))
    middle = whole[:20_000].strip().split("\n")[-2:][0]
    separator = separator or next((mark for mark in "\t;,|" if mark in middle), " ")
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", whole))
    if separator == " ":
        return (line.split() for line in lines)
    return _guarded(csv.reader(lines, delimiter=separator))


def _guarded(rows: Any) -> Any:
    try:
        yield from rows
    except csv.Error as error:
        raise ValueError(str(error)) from None


def _numeric_text(
    content: bytes,
    path: Path,
    skipped: int,
    blank: float | None,
    separator: str | None = None,
    left: int = 0,
) -> np.ndarray:
    """Numbers below `skipped` lines. `blank` fills empty cells, and any word is refused."""
    if blank is None:
        content = re.sub(rb"[%#].*", b"", content).translate(bytes.maketrans(b",;", b"  "))
        separator = " "
    values, widths = io.BytesIO(), []
    for line, cells in enumerate(_lines(content, path, separator)):
        if line < skipped or not cells:
            continue
        cells = cells[left : len(cells) - (not cells[-1].strip() and blank == 0)]
        try:
            row = [
                float(x) if x.strip() not in ("", "NA") else math.nan if x.strip() else blank
                for x in cells
            ]
        except ValueError:
            raise unknown(
                f"line {line + 1} of {path.name} holds text where numbers are needed."
            ) from None
        values.write(np.array(row, float).tobytes())
        widths.append(len(row))
    require_room(len(widths), width := max(widths, default=0))
    if blank is None and min(widths, default=0) != width:
        raise unknown(f"the lines of {path.name} have different lengths.")
    table = np.full((len(widths), width), blank, float)
    table[np.arange(width) < np.array(widths, int)[:, None]] = np.frombuffer(values.getbuffer())
    return table


@builtin("dlmread", "special")
def _dlmread(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    file, *rest = map(run.plain, arguments)
    separator = text(rest.pop(0)).replace("\\t", "\t") if rest else None
    corners = [
        integer(array(n)) for x in rest[-1 if len(rest) == 3 else 0 :] for n in numbers(x).flat
    ]
    if len(corners) not in (0, 2, 4) or any(map(is_text, rest)):
        raise ValueError("this range of cells is not known")
    top, left, *last = corners or (0, 0)
    path = _path(run, file)
    table = _numeric_text(_read(run, path), path, top, 0.0, separator, left)
    return table[: last[0] - top + 1, : last[1] - left + 1] if last else table


@builtin("csvread", "special")
def _csvread(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    return _dlmread(run, [arguments[0], chars(","), *arguments[1:]], count)


def _cells(run: Any, path: Path, sheet: Any = None, span: Any = None) -> list[list[Any]]:
    """A sheet's or a text file's cells: each a float, a text or None."""
    content = _read(run, path)
    try:
        if workbooks.is_workbook(content):
            sheets = workbooks.read_sheets(content, str(path))
            title = "1" if sheet is None else text(sheet) if is_text(sheet) else str(integer(sheet))
            rows = sheets[workbooks.find_sheet(title or "1", list(sheets), str(path))]
        else:
            require_room(len(content), most=8 * limits.ITEMS)
            rows = [[*map(_typed, cells)] for cells in _lines(content, path) if cells]
        rows = workbooks.cut(rows, span, str(path))[0]
    except InputError as error:
        raise Unknown(error) from None
    run.spend(sum(map(len, rows)) / 10)
    return [
        [float(x) if isinstance(x, int | float) else (x and str(x)) or None for x in row]
        for row in rows
    ]


def _typed(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return word.strip()


def _numeric(run: Any, rows: list[list[Any]], path: Path) -> np.ndarray:
    """Cells as numbers. A word among them is unknown, where MATLAB would make it missing."""
    table = array([[x if isinstance(x, float) else math.nan for x in row] for row in rows])
    for j, column in enumerate(zip(*rows, strict=True)):
        filled = np.flatnonzero([isinstance(x, float) for x in column])
        for i, word in enumerate(column):
            if not isinstance(word, str) or word.strip().lower() in workbooks.MISSING:
                continue
            is_among = filled.size and (
                filled[0] < i < filled[-1] or workbooks.looks_like_value(word)
            )
            if is_among or _is_formula(word):
                what = "a formula with no stored value" if word[0] == "=" else "not a number"
                lost = unknown(f"{word[:40]!r} in {path.name} is {what}.", run.where)
                if table.size > limits.ITEMS // 10:
                    raise lost
                table = table.astype(object, copy=False)
                table[i, j] = lost
    return table


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("=")


def _body(rows: list[list[Any]], kind: type = float) -> tuple[slice, slice]:
    """The smallest rectangle that holds every cell of a kind."""
    found = [(i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if isinstance(x, kind)]
    down, across = zip(*found, strict=True) if found else ((0, -1), (0, -1))
    return slice(down[0], down[-1] + 1), slice(max(0, min(across)), max(across) + 1)


@builtin("xlsread", "special")
def _xlsread(run: Any, arguments: list[Any], count: int) -> Any:
    file, *rest = map(run.plain, arguments)
    if len(rest) == 1 and is_text(rest[0]) and ":" in text(rest[0]):
        rest.insert(0, None)
    sheet, span = [*rest, None, None][:2]
    path = _path(run, file, ".xls", ".xlsx")
    rows = _cells(run, path, sheet, None if span is None else text(span))
    down, across = _body([[0.0 if _is_formula(x) else x for x in row] for row in rows])
    table = _numeric(run, [row[across] for row in rows[down]], path) if rows[down] else EMPTY
    if count < 2:
        return table
    down, across = _body(rows, str)
    words = [[chars(x if isinstance(x, str) else "") for x in row[across]] for row in rows[down]]
    raw = [
        [chars(x) if isinstance(x, str) else array(math.nan if x is None else x) for x in row]
        for row in rows
    ]
    return table, _as_cell(words), _as_cell(raw)


def _as_cell(rows: list[list[Any]]) -> CellArray:
    return cell((x for row in rows for x in row), (len(rows[0]) if rows else 0, len(rows))).T


def _with_options(run: Any, arguments: list[Any]) -> tuple[Path, list[list[Any]]]:
    file, *rest = map(run.plain, arguments)
    options = {text(k).lower(): x for k, x in zip(rest[::2], rest[1::2], strict=True)}
    for name in options.keys() - {"sheet", "range", "numheaderlines", "variablenamingrule"}:
        raise ValueError(f"the option {name} is not known")
    path = _path(run, file, ".txt", ".csv", ".xls", ".xlsx")
    rows = _cells(run, path, options.get("sheet"), text(options.get("range", chars())))
    return path, rows[integer(options.get("numheaderlines", array(0))) :]


@builtin("readmatrix", "special")
def _readmatrix(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    path, rows = _with_options(run, arguments)
    filled = [i for i, row in enumerate(rows) if any(x is not None for x in row)]
    return _numeric(run, rows[_body(rows)[0].start : filled[-1] + 1], path)


@builtin("readtable", "special")
def _readtable(run: Any, arguments: list[Any], count: int) -> dict[str, Any]:
    """A table, as a structure of its columns."""
    path, rows = _with_options(run, arguments)
    header, *body = [row for row in rows if any(x is not None for x in row)]
    if any(isinstance(x, float) for x in header):
        raise ValueError("a table without names in its first row is not known")
    table = MatlabTable()
    for place, (title, *column) in enumerate(zip(header, *body, strict=True), 1):
        name = re.sub(r"\W", "_", title or f"Var{place}")
        if any(isinstance(x, float) or _is_formula(x) for x in column):
            table[name] = _numeric(run, [[x] for x in column], path)
        else:
            table[name] = cell(chars(x or "") for x in column).T
    return table


@builtin("importdata", "special")
def _importdata(run: Any, arguments: list[Any], count: int) -> Any:
    """Numbers alone as a matrix, and with titles as a structure."""
    path = _path(run, *arguments)
    if path.suffix.lower() == ".mat":
        saved = _load(run, arguments, 1)
        return saved if len(saved) > 1 else [*saved.values()]
    table, words, _ = _xlsread(run, arguments, 3)
    if not words.size:
        return table
    titles = {"colheaders": words[-1:]} if words.shape[1] == table.shape[1] else {}
    return {"data": table, "textdata": words, **titles}


@builtin("table2array", "traces")
def _table2array(table: Any) -> np.ndarray:
    if not isinstance(table, MatlabTable):
        raise TypeError
    return np.hstack([*map(numbers, table.values())])


@builtin("dseries")
def _dseries(file: Any) -> Partial:
    """Only its file is known, for Dynare's `data(series=...)`."""
    if not text(file).lower().endswith((".m", *DATA_ENDINGS)):
        raise TypeError
    return Partial("this dseries", {SERIES_FILE: file})


def _folders(run: Any, arguments: list[Any]) -> list[Path]:
    """Folders may be joined by the separator of Windows, or by that of other systems."""
    lists = (text(x) for x in arguments if is_text(x))
    names = (name for joined in lists for name in re.split(r";|(?<!\b[A-Z]):", joined))
    found = (run.folder.path / x.replace("\\", "/") for x in names if x[:1] not in "-")
    return [Path(os.path.abspath(path)) for path in found]


@builtin("addpath", "special")
def _addpath(run: Any, arguments: list[Any], count: int) -> list[Any]:
    """A folder that is on the path already moves to its new place."""
    is_last = any(text(x) == "-end" if is_text(x) else run.truth(x) for x in arguments[1:])
    found = list(dict.fromkeys(_folders(run, arguments)))
    others = [folder for folder in run.folder.added if folder not in found]
    run.folder.added = (others + found if is_last else found + others)[: limits.FOLDERS]
    return []


@builtin("rmpath", "special")
def _rmpath(run: Any, arguments: list[Any], count: int) -> list[Any]:
    gone = _folders(run, arguments)
    run.folder.added = [folder for folder in run.folder.added if folder not in gone]
    return []


@builtin("genpath", "special")
def _genpath(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    """Subfolders come in the order of their names, without packages, classes and private ones."""
    (name,) = map(text, arguments)
    run.spend(2_000)
    found = []
    for folder, inner, _ in islice(
        os.walk(run.folder.path / name.replace("\\", "/")), limits.FOLDERS
    ):
        inner[:] = sorted(x for x in inner if x[0] not in "+@." and x != "private")
        found.append(os.path.abspath(folder))
    return chars(";".join(found))


@builtin("cd", "special")
def _cd(run: Any, arguments: list[Any], count: int) -> list[Any]:
    before = chars(os.path.abspath(run.folder.path))
    (name,) = [*map(text, arguments)] or ["."]
    # An author's own folder, which is not on this machine, is taken to be where the code is.
    if os.path.isdir(path := run.folder.path / name.replace("\\", "/")):
        run.folder.path = Path(os.path.normpath(path))
    return [before] * count


@builtin("mfilename", "special")
def _mfilename(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    path = Path(os.path.abspath(run.where.file))
    return chars(str(path.with_suffix("")) if arguments else path.stem)


@builtin("fileparts")
def _fileparts(name: Any) -> tuple[np.ndarray, ...]:
    folder, file = os.path.split(text(name).replace("\\", "/"))
    return tuple(map(chars, (folder, *os.path.splitext(file))))


builtin("pwd", "special")(lambda run, *_: chars(os.path.abspath(run.folder.path)))


@builtin("run", "special")
def _run(run: Any, arguments: list[Any], count: int) -> list[Any]:
    (name,) = map(text, arguments)
    path = run.folder.locate(f"{name.removesuffix('.m')}.m")
    return run.run_program(run.folder.read_program(path), [], 0)
