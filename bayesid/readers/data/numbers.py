"""Cells to numbers, in whichever way the file writes them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Number
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.table import clean, warn
from bayesid.readers.workbooks import MISSING

#: Consecutive periods, as a list of cells for each series.
type Block = Sequence[Sequence[Any]]

_DASHES = str.maketrans("−–—‐‑", "-----")
_NUMBER = re.compile(r"[-+]?(?:(?=[.,]?[0-9])[0-9.,]+(?:e[-+]?[0-9]+)?|inf|infinity)")
#: A mark that could equally end the whole part or group its thousands.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_OTHER = {".": ",", ",": "."}


def is_missing(cell: object) -> bool:
    return _spelling(cell) in MISSING


def is_number(cell: object) -> bool:
    is_plain = isinstance(cell, str) and _NUMBER.fullmatch(cell)
    return bool(is_plain or _NUMBER.fullmatch(_spelling(cell)))


def read_numbers(
    blocks: Callable[[], Iterable[Block]],
    periods: int,
    names: Sequence[str],
    locate: Callable[[int], Location],
    likely_mark: str | None = None,
) -> np.ndarray:
    """The series side by side. `likely_mark` is the decimal mark if no cell settles it."""
    values = np.full((periods, len(names)), math.nan)
    mark: str | None = "."
    grouped, dash = False, None

    def texts() -> Iterator[str]:
        cells = (cell for block in blocks() for cells in block for cell in cells)
        spelled = (_spelling(cell) for cell in cells if not isinstance(cell, Number))
        return filter(_NUMBER.fullmatch, spelled)

    def number(cell: Any, row: int, column: int) -> float:
        nonlocal dash
        if isinstance(cell, Number) and not isinstance(cell, complex):
            return cell  # type: ignore[return-value]
        if (text := _spelling(cell)) in MISSING:
            dash = (row, column) if dash is None and text in ("-", "--") else dash
            return math.nan
        try:
            return _parsed(text, mark, grouped)
        except ValueError as error:
            cause, fix = error.args if len(error.args) == 2 else _why_not(text)
            where = f"{clean(cell)[:40]!r} in the column {names[column]}"
            raise InputError(f"{where} {cause}.", fix, locate(row)) from None

    def fill(until_comma: bool) -> bool:
        start = 0
        for block in blocks():
            if until_comma and any("," in text for cells in block for text in _joined(cells)):
                return False
            for column, cells in enumerate(block):
                found = _plain(cells, mark)
                found = found or [number(x, row, column) for row, x in enumerate(cells, start)]
                values[start : start + len(cells), column] = found
            start += len(block[0])
        return True

    if not fill(until_comma=True):  # a comma in one cell can change how every other is read
        mark, grouped = _decimal_mark(texts(), likely_mark)
        fill(until_comma=False)
    if dash:
        warn(
            locate(dash[0]),
            f"the dash in the column {names[dash[1]]} is read as a missing value, as are any "
            "others. A dash can also mean zero: write 0 or NA, or delete a row of units.",
        )
    return values


def _joined(cells: Sequence[Any]) -> Iterable[str]:
    try:
        return ["\n".join(cells)]
    except TypeError:
        return (cell for cell in cells if isinstance(cell, str))


def _plain(cells: Sequence[Any], mark: str | None) -> list[float] | None:
    """The usual case, quickly: texts with nothing but digits and the decimal mark, or NA."""
    if not (mark and set(map(type, cells)) == {str}):
        return None
    text = "\n".join(cells)
    if not re.fullmatch(rf"(?:[-+0-9eE{mark}\n]++|NaN|NA)*+", text):
        return None
    words = text.replace(",", ".").split("\n")
    try:
        found = [math.nan if word in ("", "NA") else float(word) for word in words]
    except ValueError:
        return None
    return found if len(found) == len(cells) else None


def _parsed(text: str, mark: str | None, grouped: bool) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    group = _OTHER[mark or "."]
    whole = rf"[-+]?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark or '.'}].*)?"
    if group in text and not (grouped and re.fullmatch(whole, text)):
        cause = f"is ambiguous: its {group!r} could mark decimals or thousands"
        if mark:
            cause += f", and other cells mark decimals with {mark!r}"
        raise ValueError(cause, "write every number as in 1234.5.")
    return float(text.replace(group, "").replace(",", "."))


def _spelling(cell: object) -> str:
    """The cell in lower case, with the usual ways to write a sign or a group made plain."""
    if isinstance(cell, str) and (_NUMBER.fullmatch(cell) or not cell):
        return cell
    text = clean(cell).lower().translate(_DASHES)
    text = re.sub(r"^\((\d[\d.,e+ -]*|[.,]\d+)\)$|^([\d.,]*\d)-$", r"-\1\2", text)
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d+$)", "e", text)
    if re.fullmatch(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?|[-+] [\d.,]+", text):
        text = re.sub("[ '’]", "", text)
    return text


def _decimal_mark(texts: Iterable[str], likely: str | None) -> tuple[str | None, bool]:
    """The file's decimal mark, and whether some cell proves that it groups thousands."""
    votes, grouped = {".": 0, ",": 0}, False
    for text in texts:
        marks = re.findall("[.,]", text)
        if len(marks) > 1:
            grouped = True
            votes[marks[-1] if marks[-1] != marks[0] else _OTHER[marks[0]]] += 1
        elif marks and not _EITHER.fullmatch(text):
            votes[marks[0]] += 1
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else likely), grouped


def _why_not(text: str) -> tuple[str, str]:
    if text.endswith("%"):
        return "is ambiguous: 1% could be 1 or 0.01", "write it in the model's units, without %."
    if text.startswith("="):
        return "is a formula with no stored value", "open the file in a spreadsheet and save it."
    cause = "is a spreadsheet error" if text.startswith("#") else "is not a number"
    return cause, "correct it, or write NA for a missing value."
