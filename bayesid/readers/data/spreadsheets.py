"""Excel workbooks, new and old."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.readers.data.grid import Grid, read_grid
from bayesid.readers.data.table import Table, warn

_UNPACKED_MEGABYTES = 1024
Sheets = dict[str, list[list[Any]]]


def read_workbook(
    content: bytes, file: str, names: Sequence[str], sheet: str | None, cell_range: str | None
) -> Table:
    """Without `sheet`, the first one that holds the names is read."""
    try:
        sheets = _xlsx(content) if content.startswith(b"PK") else _xls(content)
    except Exception as error:  # the libraries raise whatever a damaged file leads them to
        raise InputError(
            f"this is not a readable Excel workbook ({error}).",
            "save it again as xlsx or CSV, with no password.",
            Location(file),
        ) from None
    titles = list(sheets) if sheet is None else [_title(sheet, list(sheets), file)]
    grids = [_grid(sheets[title], f"{file}, sheet {title}", cell_range) for title in titles]
    if not grids:
        raise InputError("this workbook has no sheet of cells.", "add one.", Location(file))
    counts = [grid.header(names)[0] for grid in grids]
    best = counts.index(max(counts))
    if counts.count(len(names)) > 1:
        warn(
            Location(file),
            f"several sheets hold the observables, and the first, {titles[best]}, is read. "
            "Choose another with xls_sheet.",
        )
    return read_grid(grids[best], names)


def _title(sheet: str, titles: list[str], file: str) -> str:
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {t.lower().strip(): t for t in titles} | {t: t for t in titles}
    if (title := known.get(sheet) or known.get(sheet.lower().strip())) is None:
        raise InputError(
            f"no sheet is named {sheet}.",
            f"set xls_sheet to one of {', '.join(titles)}.",
            Location(file),
        )
    return title


def _grid(rows: list[list[Any]], place: str, cell_range: str | None) -> Grid:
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
        place += f", range {cell_range}"
    width = max(map(len, rows), default=0)
    rows = [cells + [None] * (width - len(cells)) for cells in rows]
    return Grid(rows, lambda row: Location(place, top + row + 1))


def _xlsx(content: bytes) -> Sheets:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_MEGABYTES * 2**20:
        raise ValueError(f"it unpacks to more than the limit of {_UNPACKED_MEGABYTES} MB")

    def read(stored_values: bool) -> Sheets:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            return {s.title: [[*map(_typed, row)] for row in s.values] for s in book.worksheets}

    sheets = read(stored_values=True)
    # A formula that no spreadsheet has computed must not pass for a missing value.
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    if any(
        re.search(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>|</c>)', p) for p in parts
    ):
        for title, formulas in read(stored_values=False).items():
            for cells, written in zip(sheets[title], formulas, strict=True):
                cells[:] = [w if c is None else c for c, w in zip(cells, written, strict=True)]
    return sheets


def _typed(cell: Any) -> Any:
    return str(cell) if isinstance(cell, bool) else cell


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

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

    return {s.name: [[*map(value, row)] for row in s.get_rows()] for s in book.sheets()}
