"""Pooling a study's seeds and drawn points, to leave the scenarios that it compares."""

import pandas as pd

from bayesid.checks.finding import Verdict
from bayesid.study.axes import DRAW
from bayesid.study.cells import AXES
from bayesid.study.tables import OVERALL, drawn_figures

VERDICTS = [str(verdict) for verdict in Verdict]


def scenarios(table: pd.DataFrame) -> pd.Series:
    """Each row's scenario, named by the axes that vary."""
    labels = table[[axis for axis in AXES if axis != "seed"]].astype(str)
    drawn = labels["point"].str.fullmatch(rf"{DRAW}\d+")
    labels["point"] = labels["point"].mask(drawn, "prior draws")
    labels["periods"] += " periods"
    first, *rest = [axis for axis in labels if labels[axis].nunique() > 1] or ["model"]
    name = labels[first]
    for axis in rest:
        name = name + "; " + labels[axis]
    return name


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """For each scenario and parameter: the cells with each verdict, and the figures' medians."""
    rows = table.assign(scenario=scenarios(table)).dropna(subset="parameter")
    for verdict in VERDICTS:
        rows[verdict] = (rows["check"] == OVERALL) & rows["verdict"].isin([verdict])
    groups = rows.groupby(["scenario", "parameter"], sort=False)
    counts = groups[[*VERDICTS, "apparent_learning"]].sum().astype(int)
    medians = groups[list(drawn_figures())].median()
    return counts.join(medians.dropna(axis="columns", how="all"))
