"""From rows of cells to a table: finding the header, the periods, and what is neither."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import Dates, find_dates, is_date_title
from bayesid.readers.data.numbers import is_missing, is_number, read_numbers
from bayesid.readers.data.table import Table, clean, find_columns, matches, warn

#: The header is looked for among this many rows.
HEADER_ROWS = 200
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|std|stdev|median)\b.*", re.I)


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet. A blank line of text has no cells."""

    rows: Sequence[Sequence[Any]]
    locate: Callable[[int], Location]
    #: What separated the cells, in a text file.
    separator: str | None = None

    def header(self, names: Sequence[str]) -> tuple[int, int]:
        """How many of the names the likeliest header holds, and its row."""
        best = (0, 0, 0)
        for row, cells in enumerate(self.rows[:HEADER_ROWS]):
            found = [columns[0] for columns in matches(cells, names) if columns]
            # Of two rows with the names, the first may be a title or a series' description.
            best = max(best, (len(found), 0, row) if found else (0, len(cells), -row))
            if best[0] == len(names) and not found and any(map(is_number, cells[1:] or cells)):
                break
        return best[0], abs(best[2])

    def transposed(self) -> "Grid":
        """The grid with a series a row turned into one with a series a column."""
        rows = [cells for cells in self.rows if sum(bool(clean(c)) for c in cells[:4]) > 1]
        where = Location(self.locate(0).file)
        return Grid(list(zip_longest(*rows)), lambda _: where, self.separator)


def read_grid(grid: Grid, names: Sequence[str]) -> Table:
    if not any(clean(cell) for cells in grid.rows for cell in cells):
        raise InputError("there are no data here.", "export them again.", _whole(grid))
    first_cells = [cells[0] for cells in grid.rows[:HEADER_ROWS] if cells]
    if len(grid.rows) <= HEADER_ROWS and all(matches(first_cells, names)):
        across = next(cells for cells in grid.rows if cells and matches(cells[:1], names[:1])[0])
        if sum(map(is_number, across[1:])) > len(across) / 2:
            grid = grid.transposed()
    _, top = grid.header(names)
    header = _with_row_names(grid.rows[top], grid.rows[top + 1 :])
    columns = find_columns(header, names, grid.locate(top))
    rows = [row for row in range(top + 1, len(grid.rows)) if not _is_comment(grid.rows[row])]
    cells = {row: [*grid.rows[row], *[None] * (len(header) - len(grid.rows[row]))] for row in rows}

    others = [i for i in range(len(header)) if i not in columns]
    dates = find_dates(
        [
            (clean(header[i]), [clean(cells[row][i]) for row in rows])
            for i in others
            if is_date_title(clean(header[i]))
            or sum(is_number(cells[row][i]) for row in rows[:20]) < len(rows[:20]) / 2
        ]
    )
    kept = _periods(grid, cells, columns, others, dates)
    rows = [rows[i] for i in kept]
    _check_widths(grid, rows, header, max(columns))

    def locate(period: int) -> Location:
        return grid.locate(rows[period])

    likely_mark = "," if grid.separator == ";" else None
    series = [[cells[row][i] for row in rows] for i in columns]
    values = read_numbers(series, names, locate, likely_mark)
    if not dates and len(values) > 5 and _ends_in_sums(values):
        raise InputError("this row is the sum of those above it.", "delete it.", locate(-1))
    return Table(values, dates and dates.take(kept), locate)


def _periods(
    grid: Grid,
    cells: dict[int, list[Any]],
    columns: list[int],
    others: list[int],
    dates: Dates | None,
) -> list[int]:
    """The positions, among the rows below the header, of those that are periods."""
    rows = list(cells)
    dated = np.isfinite(dates.times) if dates else np.zeros(len(rows), bool)
    numeric = np.array([any(is_number(cells[row][i]) for i in columns) for row in rows], bool)
    kept, blank = [], []
    inside = np.flatnonzero(dated | numeric)
    first, last = (inside[0], inside[-1]) if inside.size else (0, len(rows))
    last_dated = np.flatnonzero(dated).max(initial=-1)
    for at, row in enumerate(rows):
        if dated[at] or (numeric[at] and not others):
            kept.append(at)
            continue
        texts = [clean(cell) for cell in cells[row]]
        if numeric[at]:
            if any(_SUMMARY.fullmatch(texts[i]) for i in others) and at >= last - 5:
                warn(grid.locate(row), "this row sums up the others, and is left out.")
                continue
            if dates and at > last_dated:
                raise InputError(
                    "this row below the last date has values but no date.",
                    "give it a date if it is a period, and delete it otherwise.",
                    grid.locate(row),
                )
            kept.append(at)
        elif not any(texts):
            # Without dates, nothing else could tell of a missing period.
            between = first < at and (grid.rows[row] or len(texts) == 1)
            if not dates and at < last and (between or (grid.separator and grid.rows[row])):
                kept.append(at)
                blank.append(row)
        elif all(is_missing(texts[i]) for i in columns):
            written = any(re.search(r"\w", texts[i]) for i in columns) or (
                not dates and any(texts[i] for i in columns)
            )
            is_note = (dates or not first < at < last) and not any(map(is_number, texts))
            if written or not is_note:
                kept.append(at)
        elif first <= at <= last or _looks_like_values([texts[i] for i in columns]):
            kept.append(at)  # to be refused for its cells
    if blank:
        warn(
            grid.locate(blank[0]),
            "this empty row is read as a missing period. Delete it if it is only spacing.",
        )
    return kept


def _looks_like_values(texts: list[str]) -> bool:
    """Whether words above or below the numbers are spoilt values, and not units or a note."""
    return any(re.fullmatch(r"#\S+|\W?[-+]?[\d.,]*\d ?\S{0,2}", text) for text in texts)


def _is_comment(cells: Sequence[Any]) -> bool:
    return bool(cells) and bool(re.match(r"\s*(#(?![A-Z]+[/!?]|N[AV]\b)|//|```)", str(cells[0])))


def _with_row_names(header: Sequence[Any], body: Sequence[Sequence[Any]]) -> Sequence[Any]:
    """R's `write.table` gives no title to its first column, which names the rows."""
    rows = [cells for cells in body[:50] if cells]
    if len(rows) > 2 and all(len(cells) == len(header) + 1 and clean(cells[-1]) for cells in rows):
        dates = find_dates([("", [clean(cells[0]) for cells in rows])])
        if dates and not dates.irregular().size and not is_date_title(clean(header[0])):
            return ["", *header]
    return header


def _check_widths(grid: Grid, rows: list[int], header: Sequence[Any], last_column: int) -> None:
    """A row with too many cells, or too few, may have its values under the wrong names."""
    if grid.separator is None:
        return
    width, short = len(header), []
    for row in rows:
        cells = grid.rows[row]
        too_few = 1 < len(cells) < width and grid.separator == " "
        if too_few or any(map(is_number, cells[width:])):
            fix = "give each row one cell a column, with NA for a missing value."
            if grid.separator == ",":
                fix += " Numbers with a comma need quotes, or `;` between the cells."
            cause = f"this row has {len(cells)} cells, and the header {width}."
            raise InputError(cause, fix, grid.locate(row))
        if len(cells) <= last_column and any(map(is_number, cells)):
            short.append(row)
    if short:
        warn(grid.locate(short[0]), "this row ends early. Its last values are read as missing.")


def _ends_in_sums(values: np.ndarray) -> bool:
    sums = np.nansum(values[:-1], axis=0)
    # One short column of round numbers can end in its sum by chance.
    telling = values.shape[1] > 1 or abs(sums[0]) > np.nanmax(np.abs(values[:-1]), initial=0)
    return bool(telling and sums.all() and np.allclose(values[-1], sums, rtol=1e-6, atol=0))


def _whole(grid: Grid) -> Location:
    return Location(grid.locate(0).file)
