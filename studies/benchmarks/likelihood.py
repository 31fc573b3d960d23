"""Time our solve, likelihood and gradient beside statsmodels, filterpy, Dynare and gEconpy.

All get the same model and data on one thread, and must give the same likelihood. statsmodels and
filterpy are handed the solved state space, and only gEconpy computes a gradient.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid import Model, load, simulate
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.smoother import run_filter
from bayesid.readers.data import read_data
from bayesid.solution.first_order import solve_first_order
from studies._dynare import MISSING, estimate_in_dynare, has_dynare
from studies._geconpy import add_geconpy_option, ask_geconpy
from studies._measuring import seconds_for
from studies._public import add_public_option, public_model, with_options
from studies._statsmodels import statsmodels_smoother

SCRIPT = """
x = get_all_parameters(estim_params_, M_); b = bayestopt_; options_.qz_criterium = 1 + 1e-6;
limits = prior_bounds(b, 0);
f = @() dsge_likelihood(x, dataset_, dataset_info, options_, M_, estim_params_, b, limits, oo_);
value = -f() - priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4); best = Inf;
for batch = 1:5, tic; for i = 1:10, f(); end; best = min(best, toc/10); end
result = [value, best];
"""
#: statsmodels' default, under which it stops updating the covariance once that has settled.
SETTLED = 1e-19


def ours(model: Model, data: np.ndarray, budget: float) -> tuple[float, float, float]:
    """The log-likelihood, and the seconds for it without and with the gradient."""
    program = Likelihood(model, data).program
    points = np.tile([model.point[name] for name in model.estimated], (10, 1))
    alone = seconds_for(lambda: program(points), budget) / 10
    both = seconds_for(lambda: program.with_gradient(points), budget) / 10
    return float(program(points[0])), alone, both


def compare(model: Model, data: np.ndarray, budget: float, all_peers: bool) -> None:
    value, alone, both = ours(model, data, budget)
    print(f"\n{model.name}, {len(data):,} periods: log-likelihood {value:.6f}")
    print(
        f"  bayesid      {alone * 1e3:9.3f} ms; with the gradient {both * 1e3:.3f} ms, "
        f"{both / alone:.2f} times"
    )
    solution = solve_first_order(model)
    smoother = statsmodels_smoother(solution.state_space, data, SETTLED)
    peers = {"statsmodels": (smoother.loglike(), seconds_for(smoother.loglike, budget))}
    if all_peers:
        seconds = seconds_for(lambda: run_filter(solution, data), budget)
        peers["filterpy"] = run_filter(solution, data).log_likelihood, seconds
    if all_peers and has_dynare():
        peers["Dynare"] = estimate_in_dynare(model, data, "mh_replic=0", SCRIPT)
    for name, (theirs, seconds) in peers.items():
        show_peer(name, theirs, seconds, value, both)


def show_peer(name: str, theirs: float, seconds: float, value: float, our_seconds: float) -> None:
    """A peer's time counts only if it gives our likelihood."""
    gap, ratio = abs(theirs / value - 1), seconds / our_seconds
    print(f"  {name:<12} {seconds * 1e3:9.3f} ms, {ratio:8.1f} times ours; gap {gap:.0e}")
    if gap > 1e-6:
        raise SystemExit(f"{name} gives another likelihood: {theirs}")


def against_geconpy(python: Path, budget: float) -> None:
    model = load("an_schorfheide_us")
    theirs = ask_geconpy(python, "likelihood", model)
    value, _, both = ours(model, read_data(model).values, budget)
    print(f"\n{model.name}, with the gradient: bayesid {both * 1e3:.3f} ms")
    show_peer("gEconpy", theirs["value"], theirs["seconds"], value, both)


def by_length(model: Model, lengths: list[int], budget: float) -> None:
    path = simulate(model, lengths[-1], random_seed=1).to_numpy()
    costs = [ours(model, path[:periods], budget)[2] for periods in lengths]
    for periods, cost in zip(lengths, costs, strict=True):
        print(
            f"  {periods:>9,} periods: {cost * 1e3:.3f} ms, {cost / costs[0]:.2f} times the first"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_public_option(parser)
    add_geconpy_option(parser)
    parser.add_argument("--quick", action="store_true", help="only the small model, briefly")
    options = parser.parse_args()
    budget, small = 0.01 if options.quick else 1.5, load("an_schorfheide")
    path = simulate(small, 10_000, random_seed=1).to_numpy()
    with threadpool_limits(1):
        compare(small, path[:200], budget, all_peers=True)
        compare(small, path, budget, all_peers=False)
        by_length(small, [10_000, 20_000 if options.quick else 1_000_000], budget)
        if options.geconpy:
            against_geconpy(options.geconpy, budget)
        if not options.quick:
            medium = load("smets_wouters")
            data = simulate(medium, 230, random_seed=1).to_numpy()
            if options.public:
                medium = with_options(public_model(options.public), presample=0, lik_init=1)
                data = read_data(medium).values
            compare(medium, data, budget, all_peers=True)
            by_length(medium, [10_000, 100_000, 1_000_000], budget)
    if not has_dynare():
        print(MISSING)
