"""Time the three rank tests and strength against Dynare's `identification`, at one point.

Each side is timed inside its own process after a first run, in CPU seconds.
"""

import argparse
import math
import resource
import sys
import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from bayesid import Model, iskrev, komunjer_ng, load, qu_tkachenko, strength
from studies._dynare import MISSING, has_dynare, run_dynare, without_commands

COMMAND = "identification(parameter_set=calibration, nograph);"
SCRIPT = "start = cputime; dynare_identification(options_ident); result = cputime - start;"


def our_seconds(model: Model) -> float:
    for _ in range(2):
        start, model = time.process_time(), replace(model)  # a copy shares no earlier work
        for check in (iskrev, komunjer_ng, qu_tkachenko, strength):
            check(model)
    return time.process_time() - start


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["an_schorfheide", "smets_wouters"])
    parser.add_argument("--quick", action="store_true", help="only the first model")
    options = parser.parse_args()
    print(f"{'model':<24}{'bayesid':>10}{'Dynare':>10}{'ratio':>8}{'peak memory':>14}")
    for name in options.models[: 1 if options.quick else None]:
        model = load(name)
        with threadpool_limits(1):
            ours = our_seconds(model)
        theirs = math.nan
        if has_dynare():
            theirs = run_dynare(without_commands(model.source) + COMMAND, SCRIPT)
        print(
            f"{model.name:<24}{ours:>8.3f} s{theirs:>8.2f} s{theirs / ours:>8.1f}"
            f"{peak_megabytes():>11.0f} MB"
        )
    if not has_dynare():
        print(MISSING)
