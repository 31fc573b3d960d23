"""What every format is read into, and how its columns are found by name."""

import difflib
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.readers.data.dates import Dates


@dataclass(frozen=True)
class Table:
    """A row a period, and a column for each name that was asked for."""

    values: np.ndarray
    dates: Dates | None
    #: Where a row stands in the user's file.
    locate: Callable[[int], Location]


def warn(where: Location, message: str) -> None:
    warnings.warn(f"{where}: {message}", BayesidWarning, stacklevel=2)


def clean(cell: object) -> str:
    """A cell as text, without padding, quotes and invisible characters."""
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip().strip("'\"‘’“”").strip()


def matches(header: Sequence[object], names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns that bear it. Letter case counts only where it has to."""
    titles = [clean(cell).lstrip("#% ") for cell in header]
    folded = [name.lower() for name in names]
    return [
        [i for i, title in enumerate(titles) if title == name]
        or [
            i
            for i, title in enumerate(titles)
            if title.lower() == name.lower() and folded.count(name.lower()) == 1
        ]
        for name in names
    ]


def find_columns(
    header: Sequence[object], names: Sequence[str], where: Location, kind: str = "column"
) -> list[int]:
    found = matches(header, names)
    titles = [title[:40] for title in map(clean, header) if title]
    if absent := [name for name, columns in zip(names, found, strict=True) if not columns]:
        spare = [title for title in titles if title not in names]
        close = difflib.get_close_matches(absent[0], spare, n=1)
        shown = ", ".join(map(repr, titles[:20])) + ", ..." * (len(titles) > 20)
        raise InputError(
            f"no {kind} is named {', '.join(absent)}, which the model observes. "
            f"Found: {shown or 'no names'}.",
            (f"if {close[0]!r} is {absent[0]}, rename it. Otherwise " if close else "")
            + f"name a {kind} after each observable, or choose others with --observe.",
            where,
        )
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise InputError(
                f"{len(columns)} {kind}s are named {name}.", "rename all but one.", where
            )
    return [columns[0] for columns in found]


def stack_vectors(vectors: Sequence[np.ndarray], names: Sequence[str], where: Location) -> Table:
    """A table from one array for each name."""
    for name, vector in zip(names, vectors, strict=True):
        if vector.dtype.kind not in "iufb":
            raise InputError(
                f"{name} does not hold real numbers.", "save it as a plain vector.", where
            )
        if vector.size != max(vector.shape, default=1) and vector.size:
            raise InputError(
                f"{name} is a {' by '.join(map(str, vector.shape))} array, not a vector.",
                "give each observable a vector of its own.",
                where,
            )
        if vector.size != vectors[0].size:
            raise InputError(
                f"{name} has {vector.size} periods, but {names[0]} has {vectors[0].size}.",
                "give all the same length, with NaN where a value is missing.",
                where,
            )
    return Table(np.column_stack([v.ravel() for v in vectors]).astype(float), None, lambda _: where)
