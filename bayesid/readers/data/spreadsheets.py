"""The observables in an Excel workbook."""

from collections.abc import Sequence

from bayesid.errors import InputError, Location
from bayesid.readers.data.grid import Grid, read_grid
from bayesid.readers.data.table import Table, warn
from bayesid.readers.workbooks import Rows, cut, find_sheet, read_sheets


def read_workbook(
    content: bytes, file: str, names: Sequence[str], sheet: str | None, cell_range: str | None
) -> Table:
    """Without `sheet`, the first one that holds the names is read."""
    sheets = read_sheets(content, file)
    titles = list(sheets) if sheet is None else [find_sheet(sheet, list(sheets), file)]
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


def _grid(rows: Rows, place: str, cell_range: str | None) -> Grid:
    rows, top = cut(rows, cell_range, place)
    place += f", range {cell_range}" if cell_range else ""
    return Grid(rows, lambda row: Location(place, top + row + 1))
