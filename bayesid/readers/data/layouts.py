"""The layouts in which statistical offices and vendors serve data, other than a row a period."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import Dates, is_year
from bayesid.readers.data.numbers import is_number
from bayesid.readers.data.table import Table, matches, warn


def refuse_long_format(
    rows: Iterable[Sequence[Any]], names: Sequence[str], where: Location
) -> None:
    """Stop where an observable's name is repeated down a column, beside its values."""
    counts = Counter(
        (name, column)
        for cells in rows
        if any(map(is_number, cells))
        for name, columns in zip(names, matches(cells, names), strict=True)
        for column in columns
    )
    for (name, column), count in counts.most_common(1):
        if count > 2:
            raise InputError(
                f"the data have a row for each series and date: column {column + 1} names {name} "
                "again and again.",
                "give each series a column, with a pivot table or pandas' `pivot`.",
                where,
            )


def date_columns(
    columns: Sequence[int], found: Mapping[int, Dates | None], where: Location
) -> dict[int, list[int]]:
    """Where series stand beside their own dates, the observables' columns by the dates' column.

    The result is empty if all the columns of dates agree, or only one of them serves.
    """
    dated = {}
    for column, dates in found.items():
        steps = np.diff(dates.times[np.isfinite(dates.times)]) if dates else np.zeros(0)
        if dates and dates.unit != "period" and steps.size and abs(np.sign(steps).mean()) == 1:
            dated[column] = dates
    if not dated:
        return {}
    first, *others = (np.floor(x.times / x.step) for x in dated.values())
    if all(((first == other) | np.isnan(other)).all() for other in others):
        return {}
    if min(columns) < min(dated):
        raise InputError(
            "several columns hold dates, which differ, and it is not clear whose they are.",
            "put each column of dates to the left of its series, or keep only one.",
            where,
        )
    groups: dict[int, list[int]] = {}
    for column in columns:
        groups.setdefault(max(i for i in dated if i < column), []).append(column)
    # Several columns of dates before any series, as a period's start and end, are all for them.
    is_interleaved = any(min(dated) < i < max(dated) for i in {*range(max(dated))} - {*found})
    return groups if is_interleaved else {}


def aligned(tables: Sequence[Table], places: Sequence[Sequence[int]], where: Location) -> Table:
    """One table from several with their own dates. `places` says where their columns go."""
    tables = [only_periods(table)[0] for table in tables]
    dates = [table.dates for table in tables if table.dates]
    if len(dates) < len(tables) or len({(x.unit, x.step) for x in dates}) > 1:
        raise InputError(
            "the series have their own dates, and these are not of one frequency.",
            "convert them to the model's frequency, with one column of dates.",
            where,
        )
    for table, own in zip(tables, dates, strict=True):
        for row in np.flatnonzero(np.isnan(own.times))[:1]:
            cause = f"the series have their own dates, and {own.labels[row][:40]!r} is not one."
            raise InputError(cause, "correct it, or delete its values.", table.locate(row))
    step, unit = dates[0].step, dates[0].unit
    periods = [np.floor(x.times / step) for x in dates]
    every, firsts = np.unique(np.concatenate(periods), return_index=True)
    values = np.hstack([np.full((len(every), x.values.shape[1]), np.nan) for x in tables])
    ends = np.cumsum([table.values.shape[1] for table in tables])
    for table, own_periods, end in zip(tables, periods, ends, strict=True):
        start = end - table.values.shape[1]
        values[np.searchsorted(every, own_periods), start:end] = table.values
    warn(where, "the series have their own columns of dates, and are aligned by them.")
    labels = [label for x in dates for label in x.labels]
    together = Dates([labels[i] for i in firsts], every * step, unit)
    return Table(values[:, np.argsort(np.concatenate(places))], together, lambda _: where)


def only_periods(table: Table) -> tuple[Table, np.ndarray | slice]:
    """The table without annual rows among finer ones, and without rows of codes above the dates.

    The second result gives the rows that are kept.
    """
    dates = table.dates
    if dates is None or not (undated := np.isnan(dates.times)).any():
        return table, slice(None)
    first, is_finer = int(undated.argmin()), dates.unit == "month" and dates.step < 12
    labels = {row: dates.labels[row] for row in np.flatnonzero(undated).tolist()}
    annual = [row for row, label in labels.items() if is_finer and is_year(label)]
    codes = [row for row, label in labels.items() if row < first and re.fullmatch(r"\D+", label)]
    if annual:
        message = f"the {len(annual)} annual rows are left out, since the others are more frequent."
        warn(table.locate(annual[0]), message)
    if codes:
        listed = ", ".join(repr(labels[row][:40]) for row in codes[:10])
        warn(table.locate(codes[0]), f"the rows above the first date are left out: {listed}.")
    kept = np.setdiff1d(np.arange(len(undated)), annual + codes)
    return Table(table.values[kept], dates.take(kept), lambda row: table.locate(kept[row])), kept
