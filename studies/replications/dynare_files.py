"""Score the reader on a checkout of a public collection of Dynare files.

    python -m studies.replications.dynare_files [CHECKOUT] [--reference FOLDER] [--quick]

Every `.mod` file under CHECKOUT is loaded and solved, or refused with its reason. FOLDER holds one
JSON file for each model to compare with Dynare: its `path`, `cut_after_line`, `variables`,
`steady_state` and `variance`. The exit status is 1 after a crash or a disagreement.
"""

import argparse
import json
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from bayesid import BayesidWarning, InputError, load
from bayesid.model.steady_state import with_levels
from bayesid.solution.first_order import solve_first_order

TOLERANCE = 1e-6
BUNDLED = Path(__file__).parents[2] / "models"


def outcome(path: Path) -> tuple[str, str]:
    stage = "refused"
    try:
        model = load(path)
        stage = "not solved"
        solve_first_order(model).variables.autocovariances(0)
    except InputError as error:
        line = f"line {error.where.line}: " if error.where and error.where.line else ""
        return stage, line + error.cause[:150]
    except Exception:
        return "CRASHED", traceback.format_exc(limit=-2)
    return "solved", f"{len(model.equations.declared)} variables"


def gap(ours: np.ndarray, theirs: list[float | None], zero: float) -> float:
    """The largest relative difference. Values below `zero` are compared absolutely."""
    reference = np.array(theirs, dtype=float)
    if (np.isnan(ours) != np.isnan(reference)).any():
        return np.inf
    scale = np.where(np.abs(reference) < zero, zero / TOLERANCE, np.abs(reference))
    return float(np.nanmax(np.abs(ours - reference) / scale, initial=0))


def compare(checkout: Path, reference: dict) -> tuple[bool, str]:
    path = checkout / reference["path"]
    load(path)
    with tempfile.TemporaryDirectory() as folder:
        cut = Path(shutil.copytree(path.parent, Path(folder) / "copy")) / path.name
        cut.write_bytes(b"\n".join(path.read_bytes().split(b"\n")[: reference["cut_after_line"]]))
        model = load(cut)
    solution, equations = solve_first_order(model), model.equations
    rows = [equations.variables.index(name) for name in reference["variables"]]
    variance = solution.variables.autocovariances(0)[0].diagonal()[rows]
    # Dynare multiplies zero by an infinite variance where a lone state is a random walk.
    white = ~np.abs(solution.policy[rows]).round(14).any(axis=1)
    unstated = white & np.isnan(np.array(reference["variance"], dtype=float))
    variance = np.where(unstated, np.nan, variance)
    gaps = (
        gap(solution.steady_state[rows], reference["steady_state"], 1e-12),
        gap(variance, reference["variance"], 1e-16 * max(1, np.nanmax(variance, initial=0))),
    )
    report = f"steady state {gaps[0]:.0e}, variances {gaps[1]:.0e}"
    for name in np.array(reference["variables"])[unstated]:
        report += f"; {name} is white noise, and Dynare gives it no variance"
    if max(gaps) < TOLERANCE or equations.closed_form is not None:
        return max(gaps) < TOLERANCE, report
    # Dynare's own tolerance limits a numerical steady state, so the residuals decide.
    theirs = solution.steady_state.copy()
    theirs[rows] = reference["steady_state"]
    ours, dynare = (
        np.abs(equations.static(with_levels(equations, model.point, levels))).max()
        for levels in (solution.steady_state, theirs)
    )
    report += f"; residuals {ours:.0e} here, {dynare:.0e} in Dynare"
    return bool(ours < dynare and max(gaps) < 1e-3), report


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", type=Path, nargs="?", default=BUNDLED)
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--quick", action="store_true", help="only the first five files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", BayesidWarning)
    most = 5 if arguments.quick else None

    counts: Counter[str] = Counter()
    for path in sorted(arguments.checkout.rglob("*.mod"))[:most]:
        start = time.perf_counter()
        status, detail = outcome(path)
        counts[status] += 1
        name = path.relative_to(arguments.checkout)
        print(f"{status:10} {time.perf_counter() - start:5.1f} s  {name}: {detail}", flush=True)
    print(", ".join(f"{count} {status}" for status, count in counts.most_common()))

    files = sorted(arguments.reference.glob("*.json"))[:most] if arguments.reference else []
    agreeing = 0
    for file in files:
        try:
            agrees, report = compare(arguments.checkout, json.loads(file.read_text()))
        except InputError as error:
            agrees, report = False, str(error)
        agreeing += agrees
        print(f"{'agrees' if agrees else 'DIFFERS':8} {file.stem}: {report}", flush=True)
    if files:
        print(f"{agreeing} of {len(files)} agree with Dynare")
    return int(counts["CRASHED"] > 0 or agreeing < len(files))


if __name__ == "__main__":
    sys.exit(main())
