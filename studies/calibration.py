"""Measure each check's error rates on generated models whose truth is known.

The cut-offs are chosen on the batch `tuning`. Any other name gives a batch of new models. With
--out, a run that is cut short goes on from where it was.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from known_truth import Specimen, scores, specimen

from bayesid.readers.dynare import load
from bayesid.study import run_study

#: Each part is a study of its own, so that one can be run again without the others.
PARTS = {
    "learning_rate": {"checks": ["learning_rate"], "time_limit": 600},
    "exact": {"checks": ["exact"]},
    "rank": {"checks": ["iskrev", "komunjer_ng", "qu_tkachenko", "strength", "impulse_responses"]},
    "usual": {"checks": ["learning_rate"], "sizes": [900, 2700, 8100], "time_limit": 600},
    "prior_posterior": {"checks": ["prior_posterior"], "periods": 200, "time_limit": 600},
    "search": {"checks": ["search"]},
}
#: The single cut-off that serves the usual ladder best on the batch `tuning`.
USUAL_CUT = 0.2


def measure(specimens: list[Specimen], parts: list[str], out: Path, workers: int) -> pd.DataFrame:
    """A row for each parameter and check, with the truth beside the verdict."""
    (out / "models").mkdir(parents=True, exist_ok=True)
    models = []
    for item in specimens:
        (path := out / "models" / f"{item.name}.mod").write_text(item.text)
        models.append(load(path))
    truth = pd.DataFrame(
        [(s.name, s.family, s.feature, p, str(v)) for s in specimens for p, v in s.truth.items()],
        columns=["model", "family", "feature", "parameter", "truth"],
    )
    tables = []
    for part in parts:
        study = {"models": models, **PARTS[part]}
        result = run_study(study, out=out / part, workers=workers)
        for _, failure in result.failures.iterrows():
            print(f"{part} failed on {failure['model']}: {failure['reason']}")
        for check in set(study["checks"]) - {"impulse_responses"}:
            # Starting from the truth keeps a failed cell's parameters in the count.
            rows = truth.merge(result.table[result.table["check"] == check], how="left")
            rows = rows.fillna({"verdict": "none"})
            tables.append(rows.assign(check=scores.USUAL if part == "usual" else check))
    return pd.concat(tables, ignore_index=True)


def report(table: pd.DataFrame, tuning: bool) -> None:
    def show(title: str, frame: pd.DataFrame) -> None:
        if len(frame):
            print(f"\n{title}\n{frame.to_string(float_format='{:.2f}'.format)}")

    truths = table.drop_duplicates(["model", "parameter"])
    print(f"{truths['model'].nunique()} models, {len(truths)} parameters")
    show("The truth", pd.crosstab(truths["family"], truths["truth"], margins=True))
    rows = scores.judged(table)
    show("Errors by check", scores.error_counts(rows))
    ours, usual = (table[table["check"] == name] for name in ("learning_rate", scores.USUAL))
    if len(ours):
        by_feature = scores.error_counts(rows[rows["check"] == "learning_rate"], "feature")
        show("The learning rate's errors, by what was planted", by_feature)
    if (table["check"] == "strength").any():
        print(f"\nStrength contradicts the truth for {scores.strength_errors(table)} parameters.")
    show("Prior against posterior, after 200 periods", scores.updating(table))
    if len(usual):
        cut = scores.best_single_cut(usual) if tuning else USUAL_CUT
        print(f"\nThe ladder that stops at 8,100, cut at {cut}: {scores.single_cut(usual, cut)}")
    if tuning and len(ours):
        show("The rate's interval alone, against each cut-off", scores.cut_off_sweep(ours))
    print("\nEvery verdict that is not right")
    for row in rows[rows["outcome"] != scores.RIGHT].itertuples():
        rate = "" if pd.isna(row.rate) else f" (rate {row.rate_low:.2f} to {row.rate_high:.2f})"
        reason = "" if pd.isna(row.reason) else f": {row.reason}"
        print(
            f"{row.model} {row.parameter} is {row.truth}; {row.check}: {row.verdict}{rate}{reason}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batch", nargs="?", default="reporting")
    parser.add_argument("--models", type=int, default=105)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--out", type=Path, help="where to keep the models and the results")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quick", action="store_true", help="one model of the batch `tuning`")
    options = parser.parse_args()
    chosen = [specimen(options.batch, i) for i in range(options.models)]
    if options.quick:
        options.batch, options.workers, chosen = "tuning", 1, [specimen("tuning", 7)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.out or Path(scratch)) / options.batch
        report(measure(chosen, options.parts, folder, options.workers), options.batch == "tuning")
