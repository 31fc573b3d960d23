"""A study's stored cells as one tidy table, and as an xarray dataset."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesid.checks import CHECKS, all_checks
from bayesid.checks.contract import Entry, Figure
from bayesid.study.cells import AXES, Outcome

#: In the column `check`, the verdict that all of a cell's checks lead to.
OVERALL = "overall"
SKIPPED, FAILED, BUG = "skipped", "failed", "bug"
_OWN_FIGURES = (Figure("apparent_learning", kind=bool),)


def figures() -> dict[str, Sequence[Figure]]:
    """The figures that get a column, by the check that gives them."""
    checks = (check for check in all_checks() if check.in_studies)
    return {OVERALL: _OWN_FIGURES, **{check.name: check.figures for check in checks}}


def drawn_figures() -> dict[str, Figure]:
    return {figure.name: figure for own in figures().values() for figure in own if figure.title}


def tabulate(outcomes: Iterable[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and in another the figures that run along a ladder of sample sizes."""
    rows, rungs, by_check = [], [], figures()
    ladders = {check.name: check.by_size for check in all_checks() if check.by_size}
    for outcome in outcomes:
        labels = [_shared(outcome["labels"][axis]) for axis in AXES]
        for name, value, check, entry in _entries(outcome):
            words = [_shared(entry.get(key)) for key in ("verdict", "reason")]
            numbers = [
                figure.of(entry) if owner == check else None
                for owner, own in by_check.items()
                for figure in own
            ]
            rows.append((*labels, name, value, check, *words, *numbers, entry.get("evidence")))
            if key := ladders.get(check):
                pairs = zip(entry.get("sizes", ()), entry.get(key, ()), strict=True)
                rungs += [(*labels, name, key, *pair) for pair in pairs]
    kinds = {float: "float", bool: "boolean"}
    types = {figure.name: kinds[figure.kind] for own in by_check.values() for figure in own}
    columns = [*AXES, "parameter", "value", "check", "verdict", "reason", *types, "evidence"]
    types |= dict.fromkeys(("parameter", "verdict", "reason", "evidence"), "string")
    return (
        pd.DataFrame(rows, columns=columns).astype(types | {"value": "float"}),
        pd.DataFrame(rungs, columns=[*AXES, "parameter", "name", "rung", "figure"]),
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
        "evidence": spread(named, [*place, "check"], "evidence", ""),
        "value": spread(named, place, "value", np.nan),
        "error": spread(table[table["verdict"].isin([FAILED])], list(AXES), "reason", ""),
    }
    for check, own in figures().items():
        if len(rows := named[named["check"] == check]):
            variables |= {figure.name: spread(rows, place, figure.name, np.nan) for figure in own}
    for name, rows in rungs.groupby("name"):
        variables[str(name)] = spread(rows, [*place, "rung"], "figure", np.nan)
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {dim: np.array(index.tolist()) for dim, index in coords.items() if dim in used}
    return xr.Dataset(variables, labels)


def _entries(outcome: Outcome) -> Iterator[tuple[str | None, float | None, str, Entry]]:
    """Each parameter and function with its value, and what each check says of it."""
    if "error" in outcome:
        yield None, None, OVERALL, {"verdict": FAILED, "reason": outcome["error"]}
        return
    diagnosis = outcome["diagnosis"]
    silent = {c: {"verdict": SKIPPED, "reason": why} for c, why in diagnosis["skipped"].items()}
    for check, error in diagnosis.get("bugs", {}).items():
        silent[check] = {"verdict": BUG, "reason": error}
    # A check that speaks of no parameter has no rows. Its findings are in the cells' files.
    checks = [*(check.name for check in all_checks() if check.entry), OVERALL]
    for name, parameter in (diagnosis["parameters"] | diagnosis["functions"]).items():
        entries = {**parameter["checks"], **silent, OVERALL: parameter}
        for check in (check for check in checks if check in entries):
            yield _shared(name), parameter["value"], check, entries[check]


def _shared(value: Any) -> Any:
    """One copy of each text, however many rows repeat it."""
    return sys.intern(value) if isinstance(value, str) else value
