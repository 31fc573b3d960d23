"""Measure the error rates of each check and of each kind of claim, on models whose truth is known.

The learning rate's cut-offs are chosen on the batch `tuning`. Any other name gives new models.
With --out, a run that is cut short goes on from where it was. A false claim, two claims that
contradict each other, a bug, or a label that fails its own check is an error.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayesid
from studies.error_rates.known_truth import FAMILIES, Specimen, batch, claims, scores, witness
from studies.error_rates.weakness import TAUGHT, WEAK

DIAGNOSIS = "diagnosis"
#: The options of `diagnose` in each part.
PARTS: dict[str, dict[str, Any]] = {
    DIAGNOSIS: {"checks": [*scores.GLOBAL, *scores.LOCAL]},
    scores.USUAL: {"checks": ["learning_rate"], "sizes": [900, 2700, 8100]},
    "prior_posterior": {"checks": ["prior_posterior", "strength"]},
}
#: The length of a sample with gaps. Its values are noise, since no verdict depends on them.
_PERIODS = 240
#: With more parameters, the learning rate and the remedies take a minute or more.
_LARGE = 11
#: The single cut-off that serves the usual ladder best on the batch `tuning`.
USUAL_CUT = 0.2
_FIGURES = ["verdict", "evidence", "reason", "rate", "rate_low", "rate_high"]


def write_model(item: Specimen, out: Path) -> Path:
    (out / "models").mkdir(parents=True, exist_ok=True)
    path, text = out / "models" / f"{item.name}.mod", item.draft.text()
    if not path.exists():
        if against := witness.contradictions(item.draft):
            sys.exit(f"The labels of {item.name} are wrong: {'; '.join(against)}.\n{text}")
        path.write_text(text)
    elif path.read_text() != text:
        sys.exit(f"{path} is from another generator or other --families. Use another --out.")
    return path


def diagnosed(item: Specimen, path: Path, **options: Any) -> dict[str, Any]:
    """The JSON of a diagnosis of the model in this file."""
    d, seed, data = item.draft, zlib.crc32(item.name.encode()) >> 1, None
    if d.gaps:
        noise, dates = np.random.default_rng(seed).normal(size=_PERIODS), np.arange(_PERIODS)
        data = pd.DataFrame(
            {y: np.where(d.is_seen(y, dates), noise, np.nan) for y in d.observables}
        )
    try:
        with warnings.catch_warnings(action="ignore", category=bayesid.BayesidWarning):
            model = bayesid.load(path)
            return bayesid.diagnose(
                model, data, **options, random_seed=seed, progressbar=False
            ).to_dict()
    except bayesid.InputError as error:
        # Every generated model is valid, so a refusal is a bug too.
        return {"parameters": {}, "checks": {}, "skipped": {}, "bugs": {"input": str(error)}}


def run_part(item: Specimen, part: str, out: Path) -> None:
    """Store the diagnosis, with the scores of its claims."""
    os.environ["BAYESID_CORES"] = "1"
    path, options = write_model(item, out), {"remedies": False, **PARTS[part]}
    if part == DIAGNOSIS:
        options["functions"] = claims.functions_for(item.draft)
        # The two slowest parts take turns, and the largest models have neither.
        turn = zlib.crc32(item.name.encode()) % 2 if len(item.truth) <= _LARGE else None
        options["remedies"] = turn == 1
        options["checks"] = [x for x in options["checks"] if x != "learning_rate" or turn == 0]
    start = sum(os.times()[:4])
    result = diagnosed(item, path, **options)
    result["cpu_seconds"] = sum(os.times()[:4]) - start
    if part == DIAGNOSIS and result["parameters"]:
        with np.errstate(all="ignore"):
            result["scores"] = list(claims.Claims(item.draft, result).scores())
    (out / part).mkdir(exist_ok=True)
    (partial := out / part / f"{item.name}.partial").write_text(json.dumps(result))
    partial.replace(partial.with_suffix(".json"))
    print(f"{item.name} {part}: {result['cpu_seconds']:.1f} s", file=sys.stderr, flush=True)


def stored(name: str, out: Path) -> dict[str, Any]:
    paths = {part: out / part / f"{name}.json" for part in PARTS}
    return {part: json.loads(path.read_text()) for part, path in paths.items() if path.exists()}


def rows_of(item: Specimen, parts: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Starting from the truth keeps a skipped check's parameters in the count."""
    combined = parts.get(DIAGNOSIS, {}).get("parameters", {})
    for name, truth in item.truth.items():
        entries = {}
        for part, result in parts.items():
            said = result["parameters"].get(name, {}).get("checks", {})
            for check in result.get("provenance", {}).get("options", PARTS[part])["checks"]:
                entry = said.get(check, {"reason": result["skipped"].get(check)})
                entries[part if part == scores.USUAL else check] = entry
        for check, entry in (entries | {scores.OVERALL: combined.get(name, {})}).items():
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


def report_claims(diagnoses: dict[str, Any]) -> int:
    """Returns the number of the other claims that are false, or that contradict another."""
    scored = {name: said for name, said in diagnoses.items() if "scores" in said}
    rows = [[name, *score] for name, said in scored.items() for score in said["scores"]]
    table = pd.DataFrame(rows, columns=["model", *claims.Score._fields])
    show("The other claims", pd.crosstab(table["kind"], table["outcome"]))
    print("\nEvery other claim that is not right")
    for row in table[table["outcome"] != scores.RIGHT].itertuples():
        print(f"{row.outcome}: {row.model}, {row.kind} {row.subject}: {row.why}".rstrip(": "))
    clashes = [f"{name}: {x}" for name, said in scored.items() for x in claims.contradictions(said)]
    print(f"\n{len(clashes)} claims contradict another", *clashes, sep="\n")
    return int((table["outcome"] == claims.FALSE).sum()) + len(clashes)


def report_weakness(specimens: list[Specimen], results: dict[str, Any]) -> None:
    """`weak` as `strength` expects it without data, against the posterior on a simulated sample.

    `strength` sees only the point's own mode, so a parameter with a twin is counted apart. A model
    with gaps is left out, since its sample is noise.
    """
    tallies = defaultdict[str, Counter[str]](Counter)
    for item in (item for item in specimens if not item.draft.gaps):
        model = item.name
        for name, row in results[model].get("prior_posterior", {}).get("parameters", {}).items():
            said, sampled = (row["checks"].get(x, {}) for x in ("strength", "prior_posterior"))
            if said.get("weak") is None or sampled.get("weak") is None or sampled.get("reason"):
                continue
            # A share that counts the other priors is compared with its like.
            together = sampled["share_with_others"] if said.get("leans_on") else 0
            ours, truth = said["prior_share"], max(sampled["prior_share"], together)
            counts = tallies[str(item.truth[name])]
            counts.update(parameters=1, weak=truth > WEAK)
            if said["weak"] != (truth > WEAK):
                counts.update(differ=1, grossly=min(ours, truth) <= TAUGHT)
                print(f"weakness differs: {model}, {name}: {ours:.2f}, and {truth:.2f} sampled")
    for kind, counts in tallies.items():
        print(f"Weakness of the {kind}: {dict(counts)}")


def report_figures(table: pd.DataFrame, tuning: bool) -> None:
    """What the parts without a verdict say."""
    ours, usual = (table[table["check"] == name] for name in ("learning_rate", scores.USUAL))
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
    diagnoses = {name: parts[DIAGNOSIS] for name, parts in results.items() if DIAGNOSIS in parts}
    false = report_verdicts(table) + report_claims(diagnoses)
    report_weakness(done, results)
    report_figures(table, tuning)
    runs = [(name, part, run) for name, parts in results.items() for part, run in parts.items()]
    seconds = pd.DataFrame([{part: run["cpu_seconds"]} for _, part, run in runs])
    show("CPU seconds", seconds.agg(["count", "median", "max", "sum"]))
    bugs = [f"bug: {name}, {part}: {run['bugs']}" for name, part, run in runs if run.get("bugs")]
    print("", *bugs, sep="\n")
    if false or bugs:
        sys.exit(f"{false} claims are false, and {len(bugs)} runs met a bug.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batch", nargs="?", default="confirmation")
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    parser.add_argument("--parts", nargs="*", choices=list(PARTS), default=[DIAGNOSIS])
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
        Parallel(options.workers, batch_size=1)(
            delayed(run_part)(item, part, folder)
            for item in chosen
            for part in options.parts
            if not (folder / part / f"{item.name}.json").exists()
        )
        report(chosen, folder, options.batch == "tuning")
