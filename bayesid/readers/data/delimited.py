"""CSV, TSV and other text with a row a line."""

import contextlib
import csv
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.readers.data.grid import HEADER_ROWS, Grid, read_grid
from bayesid.readers.data.table import Table

#: With one column the first is taken, which leaves a decimal comma alone.
_SEPARATORS = "\t,;| "
#: The characters that are split into cells at a time, and the most in one line.
_BLOCK = 20_000
_LINE = 1_000_000


def read_delimited(text: str, file: str, names: Sequence[str]) -> Table:
    """Read a text with the separator under which one of its rows holds the names."""
    head = re.match(rf"(?:[^\n]*+\n?){{0,{HEADER_ROWS}}}", text[: 2 * _LINE])
    assert head

    def score(separator: str) -> tuple[int, int]:
        try:
            grid = _grid(head[0], separator, file)
            count, row = grid.header(names)
        except InputError:
            return 0, 0
        filled = [cells for cells in grid.head if cells]
        width = len(filled[len(filled) // 2]) if filled else 0
        if count == 1 < len(names) and len(grid.rows[row]) < width:  # a series a row
            count = grid.transposed().header(names)[0]
        return count, len(grid.rows[row]) > 1 and width > 1 and (count > 0 or separator != " ")

    return read_grid(_grid(text, max(_SEPARATORS, key=score), file), names)


def _grid(text: str, separator: str, file: str) -> Grid:
    rows = _Rows(text, separator, file)
    return Grid(rows, rows.locate, separator)


class _Rows(Sequence[list[str]]):
    """The cells of a text, split a block at a time. All at once they take 50 times its size."""

    def __init__(self, text: str, separator: str, file: str) -> None:
        self.text, self.separator, self.file = text, separator, file
        self._block = lru_cache(maxsize=2)(self._split)
        #: Where each block starts: in the text, among the lines and among the rows.
        self.offsets, self.lines, self.starts = [0], [0], [0]
        size = len(text) - text.endswith("\n")
        while (start := self.offsets[-1]) <= size:
            end = self._end(start, size)
            count = text.count("\n", start, end) + 1
            self.offsets.append(end + 1)
            self.lines.append(self.lines[-1] + count)
            if text.find('"', start, end) >= 0:  # a cell may span lines
                count = len(self._block(len(self.starts) - 1)[0])
            self.starts.append(self.starts[-1] + count)

    def _end(self, start: int, size: int) -> int:
        def line_end(offset: int) -> int:
            found = self.text.find("\n", offset, size)
            return size if found < 0 else found

        first = end = line_end(min(start + _BLOCK, size))
        if end - self.text.rfind("\n", 0, end) > _LINE:
            raise InputError(
                f"this line is longer than the limit of {_LINE:,} characters.",
                "give each period a row, and leave out the series that are not observed.",
                Location(self.file, self.text.count("\n", 0, end) + 1),
            )
        while self.text.count('"', start, end) % 2 and end < min(size, first + 20_000):
            end = line_end(max(end + 1, self.text.find('"', end, first + 20_000) % (size + 1)))
        return first if self.text.count('"', start, end) % 2 else end

    def _lines(self, block: int) -> list[str]:
        return self.text[self.offsets[block] : self.offsets[block + 1] - 1].split("\n")

    def _split(self, block: int) -> tuple[list[list[str]], Sequence[int]]:
        """A block's rows, and the line in it on which each starts."""
        lines, separator = self._lines(block), self.separator
        blanks = " \t".replace(separator, "")
        fed = [line if line.strip(blanks) else "" for line in lines]
        if separator == " ":
            fed = [" ".join(line.split()) for line in lines]
            head = next((i for i, line in enumerate(fed) if re.match(r"[^#%]", line)), 0)
            fed[:head] = [line if block else line.lstrip("#% ") for line in fed[:head]]
        if self.text.find('"', *self.offsets[block : block + 2]) < 0:
            with contextlib.suppress(csv.Error):  # the slower way below finds its line
                rows = [*csv.reader(fed, delimiter=separator, skipinitialspace=True)]
                return rows, range(len(rows))
        reader = csv.reader((f"{x}\n" for x in fed), delimiter=separator, skipinitialspace=True)
        rows, starts = [], [0]
        try:
            for cells in reader:
                rows.append(cells)
                starts.append(reader.line_num)
                if starts[-1] - starts[-2] > 1 and not lines[starts[-1] - 1].count('"') % 2:
                    raise csv.Error
        except csv.Error:
            line = starts[-2 if starts[-1] == reader.line_num else -1]
            raise InputError(
                "a quote opens here and is not closed, or a cell is far too long.",
                "close or remove the quote.",
                Location(self.file, self.lines[block] + line + 1, None, lines[line]),
            ) from None
        return rows, starts

    def locate(self, row: int) -> Location:
        block = bisect_right(self.starts, row) - 1
        line = self._block(block)[1][row - self.starts[block]]
        return Location(self.file, self.lines[block] + line + 1, None, self._lines(block)[line])

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, row: Any) -> Any:
        if not 0 <= row < self.starts[-1]:
            raise IndexError(row)
        block = bisect_right(self.starts, row) - 1
        return self._block(block)[0][row - self.starts[block]]

    def __iter__(self) -> Iterator[list[str]]:
        for block in range(len(self.starts) - 1):
            yield from self._block(block)[0]
