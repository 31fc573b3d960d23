"""The time and memory of `estimate --out`, against an earlier checkout in the same run."""

import argparse
import statistics
import tempfile
from pathlib import Path

from studies._measuring import THIS_CHECKOUT, add_earlier_argument, run_command


def compare(earlier: Path, model: str, seeds: int, *words: object) -> None:
    checkouts = {"earlier": earlier, "now": THIS_CHECKOUT}
    runs: dict[str, list] = {label: [] for label in checkouts}
    for seed in range(seeds):
        for label, checkout in checkouts.items():
            with tempfile.TemporaryDirectory() as folder:
                asked = "estimate", model, "--seed", seed, "--out", folder, *words
                runs[label].append(run_command(*asked, checkout=checkout))
    seconds = {label: statistics.median(run.seconds for run in own) for label, own in runs.items()}
    for label, own in runs.items():
        each = " ".join(f"{run.seconds:.1f}" for run in own)
        cpu, peak = statistics.median(x.cpu_seconds for x in own), max(x.megabytes for x in own)
        print(
            f"{model:<20}{label:<9}{seconds[label]:6.1f} s ({each}), {cpu:.1f} CPU s, {peak:.0f} MB"
        )
    print(f"{model:<20}{'ratio':<9}{seconds['now'] / seconds['earlier']:6.2f}", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
add_earlier_argument(parser)
parser.add_argument("--seeds", type=int, default=5, help="the runs of each, in turns")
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
