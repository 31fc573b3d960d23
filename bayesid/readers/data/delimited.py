"""CSV, TSV and other text with a row a line."""

import csv
import re
from collections.abc import Sequence

from bayesid.errors import InputError, Location
from bayesid.readers.data.grid import HEADER_ROWS, Grid, read_grid
from bayesid.readers.data.table import Table

#: With one column the first is taken, which leaves a decimal comma alone.
_SEPARATORS = "\t,;| "


def read_delimited(text: str, file: str, names: Sequence[str]) -> Table:
    """The separator is the one under which a row holds the names."""
    lines = text.removesuffix("\n").split("\n")

    def score(separator: str) -> tuple[int, int]:
        try:
            grid = _split(lines[:HEADER_ROWS], separator, file)
        except InputError:
            return 0, 0
        count, row = grid.header(names)
        filled = [cells for cells in grid.rows if cells]
        width = len(filled[len(filled) // 2]) if filled else 0
        if count == 1 < len(names) and len(grid.rows[row]) < width:  # a series a row
            count = grid.transposed().header(names)[0]
        return count, len(grid.rows[row]) > 1 and width > 1 and (count > 0 or separator != " ")

    return read_grid(_split(lines, max(_SEPARATORS, key=score), file), names)


def _split(lines: list[str], separator: str, file: str) -> Grid:
    fed = [line if line.strip(" \t".replace(separator, "")) else "" for line in lines]
    if separator == " ":
        fed = [" ".join(line.split()) for line in lines]
        head = next((i for i, line in enumerate(fed) if re.match(r"[^#%]", line)), 0)
        fed[:head] = [line.lstrip("#% ") for line in fed[:head]]
    reader = csv.reader((f"{line}\n" for line in fed), delimiter=separator, skipinitialspace=True)
    rows, starts = [], [0]

    def locate(row: int) -> Location:
        return Location(file, starts[row] + 1, None, lines[starts[row]])

    try:
        for cells in reader:
            rows.append(cells)
            starts.append(reader.line_num)
            spanned = lines[starts[-2] : starts[-1]]
            if len(spanned) > 1 and not spanned[-1].count('"') % 2:
                raise csv.Error
    except csv.Error:
        raise InputError(
            "a quote opens here and is not closed, or a cell is far too long.",
            "close or remove the quote.",
            locate(-2 if starts[-1] == reader.line_num else -1),
        ) from None
    return Grid(rows, locate, separator)
