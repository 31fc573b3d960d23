"""The CPU time and memory of `estimate --out`, against an earlier checkout in the same run."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import bayesid


def run(checkout: Path, *words: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes, from the start of Python to its exit."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "bayesid", "estimate", *map(str, words), "--out", "saved"]
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder, env=environment)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def compare(earlier: Path, model: str, seeds: int, *words: object) -> None:
    checkouts = {"earlier": earlier, "now": Path(bayesid.__file__).parents[1]}
    runs = [
        [run(x, model, "--seed", seed, *words) for x in checkouts.values()] for seed in range(seeds)
    ]
    seconds = [statistics.median(pair[i][0] for pair in runs) for i in range(2)]
    for i, label in enumerate(checkouts):
        peak = max(pair[i][1] for pair in runs)
        print(f"{model:<20}{label:<10}{seconds[i]:6.1f} CPU s {peak:6.0f} MB", flush=True)
    print(f"{model:<20}{'ratio':<10}{seconds[1] / seconds[0]:6.2f}", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("earlier", nargs="?", type=Path, help="a checkout, with its code compiled")
parser.add_argument("--seeds", type=int, default=3, help="the runs of each, in turns")
parser.add_argument("--smets-wouters", type=Path, metavar="DATA", help="that model, on these data")
parser.add_argument("--quick", action="store_true", help="nothing, unless a checkout is given")
arguments = parser.parse_args()
if arguments.earlier is None:
    print("Left out: the benchmark needs an earlier checkout, as from `git worktree add`.")
elif arguments.smets_wouters:
    data = arguments.smets_wouters.resolve()
    compare(arguments.earlier, "smets_wouters", arguments.seeds, "--data", data)
else:
    compare(arguments.earlier, "an_schorfheide_us", arguments.seeds)
