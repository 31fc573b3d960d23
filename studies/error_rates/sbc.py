"""Simulation-based calibration of the sampler (Talts and others, 2018).

Draw the parameters from the prior, simulate a sample, and estimate. If the likelihood and the
sampler are right, each true value's rank among its posterior draws is uniform. The log-likelihood
is ranked too, since the parameters alone would pass a sampler that ignored the data.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesid import BayesidWarning, Model, estimate, load, simulate
from bayesid.likelihood.likelihood import Likelihood
from bayesid.observables.prior_draws import draw_prior
from bayesid.support.files import new_file, write_json

#: Draws that are kept, far enough apart to be independent. Ranks run from 0 to this.
KEPT = 99
BINS = 10


def replicate(model: Model, number: int, periods: int, draws: int) -> dict:
    """The sampler is given the file's model, so it does not know the point that was drawn."""
    rng = np.random.default_rng([number, periods])
    truth = draw_prior(model, 1, rng).values[0]
    drawn = model.set(**dict(zip(model.estimated, truth.tolist(), strict=True)))
    data = simulate(drawn, periods, random_seed=int(rng.integers(2**31)))
    with warnings.catch_warnings(action="ignore", category=BayesidWarning):
        tree = estimate(
            model, data, draws=draws, random_seed=int(rng.integers(2**31)), progressbar=False
        )
    pooled = np.column_stack([tree["posterior"][name].values.ravel() for name in model.estimated])
    kept = pooled[np.linspace(0, len(pooled) - 1, KEPT).astype(int)]
    likelihood = Likelihood(model, data.to_numpy()).program
    ranks = dict(zip(model.estimated, (kept < truth).sum(axis=0).tolist(), strict=True))
    ranks["log_likelihood"] = int((likelihood(kept) < likelihood(truth)).sum())
    return {"ranks": ranks, "gates": tree.attrs["gates"]}


def uniformity(ranks: pd.DataFrame) -> pd.DataFrame:
    """A χ² test over ten bins, and how often the central 90% interval holds the truth."""
    counts = ranks.apply(lambda r: np.bincount(r * BINS // (KEPT + 1), minlength=BINS))
    return pd.DataFrame(
        {
            "p-value": stats.chisquare(counts).pvalue,
            "90% interval covers": ((ranks >= 5) & (ranks < 95)).mean(),
        }
    )


def plot(ranks: pd.DataFrame, path: Path) -> None:
    import arviz as az

    # A uniform share of each whole rank is added, as the plot expects a continuous variable.
    spread = (ranks + np.random.default_rng(0).random(ranks.shape)) / (KEPT + 1)
    variables = {name: (("chain", "draw"), spread[name].to_numpy()[None]) for name in spread}
    tree = xr.DataTree.from_dict({"prior_sbc": xr.Dataset(variables)})
    plotted = az.plot_ecdf_pit(tree, method="piet_c", backend="matplotlib", col_wrap=4)
    figure = plotted.viz["figure"].item()
    figure.set_size_inches(12, 7)
    figure.set_layout_engine("constrained")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="an_schorfheide")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--periods", type=int, default=200)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--out", type=Path, help="for the picture, and the ranks to go on from")
    parser.add_argument("--quick", action="store_true", help="two replications")
    options = parser.parse_args()
    model, results = load(options.model), []
    with tempfile.TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        for number in range(2 if options.quick else options.replications):
            path = out / f"{model.name}-{options.periods}-{options.draws}" / f"{number}.json"
            if not path.exists():
                result = replicate(model, number, options.periods, options.draws)
                with new_file(path) as staged:
                    write_json(staged, result)
            results.append(json.loads(path.read_text()))
        ranks = pd.DataFrame([result["ranks"] for result in results])
        plot(ranks, out / "sbc.png")
    failed = sum(result["gates"] != "passed" for result in results)
    print(f"{len(results)} replications. {failed} failed a gate, and are ranked like the rest.")
    print(uniformity(ranks).round(3).to_string())
