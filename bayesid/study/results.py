"""What a study returns, and the files that it leaves."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesid.errors import InputError, Location
from bayesid.study.cells import AXES, DEFAULT, VERSION, Outcome
from bayesid.study.plan import Plan
from bayesid.study.store import FORMAT, CellStore
from bayesid.study.summary import summarise
from bayesid.study.tables import BUG, FAILED, SKIPPED, as_dataset, tabulate
from bayesid.support.files import check_results_folder, new_results, plain, write_netcdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLE, _DATASET = "study.csv", "study.nc"
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """A finished study. Printing it shows the summary."""

    #: A row for each cell, parameter and check, and one row for each cell that failed.
    table: pd.DataFrame
    cells: int
    #: How many cells this run computed. The others were stored already.
    computed: int
    folder: Path | None
    _rungs: pd.DataFrame
    _seed: int

    @classmethod
    def gather(
        cls, plan: Plan, store: CellStore, computed: int, folder: Path | None
    ) -> "StudyResult":
        def outcomes() -> Iterator[Outcome]:
            for cell in plan:
                if (outcome := store.read(cell)) is None:
                    raise InputError(
                        f"a stored cell went missing during the run ({cell}).",
                        "run the same command again.",
                        Location(str(store.folder)),
                    )
                yield outcome

        table, rungs = tabulate(outcomes())
        return cls(table, len(plan), computed, folder, rungs, plan.seed)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The table with a dimension for each axis, and the precision at each `rung`."""
        attributes = {"format": FORMAT, "study_seed": self._seed, "bayesid": VERSION}
        return as_dataset(self.table, self._rungs).assign_attrs(attributes)

    @property
    def failures(self) -> pd.DataFrame:
        """The cells that failed, each with its reason."""
        failed = self.table["verdict"].isin([FAILED])
        return self.table.loc[failed, [*AXES, "reason"]].reset_index(drop=True)

    def summary(self) -> pd.DataFrame:
        """The cells with each verdict and the figures' medians, over seeds and drawn points."""
        return summarise(self.table)

    def plot(self, column: str = "verdict") -> "Figure":
        """The picture of `verdict`, or of a figure that `summary` gives the median of."""
        from bayesid.study import pictures

        if column not in (known := pictures.available(self.table)):
            raise InputError(
                f"this study has no picture of {column}.",
                f"choose from {', '.join(known)}." if known else "mend the cells that failed.",
            )
        return pictures.draw(self.table, column)

    def save(self, folder: str | Path) -> None:
        """Write the table as CSV, the dataset as netCDF, and the pictures."""
        from bayesid.study import pictures

        with new_results(Path(folder), "study") as stage:
            _as_text(self.table).to_csv(stage / _TABLE, index=False)
            write_netcdf(stage / _DATASET, self.dataset)
            for column in pictures.available(self.table):
                self.plot(column).savefig(stage / f"{column}.png", dpi=110)

    def to_dict(self) -> dict[str, Any]:
        rows = self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        counts = {"cells": self.cells, "computed": self.computed, "failed": len(self.failures)}
        out = self.folder and str(self.folder)
        return plain({"format": FORMAT, **counts, "out": out, "table": rows})

    def __repr__(self) -> str:
        text, summary = io.StringIO(), self.summary()
        if len(summary):
            summary = summary.loc[:, (summary != 0).any()].rename(columns=lambda name: f" {name}")
            summary.to_string(text, na_rep="-", float_format=_figure, max_rows=200)
            text.write("\n\n")
        text.write(f"{self.cells:,} cells, of which {len(self.failures):,} failed.")
        lines = [
            f"Failed: {', '.join(f'{a} {row[a]}' for a in AXES if row[a] != DEFAULT)}: "
            f"{row['reason']}"
            for _, row in self.failures.head(_MOST_LISTED).iterrows()
        ]
        for word, lead in ((SKIPPED, "Skipped"), (BUG, "A bug in bayesid stopped")):
            silent = self.table[self.table["verdict"].isin([word])].drop_duplicates(
                [*AXES, "check"]
            )
            for check, rows in silent.groupby("check", sort=False):
                first = rows["reason"].iloc[0]
                lines.append(f"{lead} {check} in {len(rows):,}. In the first, {first}")
        whole = "\n".join([text.getvalue(), *lines])
        return "".join(c if c.isprintable() or c == "\n" else " " for c in whole)


def require_room(folder: Path) -> None:
    """Refuse a folder that the results could not be saved in, before the cells are computed."""
    from bayesid.study.pictures import titles

    check_results_folder(folder, [_TABLE, _DATASET, *(f"{column}.png" for column in titles())])
    if (folder / "cells").exists() and not (folder / "cells").is_dir():
        raise InputError(
            "cells is already there, and no study wrote it.",
            "move it away, or give --out a new folder.",
            Location(str(folder)),
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run a label that starts like a formula."""
    texts = table.select_dtypes(exclude=["number", "boolean"])
    guarded = {name: texts[name].replace(r"^(?=[=+\-@\t\r])", "'", regex=True) for name in texts}
    return table.assign(**guarded)
