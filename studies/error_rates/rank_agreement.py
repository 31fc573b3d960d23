"""Run the rank tests, strength and the shocks' check on a folder of model files, and compare.

A file without `varobs` is observed through its first stationary variables, one for each shock.
Each line gives every test's rank and its counts of identified, not identified and inconclusive.
"""

import argparse
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bayesid
from bayesid import InputError, Model, Verdict
from bayesid.solution.first_order import solve_first_order

TESTS = (bayesid.iskrev, bayesid.komunjer_ng, bayesid.qu_tkachenko)
KINDS = (Verdict.IDENTIFIED, Verdict.NOT_IDENTIFIED, Verdict.INCONCLUSIVE)


def observed(model: Model) -> Model:
    """Each variable taken must bring a shock that the earlier ones do not reveal."""
    if model.observables:
        return model
    space = solve_first_order(model).variables
    rows, chosen = space.transfer(0.4 + 1.1j), []
    sizes = np.linalg.norm(rows, axis=1)
    usable = ~space.nonstationary() & (sizes > 1e-8 * sizes.max(initial=0))
    for i in np.flatnonzero(usable[: len(model.equations.declared)]):
        trial = [*chosen, i]
        if np.linalg.matrix_rank(rows[trial] / sizes[trial, None], tol=1e-5) == len(trial):
            chosen = trial
    return model.observe(*(model.equations.declared[i] for i in chosen))


def compare(model: Model, total: Counter[str]) -> str:
    findings = [test(model) for test in TESTS]
    parts = [f"{len(model.estimated)} parameters"]
    for finding in findings:
        counts = Counter(finding.verdicts.values())
        parts.append(f"{finding.details['rank']} ({'/'.join(str(counts[k]) for k in KINDS)})")
    total["files"] += 1
    for name in model.estimated:
        said = {finding.verdicts[name] for finding in findings}
        if len(said - {Verdict.INCONCLUSIVE}) > 1:
            parts.append(f"DISAGREE on {name}")
            total["parameters with opposite verdicts"] += 1
        elif Verdict.INCONCLUSIVE in said:
            total[f"parameters that {'no' if len(said) == 1 else 'not every'} test decides"] += 1
        else:
            total["parameters with one verdict from all three"] += 1
    reasons = {e["reason"][:50] for f in findings for e in f.parameters.values() if "reason" in e}
    for check in (bayesid.strength, bayesid.impulse_responses):
        try:
            check(model)
        except InputError as error:
            parts.append(f"no {check.__name__}: {error.cause[:50]}")
    return ", ".join([*parts, *sorted(reasons)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default the bundled models")
    parser.add_argument("--quick", action="store_true", help="only the first three")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bayesid.BayesidWarning)
    paths = options.paths or [Path(__file__).parents[2] / "models"]
    files = [file for p in paths for file in (sorted(p.rglob("*.mod")) if p.is_dir() else [p])]
    total: Counter[str] = Counter()
    for file in files[: 3 if options.quick else None]:
        start = time.process_time()
        try:
            with threadpool_limits(1):
                line = compare(observed(bayesid.load(file)), total)
        except InputError as error:
            line = f"refused: {error.cause[:80]}"
            total["files refused with a reason"] += 1
        print(f"{file.stem} [{time.process_time() - start:.1f} s]: {line}", flush=True)
    print("\n".join(f"{count:>6} {what}" for what, count in sorted(total.items())))
