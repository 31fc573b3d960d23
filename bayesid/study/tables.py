"""A study's stored cells as one tidy table, and as an xarray dataset."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesid.checks import CHECKS
from bayesid.study.cells import AXES, Outcome

#: In the column `check`, the verdict that all of a cell's checks lead to.
OVERALL = "overall"
SKIPPED, FAILED = "skipped", "failed"
#: The figures of each check that get a column.
FIGURES = {
    OVERALL: ("apparent_learning",),
    "learning_rate": ("rate", "rate_low", "rate_high"),
    "prior_posterior": ("updated", "contraction", "overlap", "kl"),
    "strength": ("information", "periods_to_match_prior"),
}
_FIGURES = [name for names in FIGURES.values() for name in names]
_FLAGS = ("apparent_learning", "updated")
_COLUMNS = [*AXES, "parameter", "value", "check", "verdict", "reason", *_FIGURES]
#: A check that speaks of shocks has no rows. Its findings are in the cells' files.
_WITHOUT_ROWS = ("impulse_responses",)


def tabulate(outcomes: Iterable[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and the learning rate's precision at each rung."""
    rows, rungs = [], []
    for outcome in outcomes:
        labels = [_shared(outcome["labels"][axis]) for axis in AXES]
        rows += [(*labels, *row) for row in _rows(outcome)]
        for name, entry in outcome.get("diagnosis", {}).get("parameters", {}).items():
            ladder = entry["checks"].get("learning_rate", {})
            pairs = zip(ladder.get("sizes", ()), ladder.get("precision", ()), strict=True)
            rungs += [(*labels, _shared(name), *pair) for pair in pairs]
    types = dict.fromkeys(("parameter", "verdict", "reason"), "string")
    types |= dict.fromkeys(("value", *_FIGURES), "float") | dict.fromkeys(_FLAGS, "boolean")
    return (
        pd.DataFrame(rows, columns=_COLUMNS).astype(types),
        pd.DataFrame(rungs, columns=[*AXES, "parameter", "rung", "precision"]),
    )


def as_dataset(table: pd.DataFrame, rungs: pd.DataFrame) -> xr.Dataset:
    """What is missing is NaN, or empty text. A flag is 1 or 0."""
    named, place = table[table["parameter"].notna()], [*AXES, "parameter"]
    coords = {axis: pd.Index(table[axis].dropna().unique().tolist()) for axis in place}
    coords["check"] = pd.Index([c for c in (*CHECKS, OVERALL) if (table["check"] == c).any()])
    coords["rung"] = pd.Index(sorted(set(rungs["rung"])), dtype=int)

    def spread(rows: pd.DataFrame, dims: list[str], column: str, blank: Any) -> Any:
        kind = object if blank == "" else float
        values = np.full([len(coords[dim]) for dim in dims], blank, kind)
        where = tuple(coords[dim].get_indexer(rows[dim].tolist()) for dim in dims)
        values[where] = rows[column].to_numpy(kind, na_value=blank)
        return dims, values

    variables = {
        "verdict": spread(named, [*place, "check"], "verdict", ""),
        "value": spread(named, place, "value", np.nan),
        "error": spread(table[table["verdict"].isin([FAILED])], list(AXES), "reason", ""),
    }
    for check, names in FIGURES.items():
        if len(rows := named[named["check"] == check]):
            variables |= {name: spread(rows, place, name, np.nan) for name in names}
    if len(rungs):
        variables["precision"] = spread(rungs, [*place, "rung"], "precision", np.nan)
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {dim: np.array(index.tolist()) for dim, index in coords.items() if dim in used}
    return xr.Dataset(variables, labels)


def _rows(outcome: Outcome) -> Iterator[tuple[Any, ...]]:
    if "error" in outcome:
        yield None, None, OVERALL, *_fields({"verdict": FAILED, "reason": outcome["error"]}, ())
        return
    diagnosis = outcome["diagnosis"]
    skipped = {c: {"verdict": SKIPPED, "reason": why} for c, why in diagnosis["skipped"].items()}
    for name, parameter in diagnosis["parameters"].items():
        entries = {**parameter["checks"], **skipped, OVERALL: parameter}
        for check in (*CHECKS, OVERALL):
            if check in entries and check not in _WITHOUT_ROWS:
                fields = _fields(entries[check], FIGURES.get(check, ()))
                yield _shared(name), parameter["value"], check, *fields


def _fields(entry: Mapping[str, Any], figures: tuple[str, ...]) -> list[Any]:
    low, high = entry.get("rate_interval", (None, None))
    found = {**entry, "rate_low": low, "rate_high": high}
    if entry.get("faster_than_T"):
        found["information"] = np.inf
    numbers = [found.get(name) if name in figures else None for name in _FIGURES]
    return [_shared(entry.get("verdict")), _shared(entry.get("reason")), *numbers]


def _shared(value: Any) -> Any:
    """One copy of each text, however many rows repeat it."""
    return sys.intern(value) if isinstance(value, str) else value
