"""Diagnose a one-asset HANK model, and compare its likelihood with sequence-jacobian's own."""

import time
from functools import partial

import numpy as np
from sequence_jacobian import estimation

import bayesid
from studies import _hank
from studies._comparing import Comparison, failing, is_quick

PERIODS = 100
MULTIPLIER = "cumulative_irf(output, e_g, 20)/cumulative_irf(spending, e_g, 20)"
SLOPE = "flexibility*pass_through"

quick = is_quick(__doc__, "one steady state on a coarse grid, and only the likelihood")
start, exact = time.process_time(), partial(_hank.solved_households, points=20 if quick else 200)
households = _hank.interpolated(exact, 1 if quick else 4)
model, values = _hank.hank(households), {p: x for p, (x, _) in _hank.PARAMETERS.items()}
built = time.process_time()
data = bayesid.simulate(model, PERIODS, random_seed=1)
with Comparison(__doc__) as table:
    responses = _hank.responses(households, values)
    centred = data.to_numpy() - [0, values["mean_inflation"], values["mean_rate"]]
    covariances = estimation.all_covariances(responses[:, :3], np.ones(3))
    # Its formula leaves out the constant.
    theirs = estimation.log_likelihood(centred, covariances) - data.size * np.log(2 * np.pi) / 2
    # The state space stands for the responses to within the error that the ranks allow for.
    allowed = data.size * model.equations.least_effect
    table.figure("log-likelihood", theirs, bayesid.solve(model, data).log_likelihood, allowed)
    if not quick:
        solved = _hank.responses(exact, values)
        error = np.abs(responses - solved).max() / np.abs(solved).max()
        print(f"The interpolation misses the responses by {error:.1e} of their peak.")
        before, functions = time.process_time(), {"multiplier": MULTIPLIER, "slope": SLOPE}
        found = bayesid.diagnose(model, data, functions=functions, random_seed=1)
        print(f"\n{found}\n\nCPU seconds: {built - start:.0f} to build the model, and ", end="")
        print(f"{time.process_time() - before:.0f} to diagnose it.")
        for check in ("iskrev", "search", "learning_rate"):
            ours = failing(found.findings[check])
            table.same(f"the planted ridge, by {check}", {"flexibility", "pass_through"}, ours)
        for name in functions:
            table.same(name, "identified", found.verdict(name))
