"""A model's observables over its sample, from a file or a table."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import InputError, Location
from bayesid.model.missing import missing_pattern
from bayesid.model.model import Estimation, Model
from bayesid.readers.data import frames
from bayesid.readers.data.dates import counted_from, dynare_date
from bayesid.readers.data.files import find_file, read_file
from bayesid.readers.data.layouts import only_periods
from bayesid.readers.data.table import Table, warn
from bayesid.readers.data.units import unit_warnings


@dataclass(frozen=True, eq=False)
class Observations:
    """The sample that the likelihood sees, not demeaned."""

    #: A row a period, a column for each of `model.observables`, and NaN where one is missing.
    values: np.ndarray
    index: pd.Index
    source: str


def read_data(model: Model, source: Any = None) -> Observations:
    """Read a model's observables from a file, a DataFrame or an xarray object."""
    if isinstance(source, Observations):
        return source
    options, names = model.estimation, model.observables
    for field, cause, fix, where in options.unknown:
        if field != "datafile" or source is None:
            raise InputError(cause, fix, where)
    source = options.data if source is None else source
    if source is None and options.datafile is None:
        raise InputError("there are no data.", "pass --data FILE.", model.locate())
    if not names:
        raise InputError(
            "the model observes nothing.", "add varobs, or pass --observe.", model.locate()
        )
    if source is None or isinstance(source, str | os.PathLike):
        path = find_file(
            Path(os.path.expanduser(str(options.datafile if source is None else source)))
        )
        table, name, index = (
            read_file(path, names, _for_file(path, options), Path(model.source).parent),
            str(path),
            None,
        )
    else:
        frame = frames.as_frame(source, names)
        table, name = frames.read_frame(frame, names), frames.NAME
        is_numbered = isinstance(frame.index, pd.RangeIndex) or len(frame) != len(table.values)
        index = None if table.dates and is_numbered else frame.index
    table, kept = only_periods(table)
    index = None if index is None else index[kept]
    if table.dates is None and options.initial_date:
        table = replace(table, dates=counted_from(options.initial_date, len(table.values)))
    if index is None:
        numbered = pd.RangeIndex(1, len(table.values) + 1, name="period")
        index = table.dates.index() if table.dates else numbered

    rows = _sample(table, options, Location(name))
    values = _checked(table, rows, model, Location(name))
    _check_dates(table, rows)
    _check_given(options, rows, Location(name))
    for message in unit_warnings(model, values):
        warn(Location(name), message)
    return Observations(values, index[rows.start : rows.stop], name)


def with_sample(model: Model, sample: Observations) -> Model:
    """The model, told which values its sample has."""
    options = model.estimation
    if options.given:
        seen = dict(zip(model.observables, map(tuple, np.isfinite(sample.values).T), strict=True))
        options = replace(options, given=replace(options.given, seen=seen))
    missing = missing_pattern(sample.values, model.observables)
    return replace(model, missing=missing, estimation=options)


def _check_given(options: Estimation, rows: range, where: Location) -> None:
    if not (given := options.given):
        return
    if given.regressors and given.rows < rows.stop:
        cause = f"the sample runs to row {rows.stop}, and the regressors have {given.rows} rows."
        raise InputError(cause, "give the regressors a row for each row of the data.", where)
    if (given.regressors or given.sizes) and rows.start != options.first_obs - 1:
        cause = "regressors and breaks go by row, and the sample's start is given as a date."
        raise InputError(cause, f"pass --first-obs {rows.start + 1}.", where)


def _for_file(path: Path, options: Estimation) -> Estimation:
    """The options for a file. A sheet and a range apply only to the model's own."""
    own = options.datafile is None or options.datafile.name in (path.name, path.stem)
    return options if own else replace(options, sheet=None, cell_range=None)


def _sample(table: Table, options: Estimation, where: Location) -> range:
    if not (periods := len(table.values)):
        raise InputError("there are names, but no values.", "add a row for each period.", where)
    first = _row(table, options.first_date, where) if options.first_date else options.first_obs - 1
    if options.last_date:
        if (last := _row(table, options.last_date, where)) < first:
            cause = f"the sample ends in {options.last_date}, before it starts."
            raise InputError(cause, "correct first_obs or last_obs.", where)
        return range(first, last + 1)
    rows = range(first, periods if options.nobs is None else first + options.nobs)
    if not first < rows.stop <= periods:
        asked = f"first_obs={options.first_date or first + 1}" + f" and nobs={options.nobs}" * bool(
            options.nobs
        )
        raise InputError(
            f"the data have {periods} periods, too few for {asked}.",
            "pass other values with --first-obs and --nobs.",
            where,
        )
    return rows


def _row(table: Table, date: str, where: Location) -> int:
    """The row of one of Dynare's dates. As there, data without dates start in the year 1."""
    dates, wanted = table.dates or counted_from("1Y", len(table.values)), dynare_date(date)
    if dates and wanted:
        start, months = wanted
        times = 12 * dates.times if dates.unit == "period" else dates.times
        step = 12 if dates.unit == "period" else dates.step
        found = np.flatnonzero((start <= times) & (times < start + months))
        if dates.unit != "day" and found.size and (step == months or len(times) == 1):
            return int(found[0])
    index = table.dates.index() if table.dates else None
    span = "have no dates" if index is None else f"run from {index[0]} to {index[-1]}"
    raise InputError(
        f"the sample is bounded by {date}, and the data {span}.",
        "give the data a column of dates that holds it, or pass --first-obs and --nobs.",
        where,
    )


def _checked(table: Table, rows: range, model: Model, where: Location) -> np.ndarray:
    values = np.require(table.values[rows.start : rows.stop], requirements=["C", "W"])
    logs = model.estimation.take_logs
    for row, column in np.argwhere((values > 1e150) | (values <= (0 if logs else -1e150)))[:1]:
        name, value = model.observables[column], values[row, column]
        cause = f"{name} is {value:g} in period {rows[row] + 1}"
        if abs(value) >= 1e150:
            fix = "correct it, or write NA for a missing value."
            raise InputError(f"{cause}.", fix, table.locate(rows[row]))
        raise InputError(
            f"{cause}, and loglinear takes the data's logs.",
            "give levels, or add the option logdata if these are logs already.",
            table.locate(rows[row]),
        )
    for name, column in zip(model.observables, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"{name} has no value in the sample.",
                "fill it in, or leave it out with --observe.",
                where,
            )
    return np.log(values) if logs else values


def _check_dates(table: Table, rows: range) -> None:
    if table.dates is None:
        return
    dates = table.dates.take(np.arange(rows.start, rows.stop))
    if (undated := np.flatnonzero(np.isnan(dates.times))).size:
        more = f", and so are {len(undated) - 1} more such rows" * (len(undated) > 1)
        message = f"{dates.labels[undated[0]][:40]!r} is not a date like the others."
        warn(table.locate(rows[undated[0]]), f"{message} The row is kept{more}.")
    irregular = dates.irregular()
    gaps, usual = dates.times[irregular] - dates.times[irregular - 1], table.dates.step
    order = "Rows are used in the order given: give each period once, the oldest first."
    spacing = "Rows count as consecutive: give a missing period a row with empty cells."
    for what, found, advice in (
        ("run backwards", gaps < 0, order),
        ("repeat", gaps == 0, order),
        ("skip", gaps > usual, spacing),
        ("change frequency", (gaps > 0) & (gaps <= usual), spacing),
    ):
        for row in irregular[found][:1]:
            step = f"from {dates.labels[row - 1]} to {dates.labels[row]}"
            warn(table.locate(rows[row]), f"the dates {what}, {step}. {advice}")
