"""From rows of cells to a table: finding the header, the periods, and what is neither."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice, zip_longest
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import Dates, Labels, find_dates, is_date_title, is_year
from bayesid.readers.data.layouts import aligned, date_columns, refuse_long_format
from bayesid.readers.data.numbers import is_missing, is_number, read_numbers
from bayesid.readers.data.table import Table, clean, find_columns, matches, warn
from bayesid.readers.workbooks import Merged, looks_like_value

#: The header is looked for among this many rows.
HEADER_ROWS = 200
#: The cells that are held at a time.
_CELLS = 5_000
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|std|stdev|median)\b.*", re.I)
_COMMENT = re.compile(r"\s*(#(?![A-Z]+[/!?]|N[AV]\b)|//|```)")


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet. A blank line of text has no cells."""

    rows: Sequence[Sequence[Any]]
    locate: Callable[[int], Location]
    #: What separated the cells, in a text file.
    separator: str | None = None

    @cached_property
    def head(self) -> list[Sequence[Any]]:
        return next(_blocks(islice(self.rows, HEADER_ROWS), 20 * _CELLS), [])

    def header(self, names: Sequence[str]) -> tuple[int, int]:
        """How many of the names the likeliest header holds, and its row."""
        best = (0, 0, 0)
        for row, cells in enumerate(self.head):
            found = [columns[0] for columns in matches(cells, names) if columns]
            # Of two rows with the names, the first may be a title or a series' description.
            best = max(best, (len(found), 0, row) if found else (0, len(cells), -row))
            if best[0] == len(names) and not found and any(map(is_number, cells[1:] or cells)):
                break
        return best[0], abs(best[2])

    def narrowed(self, columns: Sequence[int]) -> "Grid":
        rows = [
            [_cell(cells, i) for i in columns] if not _is_comment(cells) else []
            for cells in self.rows
        ]
        return Grid(rows, self.locate, self.separator)

    def transposed(self, names: Sequence[str] | None = None) -> "Grid":
        """The grid with a series a row turned into one with a series a column."""
        rows = (cells for cells in self.rows if sum(bool(clean(c)) for c in cells[:4]) > 1)
        kept = [
            cells
            for row, cells in enumerate(rows)
            if names is None or row < 5 or any(matches(cells[:1], names))
        ]
        where = Location(self.locate(0).file)
        return Grid(list(zip_longest(*kept)), lambda _: where, self.separator)


def _blocks(rows: Iterator[Sequence[Any]], most: int) -> Iterator[list[Sequence[Any]]]:
    block, count = [], 0
    for cells in rows:
        block.append(cells)
        if (count := count + 1 + len(cells)) > most:
            yield block
            block, count = [], 0
    if block:
        yield block


def _cell(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else None


def read_grid(grid: Grid, names: Sequence[str]) -> Table:
    """The rows are read in passes, and only a few bytes are kept for each."""
    if not any(clean(cell) for cells in grid.rows for cell in cells):
        raise InputError("there are no data here.", "export them again.", _whole(grid))
    if len(grid.rows) <= HEADER_ROWS and all(matches([x[0] for x in grid.rows if x], names)):
        across = next(cells for cells in grid.rows if cells and matches(cells[:1], names[:1])[0])
        if sum(map(is_number, across[1:])) > len(across) / 2:
            grid = grid.transposed(names)
    if not any(all(matches(x, names)) and not any(map(is_number, x)) for x in grid.head):
        refuse_long_format(grid.head, names, _whole(grid))
    _, top = grid.header(names)
    below = [x for x in islice(grid.rows, top + 1, top + 51) if not _is_comment(x)]
    header = _with_row_names(grid.rows[top], below)
    columns = find_columns(header, names, grid.locate(top))
    others = [i for i in range(len(header)) if i not in columns]

    def labels(column: int) -> Labels:
        def label(row: int) -> str:
            cells = grid.rows[row] if row > top else ()
            return "" if _is_comment(cells) else clean(_cell(cells, column))

        return Labels(label, len(grid.rows))

    def may_be_dates(column: int) -> bool:
        filled = [label for cells in below[:20] if (label := clean(_cell(cells, column)))]
        is_numeric = sum(map(is_number, filled)) >= len(below[:20]) / 2
        # Where annual rows come first, finer dates follow the years.
        later = islice(labels(column), 5 * HEADER_ROWS) if any(map(is_year, filled)) else ()
        is_mixed = sum(bool(re.search(r"\d\d", x)) and not is_number(x) for x in later) > 3
        return is_date_title(clean(header[column])) or not is_numeric or is_mixed

    _refuse_merged(grid, top, columns, names)
    labelled = {i: (clean(header[i]), labels(i)) for i in others if may_be_dates(i)}
    own = {i: find_dates([pair]) for i, pair in labelled.items() if len(labelled) > 1}
    if groups := date_columns(columns, own, grid.locate(top)):
        _check_widths(grid, np.arange(len(grid.rows)) > top, header, -1)
        places = [[*map(columns.index, group)] for group in groups.values()]
        tables = [
            read_grid(grid.narrowed([i, *group]), [names[k] for k in wanted])
            for (i, group), wanted in zip(groups.items(), places, strict=True)
        ]
        return aligned(tables, places, grid.locate(top))
    dates = find_dates(list(labelled.values()))
    kept = _periods(grid, top, columns, others, dates)
    _check_widths(grid, kept, header, max(columns))

    def locate(period: int) -> Location:
        return grid.locate(int(np.flatnonzero(kept)[period]))

    def series() -> Iterator[list[list[Any]]]:
        for block in _blocks(compress(grid.rows, kept), _CELLS):
            yield [[cells[i] if i < len(cells) else None for cells in block] for i in columns]

    likely_mark = "," if grid.separator == ";" else None
    values = read_numbers(series, int(kept.sum()), names, locate, likely_mark)
    if not dates and len(values) > 5 and _ends_in_sums(values):
        raise InputError("this row is the sum of those above it.", "delete it.", locate(-1))
    return Table(values, dates and dates.take(np.flatnonzero(kept)), locate)


def _refuse_merged(grid: Grid, top: int, columns: list[int], names: Sequence[str]) -> None:
    """A name over several columns, or a number over several cells, can be read in two ways."""
    if grid.separator is not None:
        return
    for name, column in zip(names, columns, strict=True):
        beside = _cell(grid.rows[top], column + 1)
        is_shared = isinstance(beside, Merged) and matches([beside.value], [name])[0]
        if is_shared and any(is_number(_cell(x, column + 1)) for x in grid.rows[top + 1 :]):
            raise InputError(
                f"the name {name} stands in cells that are merged over several series.",
                f"unmerge them, and name only one column {name}.",
                grid.locate(top),
            )
        for row, cells in enumerate(grid.rows[top + 1 :], top + 1):
            if isinstance(cell := _cell(cells, column), Merged) and is_number(cell.value):
                raise InputError(
                    f"a value of {name} stands in merged cells, and may be for one or for each.",
                    "unmerge them, and write the value or NA in each.",
                    grid.locate(row),
                )


def _span(flags: np.ndarray) -> tuple[int, int]:
    """The first and the last row that is flagged."""
    return int(flags.argmax()), len(flags) - 1 - int(flags[::-1].argmax())


def _periods(
    grid: Grid, top: int, columns: list[int], others: list[int], dates: Dates | None
) -> np.ndarray:
    """Whether each row is a period."""

    def has_number(cells: Sequence[Any]) -> bool:
        for i in columns:
            if i < len(cells) and is_number(cells[i]):
                return not (i and _is_comment(cells))
        return False

    count = len(grid.rows)
    numeric = np.fromiter(map(has_number, grid.rows), bool, count)
    numeric[: top + 1] = False
    dated = np.isfinite(dates.times) if dates else np.zeros(count, bool)
    kept = dated | numeric
    first, last = _span(kept) if kept.any() else (top + 1, count)
    last_dated = _span(dated)[1] if dated.any() else -1
    # The last rows may be totals, and are looked at one by one like those without numbers.
    end = max(0, min(last - 5, last_dated + 1) if dates else last - 5)
    kept[end:] = dated[end:] | (numeric[end:] & (not others))
    blank = None
    for row in compress(range(top + 1, count), ~kept[top + 1 :]):
        if _is_comment(cells := grid.rows[row]):
            continue
        texts = [clean(cell) for cell in cells]
        texts += [""] * (len(columns) + len(others) - len(texts))
        if numeric[row]:
            if any(_SUMMARY.fullmatch(texts[i]) for i in others) and row >= last - 5:
                warn(grid.locate(row), "this row sums up the others, and is left out.")
                continue
            if dates and row > last_dated:
                raise InputError(
                    "this row below the last date has values but no date like those above it.",
                    "give it one if it is a period. Delete a summary, or another frequency.",
                    grid.locate(row),
                )
            kept[row] = True
        elif not any(texts):
            # Without dates, nothing else could tell of a missing period.
            between = first < row and (cells or len(texts) == 1)
            if not dates and row < last and (between or (grid.separator and cells)):
                kept[row], blank = True, blank or row
        elif all(is_missing(texts[i]) for i in columns):
            written = any(re.search(r"\w", texts[i]) for i in columns) or (
                not dates and any(texts[i] for i in columns)
            )
            is_note = (dates or not first < row < last) and not any(map(is_number, texts))
            kept[row] = written or not is_note
        else:  # if it is kept, it is refused for its cells
            kept[row] = first <= row <= last or any(looks_like_value(texts[i]) for i in columns)
    if blank:
        warn(
            grid.locate(blank),
            "this empty row is read as a missing period. Delete it if it is only spacing.",
        )
    return kept


def _is_comment(cells: Sequence[Any]) -> bool:
    return bool(cells) and bool(_COMMENT.match(str(cells[0])))


def _with_row_names(header: Sequence[Any], body: Sequence[Sequence[Any]]) -> Sequence[Any]:
    """R's `write.table` gives no title to its first column, which names the rows."""
    rows = [cells for cells in body if cells]
    if len(rows) > 2 and all(len(cells) == len(header) + 1 and clean(cells[-1]) for cells in rows):
        dates = find_dates([("", [clean(cells[0]) for cells in rows])])
        if dates and not dates.irregular().size and not is_date_title(clean(header[0])):
            return ["", *header]
    return header


def _check_widths(grid: Grid, kept: np.ndarray, header: Sequence[Any], last_column: int) -> None:
    """A row with too many cells, or too few, may have its values under the wrong names."""
    if grid.separator is None:
        return
    width, short = len(header), None
    for row, cells in compress(enumerate(grid.rows), kept):
        if len(cells) == width:
            continue
        too_few = 1 < len(cells) < width and grid.separator == " "
        if too_few or any(map(is_number, cells[width:])):
            fix = "give each row one cell a column, with NA for a missing value."
            if grid.separator == ",":
                fix += " Numbers with a comma need quotes, or `;` between the cells."
            cause = f"this row has {len(cells)} cells, and the header {width}."
            raise InputError(cause, fix, grid.locate(row))
        if len(cells) <= last_column and any(map(is_number, cells)):
            short = short or row
    if short:
        warn(grid.locate(short), "this row ends early. Its last values are read as missing.")


def _ends_in_sums(values: np.ndarray) -> bool:
    above = values[:-1]
    sums = above.sum(axis=0, where=~np.isnan(above))
    largest = max(np.fmax.reduce(above[:, 0]), -np.fmin.reduce(above[:, 0]))
    # One short column of round numbers can end in its sum by chance.
    telling = values.shape[1] > 1 or abs(sums[0]) > np.nan_to_num(largest)
    return bool(telling and sums.all() and np.allclose(values[-1], sums, rtol=1e-6, atol=0))


def _whole(grid: Grid) -> Location:
    return Location(grid.locate(0).file)
