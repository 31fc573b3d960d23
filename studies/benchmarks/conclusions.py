"""What the unasked responses and variance shares add to a default diagnosis, and what they find."""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import bayesid
from bayesid.diagnosis.running import Run
from bayesid.posterior.effort import Progress, silent
from bayesid.report.conclusions import summary

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("model", nargs="?", default="smets_wouters", help="a file or a bundled name")
parser.add_argument("--at", help="the point, as for the command")
parser.add_argument("--quick", action="store_true", help="two checks of a small model")
arguments = parser.parse_args()
seconds = Counter[str]()


@contextmanager
def timed(step: str) -> Iterator[Progress]:
    """CPU seconds, with those of any child process."""
    start = sum(os.times()[:4])
    yield silent
    seconds[step] += sum(os.times()[:4]) - start


model = bayesid.load("an_schorfheide" if arguments.quick else arguments.model)
model = model.at(arguments.at) if arguments.at else model
checks = ["iskrev", "strength"] if arguments.quick else None
options = {"functions": None, "order": None, "means": True, "restrictions": (), "random_seed": 1}
run = Run(model, None, checks, not arguments.quick, timed, **options)
for step in run.steps():
    print(f"{step:<40}{seconds[step]:6.1f} s", flush=True)
added = seconds["the responses"]
print(f"The conclusions add {added / (seconds.total() - added):.1%} to the other steps.")
print(f"Conclusions: {summary(run.diagnosis)}")
