"""The CPU time of a default diagnosis of a function against its file's, and of the second order."""

import time
from collections.abc import Callable
from typing import Any

import bayesid
from studies._as_function import as_function
from studies._comparing import is_quick
from studies._measuring import THIS_CHECKOUT


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


options: dict[str, Any] = {"random_seed": 1, "progressbar": False}
if quick := is_quick(__doc__, "one rank test"):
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
