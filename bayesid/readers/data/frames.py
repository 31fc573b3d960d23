"""Data frames: pandas and xarray objects, mappings of vectors, and Stata and Parquet files."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import InputError, Location
from bayesid.readers.data.dates import Labels, find_dates, is_date_title
from bayesid.readers.data.grid import HEADER_ROWS
from bayesid.readers.data.layouts import aligned, date_columns, refuse_long_format
from bayesid.readers.data.numbers import read_numbers
from bayesid.readers.data.table import Table, clean, find_columns, matches
from bayesid.readers.mat_files import ELEMENTS
from bayesid.support.text import reading

NAME = "the data"
#: The rows that are turned into Python objects at a time.
_ROWS = 20_000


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


def read_frame(frame: pd.DataFrame, names: Sequence[str], source: str = NAME) -> Table:
    def locate(row: int) -> Location:
        return Location(f"{source}, row {frame.index[row]}")

    header = max(
        (list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)),
        key=lambda titles: sum(map(bool, matches(titles, names))),
    )
    if not all(matches(header, names)):
        head = frame.head(HEADER_ROWS).reset_index(allow_duplicates=True)
        refuse_long_format(head.itertuples(index=False), names, Location(source))
    columns = find_columns(header, names, Location(source))
    chosen = frame.iloc[:, columns]

    def blocks() -> Iterator[list[list[Any]]]:
        for start in range(0, len(frame), _ROWS):
            yield [list(cells) for _, cells in chosen.iloc[start : start + _ROWS].items()]

    if all(dtype.kind in "iuf" for dtype in chosen.dtypes):
        values = chosen.to_numpy(float, copy=True, na_value=np.nan)
    else:
        values = read_numbers(blocks, len(frame), names, locate)
    labelled = {
        i: (clean(title), _labels(pd.Index(frame.iloc[:, i])))
        for i, title in enumerate(header)
        if i not in columns and (is_date_title(clean(title)) or frame.dtypes.iloc[i].kind in "OM")
    }
    own = {i: find_dates([pair]) for i, pair in labelled.items() if len(labelled) > 1}
    if groups := date_columns(columns, own, Location(source)):
        parts = (frame.iloc[:, [i, *group]].dropna(how="all") for i, group in groups.items())
        places = [[*map(columns.index, group)] for group in groups.values()]
        tables = [
            read_frame(part.reset_index(drop=True), [names[k] for k in wanted], source)
            for part, wanted in zip(parts, places, strict=True)
        ]
        return aligned(tables, places, Location(source))
    candidates = list(labelled.values())
    if not isinstance(frame.index, pd.RangeIndex):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        candidates += [(clean(level.name), _labels(level)) for level in levels]
    return Table(values, find_dates(candidates), locate)


def _labels(cells: pd.Index) -> Labels:
    @lru_cache(maxsize=1)
    def block(number: int) -> list[str]:
        return [*map(clean, cells[number * _ROWS : (number + 1) * _ROWS].astype(str))]

    return Labels(lambda row: block(row // _ROWS)[row % _ROWS], len(cells))


def is_frame_file(content: bytes, file: str) -> bool:
    is_old_stata = file.lower().endswith(".dta") and b"\0" in content[:10]
    return is_old_stata or content.startswith((b"PAR1", b"<stata_dta>"))


def read_frame_file(content: bytes, file: str, names: Sequence[str]) -> Table:
    """A Parquet or a Stata file."""
    kind = "Parquet" if content.startswith(b"PAR1") else "Stata"
    quiet = warnings.catch_warnings(action="ignore")  # of the encoding of labels
    with reading(f"{kind} file", "save it again, or as CSV.", file), quiet:
        if kind == "Stata":
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        else:
            frame = _parquet(content, names)
    if isinstance(frame.index, pd.RangeIndex) or kind == "Stata":
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return read_frame(frame, names, file)


def _parquet(content: bytes, names: Sequence[str]) -> pd.DataFrame:
    """Only the observables and what may be dates are unpacked."""
    from pyarrow import BufferReader, parquet, types

    file = parquet.ParquetFile(BufferReader(content))
    fields = file.schema_arrow
    found = matches(fields.names, names)
    wanted = [
        x.name
        for i, x in enumerate(fields)
        if any(i in places for places in found)
        or is_date_title(x.name)
        or not (types.is_floating(x.type) or types.is_integer(x.type))
    ]
    if not all(found):
        return pd.DataFrame(columns=fields.names)
    if file.metadata.num_rows * len(wanted) > ELEMENTS:
        raise ValueError(f"it unpacks to more than the limit of {ELEMENTS:,} values")
    return file.read(wanted, use_threads=False, use_pandas_metadata=True).to_pandas()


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
