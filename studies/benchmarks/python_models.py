"""The CPU time of a function against its file's, of a PyMC model, and of the second order."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bayesid
from studies._as_function import as_function
from studies._measuring import THIS_CHECKOUT, add_earlier_argument


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def group_effects(checkout: Path) -> float:
    """In a process of its own, with its imports and its compiling."""
    command = [sys.executable, "-P", str(THIS_CHECKOUT / "studies" / "_group_effects.py")]
    start, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env={**os.environ, "PYTHONPATH": str(checkout.resolve())}, check=True)
    seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - before
    print(f"Four group effects, by {checkout.name}: {seconds:.0f} s, {cpu:.0f} CPU s", flush=True)
    return seconds


parser = argparse.ArgumentParser(description=__doc__)
add_earlier_argument(parser, "--earlier")
parser.add_argument("--quick", action="store_true", help="one rank test")
arguments = parser.parse_args()
if arguments.earlier:
    print(f"  ratio {group_effects(THIS_CHECKOUT) / group_effects(arguments.earlier):.2f}")
options: dict[str, Any] = {"random_seed": 1, "progressbar": False}
if quick := arguments.quick:
    options |= {"checks": ["iskrev"], "remedies": False}
model = bayesid.load("an_schorfheide")
bayesid.diagnose(model.fix("psi2", "tau", "kappa"), **options)  # loads what is compiled
(file, own), (function, hidden) = (
    timed(bayesid.diagnose, x, **options) for x in (model, as_function(model))
)
agree = sum(file.verdict(name) == function.verdict(name) for name in model.estimated)
print(
    f"an_schorfheide: {own:.1f} s as a file, {hidden:.1f} s as a function, {hidden / own:.1f} times"
)
print(f"  {agree} of {len(model.estimated)} verdicts agree")

quadratic = THIS_CHECKOUT / "tests" / "cases" / "verdicts" / "quadratic.mod"
cases = [(quadratic, [2]), ("kim", [1, 2]), ("an_schorfheide_nonlinear", [1, 2])]
for source, orders in [] if quick else cases:
    for order in orders:
        name = (model := bayesid.load(source)).name
        found, seconds = timed(bayesid.learning_rate, model, order=order, random_seed=1)
        ranks = bayesid.iskrev(model, order=order).verdicts
        agree = sum(found.verdicts[p] == verdict for p, verdict in ranks.items())
        print(
            f"{name}, order {order}: a rate in {seconds:.1f} s, {agree} of {len(ranks)} as iskrev",
            flush=True,
        )
