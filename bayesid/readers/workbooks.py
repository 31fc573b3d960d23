"""The cells of Excel workbooks, new and old, and what a cell may say in place of a number."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.support.text import reading

#: Far above any macroeconomic workbook, and still within a laptop's memory.
_UNPACKED_MEGABYTES = 1024
_CELLS = 10_000_000
#: What a cell may say, in lower case, for a missing value.
MISSING = frozenset(
    ("", ".", "..", "...", "-", "--", ":", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nd", "null")
) | {"none", "missing", "<na>", "#n/a", "#n/a n/a", "#na", "#nv", "#n/d"}
type Rows = list[list[Any]]


class Merged(str):
    """An empty cell that is merged with one above it or to its left, which holds `value`."""

    value: Any


def _mark_merged(rows: Rows, spans: Iterable[tuple[int, int, int, int]]) -> Rows:
    """Each span is its first row and column from 0, and the row and the column after it."""
    width = max(map(len, rows), default=0)
    for top, left, bottom, right in spans:
        if top < len(rows) and left < len(rows[top]):
            mark = Merged()
            mark.value = rows[top][left]
            for cells in rows[top:bottom]:
                cells += [None] * (min(right, width) - len(cells))
                cells[left:right] = [mark if x in (None, "") else x for x in cells[left:right]]
    return rows


def looks_like_value(text: str) -> bool:
    """Whether a word above or below the numbers is a spoilt value, and not a unit or a note."""
    return bool(re.fullmatch(r"#\S+|=.*|\W?[-+]?[\d.,]*\d ?\S{0,2}", text))


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, file: str) -> dict[str, Rows]:
    """Each sheet's rows, by its title.

    A formula that no spreadsheet has computed is given as its text, so as not to pass for missing.
    """
    with reading("Excel workbook", "save it again as xlsx or CSV, with no password.", file):
        return _xlsx(content) if content.startswith(b"PK") else _xls(content)


def find_sheet(sheet: str, titles: list[str], file: str) -> str:
    """The title of a sheet that is given by its name or its number."""
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {t.lower().strip(): t for t in titles} | {t: t for t in titles}
    if (title := known.get(sheet) or known.get(sheet.lower().strip())) is None:
        raise InputError(
            f"no sheet is named {sheet}.",
            f"set xls_sheet to one of {', '.join(titles)}.",
            Location(file),
        )
    return title


def cut(rows: Rows, cell_range: str | None, place: str) -> tuple[Rows, int]:
    """The rows in a range such as B1:D200, all of one width, and how many lie above them."""
    from openpyxl.utils import column_index_from_string as number

    top = 0
    if cell_range:
        corner = r"\$?([A-Z]{1,3})\$?([1-9][0-9]{0,8})"
        if not (match := re.fullmatch(rf"{corner} *: *{corner}", cell_range.upper().strip())):
            raise InputError(
                f"xls_range={cell_range} is not a range.", "write it as B1:D200.", Location(place)
            )
        top, left, right = int(match[2]) - 1, number(match[1]) - 1, number(match[3])
        rows = [cells[left:right] for cells in rows[top : int(match[4])]]
    width = max(map(len, rows), default=0)
    if width * len(rows) > _CELLS:
        raise InputError(
            f"the cells span more than the limit of {_CELLS:,}.",
            "delete stray cells far from the data, or save them as CSV.",
            Location(place),
        )
    return [cells + [None] * (width - len(cells)) for cells in rows], top


def _xlsx(content: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_MEGABYTES * 2**20:
        raise ValueError(f"it unpacks to more than the limit of {_UNPACKED_MEGABYTES} MB")

    def read(stored_values: bool) -> Iterator[tuple[str, Any]]:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            yield sheet.title, sheet

    def tags(sheet: Any, pattern: bytes) -> Iterator[bytes]:
        """Matches in a sheet's XML, since the quick reader does not tell of merged cells."""
        with archive.open(sheet._worksheet_path) as part:
            tail = b""
            while chunk := part.read(2**20):
                whole, mark, tail = (tail + chunk).rpartition(b">")
                yield from re.findall(pattern, whole + mark)

    def value(cell: Any) -> Any:
        if cell.value is None and cell.data_type in ("s", "str"):  # a formula that gave ""
            return ""
        return str(cell.value) if isinstance(cell.value, bool) else cell.value

    sheets: dict[str, Rows] = {}
    total, has_formulas = 0, False
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        for title, sheet in read(stored_values=True):
            sheets[title] = []
            for row in sheet.iter_rows():
                sheets[title].append([*map(value, row)])
                if (total := total + 1 + len(row)) > _CELLS:
                    raise ValueError(f"it has more than the limit of {_CELLS:,} cells")
            merged = tags(sheet, rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
            corners = (range_boundaries(span.decode()) for span in merged)
            _mark_merged(sheets[title], ((b - 1, a - 1, d, c) for a, b, c, d in corners))
            has_formulas |= any(tags(sheet, rb"[<:]f[ >/]"))
        if not has_formulas:
            return sheets
        for title, sheet in read(stored_values=False):
            cells, rows = sheets[title], sheet.iter_rows()
            for cell in (cell for row in rows for cell in row if cell.data_type == "f"):
                # An array formula stands in one cell, and fills a range.
                span = getattr(cell.value, "ref", cell.coordinate)
                left, top, right, bottom = range_boundaries(span)
                if cells[cell.row - 1][cell.column - 1] is None:
                    formula = f"={str(getattr(cell.value, 'text', cell.value)).lstrip('=')}"
                    for row in cells[top - 1 : bottom]:
                        row[left - 1 : right] = [
                            formula if x is None else x for x in row[left - 1 : right]
                        ]
    return sheets


def _xls(content: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def value(cell: Any) -> Any:
        match cell.ctype:
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
            case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
                return int(cell.value)
        return cell.value

    return {
        sheet.name: _mark_merged(
            [[*map(value, row)] for row in sheet.get_rows()],
            ((top, left, bottom, right) for top, bottom, left, right in sheet.merged_cells),
        )
        for sheet in book.sheets()
    }
