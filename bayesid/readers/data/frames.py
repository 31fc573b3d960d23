"""Data that are already in Python: pandas and xarray objects, and mappings of vectors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import find_dates, is_date_title
from bayesid.readers.data.numbers import read_numbers
from bayesid.readers.data.table import Table, clean, find_columns, matches

NAME = "the data"


def as_frame(source: Any, names: Sequence[str]) -> pd.DataFrame:
    if type(source).__module__.startswith("xarray"):
        return _from_xarray(source, names)
    if isinstance(source, pd.Series):
        return source.to_frame(names[0] if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping) or getattr(getattr(source, "dtype", None), "names", None):
        try:
            return pd.DataFrame(source)
        except (ValueError, TypeError):
            raise InputError(
                "the data's series are not vectors of one length.", "pad them with NaN."
            ) from None
    raise InputError(
        f"data of type {type(source).__name__} have no named columns.",
        f"pass a path or a DataFrame, as in pd.DataFrame(values, columns={list(names)}).",
    )


def read_frame(frame: pd.DataFrame, names: Sequence[str]) -> Table:
    def locate(row: int) -> Location:
        return Location(f"{NAME}, row {frame.index[row]}")

    header = max(
        (list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)),
        key=lambda titles: sum(map(bool, matches(titles, names))),
    )
    columns = find_columns(header, names, Location(NAME))
    chosen = frame.iloc[:, columns]
    if all(dtype.kind in "iuf" for dtype in chosen.dtypes):
        values = chosen.to_numpy(float, na_value=np.nan)
    else:
        values = read_numbers([list(cells) for _, cells in chosen.items()], names, locate)
    labelled = [
        (clean(title), frame.iloc[:, i])
        for i, title in enumerate(header)
        if i not in columns and (is_date_title(clean(title)) or frame.dtypes.iloc[i].kind in "OM")
    ]
    if not isinstance(frame.index, pd.RangeIndex):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        labelled += [(clean(level.name), level) for level in levels]
    dates = find_dates([(title, [*map(clean, cells.astype(str))]) for title, cells in labelled])
    return Table(values, dates, locate)


def _from_xarray(source: Any, names: Sequence[str]) -> pd.DataFrame:
    if "observed_data" in getattr(source, "children", ()):
        source = source["observed_data"]
    if hasattr(source, "data_vars"):
        titles = list(source.data_vars)
        if len(titles) == 1 and not all(matches(titles, names)) and source[titles[0]].ndim == 2:
            return _from_xarray(source[titles[0]], names)
        found = [titles[i] for i in find_columns(titles, names, Location(NAME), "variable")]
        series = {title: _squeezed(source[title], 1) for title in found}
        if len({x.dims for x in series.values()}) == 1 and series[found[0]].ndim == 1:
            return pd.DataFrame({title: x.to_pandas() for title, x in series.items()})
    elif (array := _squeezed(source, 2)).ndim == 2:
        frame = array.to_pandas()
        return frame.T if any(matches(list(frame.index[:1000]), names)) else frame
    elif array.ndim == 1:
        return as_frame(array.to_pandas(), names)
    raise InputError(
        "the observables do not lie along one shared dimension of time.",
        "select one value of each other dimension, with `.sel` or `.isel`.",
        Location(NAME),
    )


def _squeezed(array: Any, dimensions: int) -> Any:
    return array.squeeze(drop=True) if array.ndim > dimensions else array
