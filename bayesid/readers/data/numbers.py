"""Cells to numbers, in whichever way the file writes them."""

import math
import re
from collections.abc import Callable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.table import clean

_MISSING = frozenset(
    ("", ".", "..", "...", "-", "--", ":", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nd", "null")
) | {"none", "missing", "<na>", "#n/a", "#n/a n/a", "#na", "#nv", "#n/d"}
_DASHES = str.maketrans("−–—‐‑", "-----")
_NUMBER = re.compile(r"[-+]?(?:(?=[.,]?[0-9])[0-9.,]+(?:e[-+]?[0-9]+)?|inf|infinity)")
#: A mark that could equally end the whole part or group its thousands.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_OTHER = {".": ",", ",": "."}


def is_missing(cell: object) -> bool:
    return _spelling(cell) in _MISSING


def is_number(cell: object) -> bool:
    return bool(_NUMBER.fullmatch(_spelling(cell)))


def read_numbers(
    columns: Sequence[Sequence[Any]],
    names: Sequence[str],
    locate: Callable[[int], Location],
    likely_mark: str | None = None,
) -> np.ndarray:
    """The columns side by side. `likely_mark` is the decimal mark if no cell settles it."""
    values = np.full((len(columns[0]), len(columns)), math.nan)
    texts: dict[tuple[int, int], str] = {}

    def refuse(row: int, column: int, cause: str, fix: str) -> InputError:
        cell = clean(columns[column][row])[:40]
        return InputError(f"{cell!r} in the column {names[column]} {cause}.", fix, locate(row))

    for column, cells in enumerate(columns):
        for row, cell in enumerate(cells):
            if isinstance(cell, Number) and not isinstance(cell, complex):
                values[row, column] = cell
            elif _NUMBER.fullmatch(text := _spelling(cell)):
                texts[row, column] = text
            elif text not in _MISSING:
                raise refuse(row, column, *_why_not(text))

    mark, grouped = _decimal_mark(list(texts.values()), likely_mark)
    group = _OTHER[mark or "."]
    whole = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark or '.'}].*)?")
    for place, text in texts.items():
        if group in text and not (grouped and whole.fullmatch(text)):
            cause = f"is ambiguous: its {group!r} could mark decimals or thousands"
            if mark:
                cause += f", and other cells mark decimals with {mark!r}"
            raise refuse(*place, cause, "write every number as in 1234.5.")
        try:
            values[place] = float(text.replace(group, "").replace(",", "."))
        except ValueError:
            raise refuse(*place, *_why_not(text)) from None
    return values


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


def _decimal_mark(texts: list[str], likely: str | None) -> tuple[str | None, bool]:
    """The file's decimal mark, and whether some cell proves that it groups thousands."""
    if not any("," in text for text in texts):
        return ".", False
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
