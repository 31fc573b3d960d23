"""Diagnose models whose truth is known as opaque Python functions. A false verdict is an error."""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import bayesid
from studies._as_function import as_function
from studies.error_rates.calibration import write_model
from studies.error_rates.known_truth import FAMILIES, batch

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--batch", default="functions", help="its name, which seeds the models")
parser.add_argument("--count", type=int, default=20)
parser.add_argument("--quick", action="store_true", help="one model, and one rank test")
arguments = parser.parse_args()
# A function cannot be asked for another regime, and the large models only add time.
families = [name for name in FAMILIES if name not in ("regimes", "large", "published size")]
checks = ["iskrev"] + ["komunjer_ng", "qu_tkachenko", "search", "learning_rate"] * (
    not arguments.quick
)
counts: Counter[str] = Counter()
with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    for item in batch(arguments.batch, 1 if arguments.quick else arguments.count, families):
        model, data = as_function(bayesid.load(write_model(item, Path(folder)))), None
        if item.draft.gaps:
            seen = {y: item.draft.is_seen(y, np.arange(240)) for y in model.observables}
            data = pd.DataFrame({y: np.where(x, 0.0, np.nan) for y, x in seen.items()})
        options = {"checks": checks, "remedies": False, "random_seed": 1, "progressbar": False}
        found = bayesid.diagnose(model, data, **options)
        wrong = {
            p: found.verdict(p) for p, truth in item.truth.items() if found.verdict(p) != truth
        }
        is_false = {p: x != "inconclusive" and not arguments.quick for p, x in wrong.items()}
        counts.update(right=len(item.truth) - len(wrong), bugs=len(found.bugs))
        counts.update("false" if flag else "open" for flag in is_false.values())
        said = (f"{p} is {item.truth[p]}, not {x} ({found.reason(p)})" for p, x in wrong.items())
        print(
            f"{item.name} {item.family}: {'; '.join(said) or 'right'}",
            *found.bugs.values(),
            flush=True,
        )
print(dict(counts))
if counts["false"] or counts["bugs"]:
    sys.exit("Some verdicts are false, or a check failed.")
