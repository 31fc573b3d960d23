"""Measure the error rates of each check and of the overall verdict, on models whose truth is known.

The learning rate's cut-offs are chosen on the batch `tuning`. Any other name gives new models.
With --out, a run that is cut short goes on from where it was, and parts that were run at other
times are scored too. A false verdict, a bug, or a label that fails its own check is an error.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import bayesid
from studies.error_rates.known_truth import FAMILIES, Specimen, batch, scores, witness

#: The options of `diagnose` in each part.
PARTS: dict[str, dict[str, Any]] = {
    "rank": {"checks": ["iskrev", "komunjer_ng", "qu_tkachenko", "strength", "impulse_responses"]},
    "search": {"checks": ["search"]},
    "exact": {"checks": ["exact"], "time_limit": 20},
    "learning_rate": {"checks": ["learning_rate"], "time_limit": 90},
    scores.USUAL: {"checks": ["learning_rate"], "sizes": [900, 2700, 8100], "time_limit": 60},
    "prior_posterior": {"checks": ["prior_posterior"], "time_limit": 60},
}
WITH_VERDICTS = ["rank", "search", "exact", "learning_rate"]
#: The single cut-off that serves the usual ladder best on the batch `tuning`.
USUAL_CUT = 0.2
_FIGURES = ["verdict", "evidence", "reason", "rate", "rate_low", "rate_high", "information"]


def write_models(specimens: list[Specimen], out: Path) -> None:
    (out / "models").mkdir(parents=True, exist_ok=True)
    for item in specimens:
        path, text = out / "models" / f"{item.name}.mod", item.draft.text()
        if not path.exists():
            if against := witness.contradictions(item.draft):
                sys.exit(f"The labels of {item.name} are wrong: {'; '.join(against)}.\n{text}")
            path.write_text(text)
        elif path.read_text() != text:
            sys.exit(f"{path} is from another generator or other --families. Use another --out.")


def run_part(name: str, part: str, out: Path) -> None:
    """Store the diagnosis. Each model gets one core, so that time limits mean the same."""
    os.environ["BAYESID_CORES"] = "1"
    start = sum(os.times()[:4])
    try:
        with warnings.catch_warnings(action="ignore", category=bayesid.BayesidWarning):
            result = bayesid.diagnose(
                bayesid.load(out / "models" / f"{name}.mod"),
                **PARTS[part],
                remedies=False,
                random_seed=zlib.crc32(name.encode()) >> 1,
                progressbar=False,
            ).to_dict()
    except bayesid.InputError as error:
        # Every generated model is valid, so a refusal is a bug too.
        result = {"parameters": {}, "checks": {}, "skipped": {}, "bugs": {"input": str(error)}}
    result["cpu_seconds"] = sum(os.times()[:4]) - start
    (out / part).mkdir(exist_ok=True)
    (partial := out / part / f"{name}.partial").write_text(json.dumps(result))
    partial.replace(partial.with_suffix(".json"))
    print(f"{name} {part}: {result['cpu_seconds']:.1f} s", file=sys.stderr, flush=True)


def stored(name: str, out: Path) -> dict[str, Any]:
    paths = {part: out / part / f"{name}.json" for part in PARTS}
    return {part: json.loads(path.read_text()) for part, path in paths.items() if path.exists()}


def overall(item: Specimen, parts: dict[str, Any]) -> dict[str, Any]:
    """Each parameter's row in a diagnosis with the findings of all these parts."""
    findings = {}
    for result in (parts[part] for part in WITH_VERDICTS if part in parts):
        for check, details in result["checks"].items():
            entries = {p: row["checks"].get(check, {}) for p, row in result["parameters"].items()}
            findings[check] = bayesid.Finding(check, details["scope"], entries, details)
    values = {name: item.draft.value(name) for name in item.truth}
    return bayesid.Diagnosis(item.name, values, findings, {}).to_dict()["parameters"]


def rows_of(item: Specimen, parts: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Starting from the truth keeps a skipped check's parameters in the count."""
    combined = overall(item, parts)
    for name, truth in item.truth.items():
        entries = {}
        for part, result in parts.items():
            said = result["parameters"].get(name, {}).get("checks", {})
            for check in PARTS[part]["checks"]:
                entry = said.get(check, {"reason": result["skipped"].get(check)})
                entries[part if part == scores.USUAL else check] = entry
        for check, entry in (entries | {scores.OVERALL: combined[name]}).items():
            yield {
                **{key: entry.get(key) for key in (*_FIGURES, "updated")},
                "model": item.name,
                "family": item.family,
                "regular": item.draft.is_regular,
                "parameter": name,
                "truth": str(truth),
                "check": check,
            }


def show(title: str, frame: pd.DataFrame) -> None:
    if len(frame):
        print(f"\n{title}\n{frame.to_string(float_format='{:.2f}'.format)}")


def report_verdicts(table: pd.DataFrame) -> int:
    """Returns the number of false verdicts."""
    rows = scores.judged(table)
    whole = rows[rows["check"] == scores.OVERALL]
    print(f"{whole['model'].nunique()} models, {len(whole)} parameters")
    truths = pd.crosstab(whole["family"], whole["truth"])
    truths.insert(0, "models", whole.groupby("family")["model"].nunique())
    show("The truth", pd.concat([truths, truths.sum().to_frame("all").T]))
    show("Errors by check", scores.error_counts(rows))
    show("The overall verdict, by family", scores.error_counts(whole, "family"))
    undecided = rows[rows["outcome"] == scores.UNDECIDED]
    show("Inconclusive, by family", pd.crosstab(undecided["family"], undecided["check"]))
    evidence = whole[whole["verdict"] == "identified"]["evidence"].value_counts()
    show("The evidence for an overall `identified`", evidence.to_frame().T)
    print("\nEvery verdict that is not right")
    wrong = rows[rows["outcome"] != scores.RIGHT].fillna({"reason": ""})
    for (outcome, model, check, reason), group in wrong.groupby(
        ["outcome", "model", "check", "reason"]
    ):
        names = ", ".join(group["parameter"] + " (" + group["truth"] + ")")
        print(f"{outcome}: {model}, {check}: {names}. {reason}".rstrip())
    return int(rows["outcome"].isin([scores.FALSE_YES, scores.FALSE_NO]).sum())


def report_figures(table: pd.DataFrame, tuning: bool) -> None:
    """What the parts without a verdict say."""
    ours, usual = (table[table["check"] == name] for name in ("learning_rate", scores.USUAL))
    against = scores.strength_errors(table)[["model", "parameter", "truth", "information"]]
    show("Where strength contradicts the truth", against)
    show("Prior against posterior, after 200 periods", scores.updating(table))
    if len(usual):
        cut = scores.best_single_cut(usual) if tuning else USUAL_CUT
        print(f"\nThe ladder that stops at 8,100, cut at {cut}: {scores.single_cut(usual, cut)}")
    if tuning and len(ours):
        show("The rate's interval alone, against each cut-off", scores.cut_off_sweep(ours))


def report(specimens: list[Specimen], out: Path, tuning: bool) -> None:
    results = {item.name: parts for item in specimens if (parts := stored(item.name, out))}
    done = [item for item in specimens if item.name in results]
    table = pd.DataFrame([row for item in done for row in rows_of(item, results[item.name])])
    table = table.astype(dict.fromkeys(_FIGURES[3:], float))
    false = report_verdicts(table)
    report_figures(table, tuning)
    runs = [(name, part, run) for name, parts in results.items() for part, run in parts.items()]
    seconds = pd.DataFrame([{part: run["cpu_seconds"]} for _, part, run in runs])
    show("CPU seconds", seconds.agg(["count", "median", "max", "sum"]))
    bugs = [f"bug: {name}, {part}: {run['bugs']}" for name, part, run in runs if run.get("bugs")]
    print("", *bugs, sep="\n")
    if false or bugs:
        sys.exit(f"{false} verdicts are false, and {len(bugs)} runs met a bug.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batch", nargs="?", default="confirmation")
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=WITH_VERDICTS)
    parser.add_argument("--out", type=Path, help="where to keep the models and the results")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="one model of the batch `tuning`")
    options = parser.parse_args()
    if options.quick:
        options.batch, options.models, options.families = "tuning", 1, ["ARMA"]
        options.parts = list(PARTS)
    chosen = batch(options.batch, options.models, options.families)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.out or Path(scratch)) / options.batch
        write_models(chosen, folder)
        Parallel(options.workers, batch_size=1)(
            delayed(run_part)(item.name, part, folder)
            for item in chosen
            for part in options.parts
            if not (folder / part / f"{item.name}.json").exists()
        )
        report(chosen, folder, options.batch == "tuning")
