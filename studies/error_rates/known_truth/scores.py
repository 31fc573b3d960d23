"""Counting a study's errors against the truth, by parameter.

The table has a row for each model, parameter and check: the `truth`, and the check's entry.
"""

import numpy as np
import pandas as pd
from scipy import stats

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, TWIN

RIGHT, FALSE_YES, FALSE_NO = "right", 'false "identified"', 'false "not identified"'
#: An overall `identified` for a twin's parameter, which says that its evidence is only local.
ONLY_LOCAL = "twin missed, evidence local"
UNDECIDED = "inconclusive"
OVERALL = "overall"
GLOBAL = ("exact", "search")
LOCAL = ("learning_rate", "iskrev", "komunjer_ng", "qu_tkachenko")
#: The name under which the rates from 2,700 to 8,100 periods are kept.
USUAL = "usual"


def outcome(check: str, truth: str, verdict: str, evidence: str | None) -> str:
    """A verdict that claims more than is true is a false yes. No verdict at all is undecided."""
    order = [RIDGE, TWIN, IDENTIFIED]
    if verdict not in order:
        return UNDECIDED
    if (truth, verdict) == (TWIN, IDENTIFIED) and check in LOCAL:
        return RIGHT
    if (truth, verdict) == (TWIN, IDENTIFIED) and (check, evidence) == (OVERALL, "local"):
        return ONLY_LOCAL
    excess = order.index(verdict) - order.index(truth)
    return FALSE_YES if excess > 0 else FALSE_NO if excess < 0 else RIGHT


def judged(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that give verdicts, each with its `outcome`."""
    rows = table[table["check"].isin([*GLOBAL, *LOCAL, OVERALL])]
    cases = rows[["check", "truth", "verdict", "evidence"]].itertuples(index=False)
    return rows.assign(outcome=[outcome(*case) for case in cases])


def error_counts(rows: pd.DataFrame, by: str = "check") -> pd.DataFrame:
    counts = pd.crosstab(rows[by], rows["outcome"]).reindex(rows[by].unique())
    counts = counts.reindex(
        columns=[RIGHT, FALSE_YES, FALSE_NO, ONLY_LOCAL, UNDECIDED], fill_value=0
    )
    total, false = counts.sum(axis=1), counts[FALSE_YES] + counts[FALSE_NO]
    return counts.rename_axis(columns=None).assign(
        **{
            "false at most, %": 100 * upper_bound(false, total),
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
