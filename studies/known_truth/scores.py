"""Counting a study's errors against the truth, by parameter.

Each function takes the study's table with the columns `truth`, `family` and `feature` added.
"""

import numpy as np
import pandas as pd
from scipy import stats

from bayesid.checks.finding import Finding
from bayesid.diagnosis.verdicts import Findings
from known_truth.draft import IDENTIFIED, RIDGE, TWIN

RIGHT, FALSE_YES, FALSE_NO = "right", 'false "identified"', 'false "not identified"'
UNDECIDED = "inconclusive"
GLOBAL = ("exact", "search", "all together")
LOCAL = ("learning_rate", "iskrev", "komunjer_ng", "qu_tkachenko")
#: The name under which the rates from 2,700 to 8,100 periods are kept.
USUAL = "usual ladder"


def outcome(check: str, truth: str, verdict: str) -> str:
    """A verdict that claims more than is true is a false yes. No verdict at all is undecided."""
    strength = {RIDGE: 0, TWIN: 1, IDENTIFIED: 2 if check in GLOBAL else 1}
    if verdict not in strength:
        return UNDECIDED
    excess = strength[verdict] - strength[truth]
    return FALSE_YES if excess > 0 else FALSE_NO if excess < 0 else RIGHT


def judged(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the checks that give verdicts, and of all together, each with its `outcome`."""
    rows = table[table["check"].isin([*GLOBAL, *LOCAL])]
    if rows["check"].nunique() > 1:
        rows = pd.concat([rows, _together(rows)], ignore_index=True)
    triples = zip(rows["check"], rows["truth"], rows["verdict"], strict=True)
    return rows.assign(outcome=[outcome(*triple) for triple in triples])


def error_counts(rows: pd.DataFrame, by: str = "check") -> pd.DataFrame:
    counts = pd.crosstab(rows[by], rows["outcome"]).reindex(rows[by].unique())
    counts = counts.reindex(columns=[RIGHT, FALSE_YES, FALSE_NO, UNDECIDED], fill_value=0)
    total, false = counts.sum(axis=1), counts[FALSE_YES] + counts[FALSE_NO]
    return counts.rename_axis(columns=None).assign(
        **{
            "false, %": 100 * false / total,
            "at most, %": 100 * upper_bound(false, total),
            "inconclusive, %": 100 * counts[UNDECIDED] / total,
        }
    )


def upper_bound(errors: pd.Series, total: pd.Series) -> np.ndarray:
    """Clopper and Pearson's one-sided 95% bound, which takes the parameters as independent."""
    return np.nan_to_num(stats.beta.ppf(0.95, errors + 1, total - errors), nan=1)


def updating(table: pd.DataFrame) -> pd.DataFrame:
    """What reading "updated" as "identified" would have said."""
    rows = table[table["check"] == "prior_posterior"]
    said = rows["updated"].map({True: "updated", False: "not updated"}).fillna(UNDECIDED)
    return pd.crosstab(rows["truth"], said)


def single_cut(rows: pd.DataFrame, cut: float) -> dict[str, int]:
    """The errors of calling every rate above `cut` identified, and every other not."""
    on_ridge, rate = rows["truth"] == RIDGE, rows["rate"]
    return {
        FALSE_YES: int((on_ridge & (rate > cut)).sum()),
        FALSE_NO: int((~on_ridge & (rate <= cut)).sum()),
        UNDECIDED: int(rate.isna().sum()),
    }


def best_single_cut(rows: pd.DataFrame) -> float:
    return min(np.arange(5, 100, 5) / 100, key=lambda cut: sum(single_cut(rows, cut).values()))


def cut_off_sweep(rows: pd.DataFrame) -> pd.DataFrame:
    """How many whole intervals lie on the wrong side of each cut-off, and how many straddle it."""
    ridge, rest = rows[rows["truth"] == RIDGE], rows[rows["truth"] != RIDGE]
    sweep = {
        cut: {
            "ridge above": (ridge["rate_low"] > cut).sum(),
            "identified not above": (rest["rate_low"] <= cut).sum(),
            "identified below": (rest["rate_high"] < cut).sum(),
            "ridge not below": (ridge["rate_high"] >= cut).sum(),
        }
        for cut in np.arange(1, 10) / 10
    }
    return pd.DataFrame.from_dict(sweep, orient="index").rename_axis("cut-off")


def strength_errors(table: pd.DataFrame) -> int:
    """The parameters with information although on a ridge, or with none although not."""
    rows = table[table["check"] == "strength"]
    right = np.where(rows["truth"] == RIDGE, rows["information"] == 0, rows["information"] > 0)
    return int((~right).sum())


def _together(rows: pd.DataFrame) -> pd.DataFrame:
    """The verdict that a diagnosis with all of these checks shows."""
    combined = []
    for (model, name), part in rows.groupby(["model", "parameter"], sort=False):
        findings = {
            check: Finding(check, "global" if check in GLOBAL else "local", {name: {"verdict": v}})
            for check, v in zip(part["check"], part["verdict"], strict=True)
            if v in (IDENTIFIED, TWIN, RIDGE)
        }
        diagnosis = Findings(model, {name: 0.0}, findings, {})
        kept = part.iloc[0][["model", "parameter", "truth", "family", "feature"]]
        verdict = {"verdict": str(diagnosis.verdict(name)), "reason": diagnosis.reason(name)}
        combined.append({**kept, "check": GLOBAL[-1], **verdict})
    return pd.DataFrame(combined)
