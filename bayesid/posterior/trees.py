"""Posteriors as ArviZ data trees."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesid.posterior.convergence import assess
from bayesid.posterior.sample import Sample
from bayesid.posterior.target import Target
from bayesid.readers.data import Observations

FORMAT = 1
#: A longer simulated sample is left out of its tree. The seed gives it again.
_MOST_KEPT_PERIODS = 100_000


def as_tree(
    sample: Sample[Target], prior: np.ndarray | None = None, data: Observations | None = None
) -> xr.DataTree:
    """`prior` has a row a draw. The attribute `gates` is "passed", or says what failed.

    Without `data`, the sample is taken to be simulated.
    """
    names, model = sample.target.names, sample.target.likelihood.model
    posterior = _by_name(sample.draws, names)
    groups = {
        "posterior": posterior,
        "sample_stats": sample.statistics.assign_coords(posterior.coords),
    }
    if prior is not None:
        groups["prior"] = _by_name(prior[None], names)
    values = sample.target.likelihood.data if data is None else data.values
    if values is not None and (data is not None or sample.periods <= _MOST_KEPT_PERIODS):
        index = np.arange(1, sample.periods + 1) if data is None else data.index
        columns = zip(model.observables, values.T, strict=True)
        labels = index if index.dtype.kind in "iuf" else [str(x) for x in index]
        groups["observed_data"] = xr.Dataset(
            {name: ("period_", column) for name, column in columns}, {"period_": np.array(labels)}
        ).rename({} if "period" in model.observables else {"period_": "period"})
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "format": FORMAT,
        "model": model.name,
        "periods": sample.periods,
        "gates": sample.health.failure or "passed",
    }
    return tree


def summarise(tree: xr.DataTree) -> dict[str, dict[str, float]]:
    names = [str(name) for name in tree["posterior"].data_vars]
    draws = np.stack([tree["posterior"].dataset[name].values for name in names], axis=2)
    health = assess(draws, tree["sample_stats"].dataset["diverging"].values, names)
    figures = {
        "mean": draws.mean(axis=(0, 1)),
        "sd": draws.std(axis=(0, 1), ddof=1),
        "5%": np.quantile(draws, 0.05, axis=(0, 1)),
        "95%": np.quantile(draws, 0.95, axis=(0, 1)),
        "ess_bulk": health.ess_bulk,
        "r_hat": health.r_hat,
    }
    return {name: {key: float(x[i]) for key, x in figures.items()} for i, name in enumerate(names)}


def _by_name(draws: np.ndarray, names: Sequence[str]) -> xr.Dataset:
    return xr.Dataset(
        {name: (("chain", "draw"), draws[:, :, i]) for i, name in enumerate(names)},
        {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])},
    )
