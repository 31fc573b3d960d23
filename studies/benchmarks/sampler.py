"""Least effective draws a CPU second: `estimate` against Dynare's Metropolis and gEconpy's NUTS.

Ours includes the search for the mode, the tuning and all that `estimate` computes from the draws,
once the sampler is compiled. It is summed over several seeds, since a run that does not converge at
first takes much longer. Dynare starts at our posterior mean, and jumps with our covariance. gEconpy
starts at our mean too, and its time includes the tuning but not the compiling.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from bayesid import BayesidWarning, Model, estimate, load
from bayesid.posterior.nuts import compiled_functions
from bayesid.readers.data import read_data
from studies._dynare import MISSING, estimate_in_dynare, has_dynare, in_dynares_order
from studies._geconpy import add_geconpy_option, ask_geconpy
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


def compare(model: Model, steps: int, seeds: int, geconpy: Path | None = None) -> None:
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
    pooled = np.vstack([run.reshape(-1, len(names)) for run in runs])
    mean, precision = pooled.mean(axis=0), np.linalg.inv(np.cov(pooled.T))

    def show(peer: str, theirs: np.ndarray, seconds: float) -> None:
        slower = sizes(theirs).min() / seconds
        print(f"  {peer:<8}{sizes(theirs).min():6.0f} in {seconds:6.1f} s, {slower:8.3f} a second")
        gaps = np.abs(theirs.mean(axis=(0, 1)) - mean) / pooled.std(axis=0)
        errors = gaps / np.sqrt(1 / np.sum(effective, axis=0) + 1 / sizes(theirs))
        print(
            f"  Ratio {rate / slower:.0f}, from {theirs[..., 0].size:,} draws. The means differ by "
            f"at most {gaps.max():.2f} sd, or {errors.max():.1f} Monte Carlo errors.",
            flush=True,
        )

    if geconpy:
        start = dict(zip(names, mean.tolist(), strict=True))
        run = ask_geconpy(geconpy, "sample", model, point=start, draws=1000)
        show("gEconpy", np.array(run["draws"]), run["seconds"])
        print(f"  gEconpy also compiled for {run['compiling']:.0f} s.")
    if not (steps and has_dynare()):
        return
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
    show("Dynare", theirs, run["seconds"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_public_option(parser)
    add_geconpy_option(parser)
    parser.add_argument("--steps", type=int, default=30_000, help="of Dynare's chain")
    parser.add_argument("--seeds", type=int, default=5, help="how many runs of ours")
    parser.add_argument("--quick", action="store_true", help="only our side, on the small model")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BayesidWarning)
    small = load("an_schorfheide_us")
    if not options.quick:
        estimate(small, random_seed=0, progressbar=False)
    compare(small, *((0, 1) if options.quick else (options.steps, options.seeds)), options.geconpy)
    if options.public:
        # The paper's sample, from 1966, and then the file's, whose posterior has two modes.
        for first in (71, 1):
            medium = with_options(public_model(options.public), first_obs=first)
            compare(medium, options.steps, options.seeds)
    if not has_dynare():
        print(MISSING)
