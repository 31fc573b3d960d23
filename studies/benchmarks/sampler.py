"""Least effective draws a CPU second: `estimate` against Dynare's random-walk Metropolis.

Ours includes the search for the mode and the tuning, once the sampler is compiled. It is summed
over several seeds, since a run that fails a gate at first takes much longer.
Dynare is spared both: it starts at our posterior mean, and jumps with our posterior covariance.
"""

import argparse
import time

import numpy as np
from arviz_stats.base import array_stats

from bayesid import Model, estimate, load
from bayesid.posterior.nuts import compiled_functions
from bayesid.readers.data import read_data
from studies._dynare import MISSING, estimate_in_dynare, has_dynare, in_dynares_order
from studies._public import add_public_option, public_model, with_options

SCRIPT = """
result.seconds = seconds; result.draws = [];
for i = 1:numel(dir('compared/metropolis/compared_mh*_blck1.mat'))
  part = load(sprintf('compared/metropolis/compared_mh%d_blck1.mat', i));
  result.draws = [result.draws; part.x2];
end
"""


def sizes(draws: np.ndarray) -> np.ndarray:
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")


def compare(model: Model, steps: int, seeds: int) -> None:
    names, data = in_dynares_order(model), read_data(model)
    compiled_functions()
    print(f"\n{model.name}, {len(data.values)} periods")
    runs, effective, seconds = [], [], []
    for seed in range(1, seeds + 1):
        start = time.process_time()
        tree = estimate(model, data, random_seed=seed, progressbar=False)
        seconds.append(time.process_time() - start)
        runs.append(np.stack([tree["posterior"][name].values for name in names], axis=2))
        effective.append(sizes(runs[-1]))
        gates = tree.attrs["gates"]
        print(f"  seed {seed}  {effective[-1].min():6.0f} in {seconds[-1]:6.1f} s, gates {gates}")
    least = np.min(effective, axis=1).sum()
    rate = least / sum(seconds)
    print(f"  bayesid {least:6.0f} in {sum(seconds):6.1f} s, {rate:8.3f} a second")
    if not (steps and has_dynare()):
        return
    pooled = np.vstack([run.reshape(-1, len(names)) for run in runs])
    mean, precision = pooled.mean(axis=0), np.linalg.inv(np.cov(pooled.T))
    options = (
        f"mh_replic={steps}, mh_nblocks=1, mh_jscale={2.38 / len(names) ** 0.5}, "
        "mode_file=sample, nodiagnostic, prior_trunc=0"
    )
    run = estimate_in_dynare(
        model, data.values, options, SCRIPT, xparam1=mean[:, None], hh=precision
    )
    theirs = np.array(run["draws"])[None]
    if theirs.shape[1] != steps:
        raise SystemExit(f"Dynare gave {theirs.shape[1]} of {steps} draws.")
    slower = sizes(theirs).min() / run["seconds"]
    print(
        f"  Dynare  {sizes(theirs).min():6.0f} in {run['seconds']:6.1f} s, {slower:8.3f} a second"
    )
    gaps = np.abs(theirs[0].mean(axis=0) - mean) / pooled.std(axis=0)
    errors = gaps / np.sqrt(1 / np.sum(effective, axis=0) + 1 / sizes(theirs))
    print(
        f"  Ratio {rate / slower:.0f}, from {steps:,} steps. The means differ by at most "
        f"{gaps.max():.2f} sd, or {errors.max():.1f} Monte Carlo errors."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_public_option(parser)
    parser.add_argument("--steps", type=int, default=30_000, help="of Dynare's chain")
    parser.add_argument("--seeds", type=int, default=5, help="how many runs of ours")
    parser.add_argument("--quick", action="store_true", help="only our side, on the small model")
    options = parser.parse_args()
    small = load("an_schorfheide_us")
    if not options.quick:
        estimate(small, random_seed=0, progressbar=False)
    compare(small, *((0, 1) if options.quick else (options.steps, options.seeds)))
    if options.public:
        # The paper's sample, from 1966, and then the file's, whose posterior has two modes.
        for first in (71, 1):
            medium = with_options(public_model(options.public), first_obs=first)
            compare(medium, options.steps, options.seeds)
    if not has_dynare():
        print(MISSING)
