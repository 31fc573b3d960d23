"""Posteriors as ArviZ data trees, and opening one that was saved."""

import hashlib
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.errors import InputError, Location
from bayesid.likelihood.by_draw import DrawFilter
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.fingerprint import fingerprint
from bayesid.model.model import Estimation, Model
from bayesid.model.priors import Prior
from bayesid.model.tape import MatrixTape
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.convergence import Draws, assess
from bayesid.posterior.nuts import DEEPEST
from bayesid.posterior.priors import MOST_UNKNOWN
from bayesid.posterior.stability import prior_weight
from bayesid.readers.data import Observations
from bayesid.readers.metropolis import ChainFiles, find_chains, read_chains
from bayesid.readers.saved_points import central_draw
from bayesid.support.files import is_unfinished

FORMAT = 1
#: A longer simulated sample is left out of its tree. The seed gives it again.
_MOST_KEPT_PERIODS = 100_000
#: Beyond so many draws times periods, or so many simulated periods, a draw has one term.
_MOST_TERMS, _MOST_SIMULATED_TERMS = 20_000_000, 250
#: A mean whose log-likelihood is this far below every draw's cannot stand for them.
_UNLIKE = 10.0
#: So many of Dynare's draws are tested. A gap in log points that no estimate would show is allowed,
#: since its filter stops updating the gain early.
_TESTED, _SAME_POSTERIOR = 12, 0.05
_AXES = ("chain", "draw")
_AGAIN = "run `bayesid estimate` again with this version, on the same model and data."


def as_tree(
    sample: Draws,
    likelihood: Likelihood,
    prior: np.ndarray | None = None,
    data: Observations | None = None,
    totals: np.ndarray | None = None,
) -> xr.DataTree:
    """`prior` has a row a draw. The attribute `gates` is "passed", or says what failed.

    Without `data`, the sample is taken to be simulated. `totals` are the draws' log posteriors, if
    they are known. The attribute `central_draw` stands for the mean where that is unlike any draw.
    """
    names, model = sample.names, likelihood.model
    posterior = by_name(sample.draws, names)
    groups = {"posterior": posterior, "log_prior": _log_prior(model, sample.draws)}
    if prior is not None:
        groups["prior"] = by_name(prior[None], names)
    values, labels = likelihood.data if data is None else data.values, None
    if values is not None and (data is not None or sample.periods <= _MOST_KEPT_PERIODS):
        labels = np.arange(1, sample.periods + 1) if data is None else period_labels(data)
        columns = zip(model.observables, values.T, strict=True)
        groups["observed_data"] = xr.Dataset(
            {name: ("period_", column) for name, column in columns}, {"period_": labels}
        ).rename({} if "period" in model.observables else {"period_": "period"})
    most = _MOST_SIMULATED_TERMS if data is None else _MOST_TERMS // len(sample.pooled)
    log_prior = sum(term.values for term in groups["log_prior"].data_vars.values())
    if totals is not None:
        terms = xr.DataArray(totals - log_prior, dims=_AXES)
    elif labels is not None and sample.periods <= most:
        terms = _by_period(likelihood, sample.draws, labels)
    else:
        terms = xr.DataArray(
            likelihood.program(sample.pooled).reshape(sample.draws.shape[:2]), dims=_AXES
        )
    groups["log_likelihood"] = xr.Dataset({"observables": terms}, posterior.coords)
    statistics = sample.statistics.assign_coords(posterior.coords)
    heights = terms.values.reshape(*terms.shape[:2], -1).sum(axis=2)
    statistics["lp"] = _AXES, heights + log_prior
    if "depth" in statistics:
        statistics["reached_max_treedepth"] = statistics["depth"] >= DEEPEST
    tree = xr.DataTree.from_dict(groups | {"sample_stats": statistics})
    tree.attrs = {
        "format": FORMAT,
        "model": model.name,
        "periods": sample.periods,
        "gates": sample.health.failure or "passed",
        **({"mode_weights": list(sample.mode_weights)} if sample.mode_weights else {}),
        **({} if data is None else _fingerprints(model, data)),
        **({} if sample.sampler == "nuts" else {"sampler": sample.sampler}),
    }
    # The mean may have no solution, or lie between two modes or off a bent ridge.
    if not likelihood.program(sample.pooled.mean(axis=0)) >= heights.min() - _UNLIKE:
        tree.attrs["central_draw"] = central_draw(sample.pooled)
    return tree


def tree_of_optimised(draws: Draws, model: Model, prior: np.ndarray | None) -> xr.DataTree:
    """The ladder's draws on an expected sample, which has no data and no likelihood to keep."""
    posterior = by_name(draws.draws, draws.names)
    statistics = draws.statistics.assign_coords(posterior.coords)
    groups = {"posterior": posterior, "sample_stats": statistics}
    if prior is not None:
        groups["prior"] = by_name(prior[None], draws.names)
    tree = xr.DataTree.from_dict(groups | {"log_prior": _log_prior(model, draws.draws)})
    tree.attrs = {
        "format": FORMAT,
        "model": model.name,
        "periods": draws.periods,
        "gates": draws.health.failure or "passed",
        "sampler": draws.sampler,
        "caution": "These draws shrink at the posterior's rate, but are not the posterior's.",
    }
    return tree


def unknown_failure(share: float) -> str | None:
    """Why a posterior with this `unknown_share` cannot be trusted, if it cannot."""
    cause = f"the likelihood could not be computed at {share:.0%} of the points around it"
    return cause if share > MOST_UNKNOWN else None


def period_labels(data: Observations) -> np.ndarray:
    """In a form that netCDF holds."""
    index = data.index if data.index.is_unique else np.arange(1, len(data.values) + 1)
    return np.array(index if index.dtype.kind in "iuf" else [str(x) for x in index])


def draws_of(tree: xr.DataTree, names: Sequence[str]) -> Draws:
    """The posterior in a tree of ours, assessed again."""
    draws = np.stack([tree["posterior"].dataset[name].values for name in names], axis=2)
    statistics = tree["sample_stats"].to_dataset()
    health = assess(draws, statistics["diverging"].values, names)
    if tree.attrs["gates"] not in ("passed", health.failure):
        health = health.biased_by(tree.attrs["gates"])
    weights = tuple(map(float, tree.attrs.get("mode_weights", ())))
    periods, sampler = int(tree.attrs["periods"]), tree.attrs.get("sampler", "nuts")
    return Draws(names, periods, draws, statistics, health, sampler=sampler, mode_weights=weights)


def centre_of(tree: xr.DataTree, names: Sequence[str]) -> dict[str, float]:
    """The one point at which a posterior is judged: its mean, or else its `central_draw`."""
    place, draws = tree.attrs.get("central_draw"), tree["posterior"].dataset
    columns = {name: draws[name].values.ravel() for name in names}
    return {name: float(x.mean() if place is None else x[place]) for name, x in columns.items()}


def open_tree(source: Any, *groups: str) -> xr.DataTree:
    """A data tree, its netCDF file or a folder of results, which must have these groups."""
    where = _place(source)
    if where and is_unfinished(Path(source)):
        raise InputError("writing this folder was cut short.", _AGAIN, where)
    tree = _read(Path(source)) if where else source
    if not isinstance(tree, xr.DataTree):
        raise InputError(
            f"a {type(source).__name__} is not an estimate.",
            "pass the result of `bayesid.estimate`, or the folder that it was saved in.",
        )
    if missing := [f"`{group}`" for group in groups if group not in tree.children]:
        said = tree.attrs.get(f"why_no_{missing[0].strip('`')}")
        cause = f"the estimate has no group {' or '.join(missing)}"
        if said:
            raise InputError(f"{cause}, since {said}.", "leave that part out.", where)
        raise InputError(f"{cause}.", _AGAIN, where)
    return tree


def open_estimate(source: Any, model: Model, data: Observations | None) -> xr.DataTree:
    """A saved estimate or Dynare's draws, unless of another model, other priors or other data."""
    where, fix = _place(source), "give the options and data that it was made with, or sample again."
    chains = find_chains(Path(source), model) if where else None
    if not chains:
        tree = open_tree(source, "posterior", "sample_stats", "log_prior", "log_likelihood")
    if data is None:
        raise InputError("an estimate cannot be reused without its data.", "pass --data.", where)
    if chains:
        return of_metropolis(chains, model, data)
    others = {"model": "another model", "priors": "other priors", "data": "other data"}
    details = {"model": " (its equations, fixed values, observables or likelihood's options)"}
    for key, expected in _fingerprints(model, data).items():
        part = key.removesuffix("_fingerprint")
        if key not in tree.attrs:
            raise InputError("this posterior does not say what it was made from.", _AGAIN, where)
        if tree.attrs[key] != expected:
            cause = f"this estimate was made with {others[part]}{details.get(part, '')}."
            raise InputError(cause, fix, where)
    return tree


def of_metropolis(chains: ChainFiles, model: Model, data: Observations) -> xr.DataTree:
    """Dynare's log posterior must be ours, up to a constant, at draws from all along the chains."""
    draws, totals = read_chains(chains, model)
    likelihood, rows = Likelihood(model, data.values), draws.reshape(-1, draws.shape[2])
    tested = np.linspace(0, len(rows) - 1, _TESTED).astype(int)
    terms = _log_prior(model, rows[None, tested]).data_vars.values()
    ours = likelihood.program(rows[tested]) + sum(term.values[0] for term in terms)
    gaps = totals.ravel()[tested] - ours
    if not (np.isfinite(gaps).all() and np.ptp(gaps) < _SAME_POSTERIOR):
        worst = np.abs(np.nan_to_num(gaps, nan=np.inf)).argmax()
        raise InputError(
            f"Dynare's draws are of another posterior. At one of them its log posterior is "
            f"{totals.ravel()[tested][worst]:.2f}, and ours is {ours[worst]:.2f}.",
            "give the options, priors and data that Dynare ran with, or sample again.",
            Location(str(chains[0][0].parent)),
        )
    statistics = xr.Dataset({"diverging": (_AXES, np.zeros(totals.shape, bool))})
    health = assess(draws, statistics["diverging"].values, model.estimated)
    sample = Draws(
        model.estimated, likelihood.periods, draws, statistics, health, sampler="metropolis"
    )
    return as_tree(sample, likelihood, None, data, totals - gaps.mean())


def _read(path: Path) -> xr.DataTree:
    file = path / "posterior.nc" if path.is_dir() else path
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError):
        raise InputError(
            "it cannot be read as netCDF." if file.exists() else "it does not exist.",
            "give the folder that `bayesid estimate --out` wrote.",
            Location(str(file)),
        ) from None


def _place(source: Any) -> Location | None:
    return Location(str(source)) if isinstance(source, str | os.PathLike) else None


def _fingerprints(model: Model, data: Observations) -> dict[str, str]:
    """Of all that the posterior depends on, which the estimated parameters' values are not."""
    used = ("first_obs", "presample", "prefilter", "lik_init", "wide_variance")
    kept = ("observables", "noisy", "correlations", "covariances", "trends", "restrictions")
    fixed = {p: x for p, x in model.point.items() if p not in model.estimated and model.uses(p)}
    essence = Model(
        "",
        "",
        model.equations,
        tuple(sorted(model.estimated)),
        fixed,
        estimation=Estimation(**{name: getattr(model.estimation, name) for name in used}),
        qz_criterium=model.qz_criterium,
        **{name: getattr(model, name) for name in kept},
    )
    laws = [
        (name, p.family, [float(x) for x in (p.a, p.b, p.shift, p.width, p.lower, p.upper)])
        for name, p in zip(model.estimated, priors_in_force(model), strict=True)
    ]
    numbers = np.where(np.isnan(data.values), np.nan, data.values).astype("<f8")
    return {
        "model_fingerprint": fingerprint(essence),
        "priors_fingerprint": hashlib.sha256(repr(sorted(laws)).encode()).hexdigest(),
        "data_fingerprint": hashlib.sha256(numbers.tobytes()).hexdigest(),
    }


def log_prior_terms(parameters: Matrix, priors: Sequence[Prior]) -> Matrix:
    """Each prior's log density at the `parameters`. As in Dynare, no bound rescales it."""
    inputs = {f"x{i}": parameters[i] for i in range(len(priors))}
    return parameters.graph.matrix(_log_densities(tuple(priors)), inputs)


@lru_cache(maxsize=4)
def _log_densities(priors: tuple[Prior, ...]) -> MatrixTape:
    return MatrixTape.column([x.log_density_of(sp.Symbol(f"x{i}")) for i, x in enumerate(priors)])


def _log_prior(model: Model, draws: np.ndarray) -> xr.Dataset:
    rows = draws.reshape(-1, draws.shape[2])
    graph = Graph(draws.shape[2])
    terms = graph.finish(log_prior_terms(graph.input, priors_in_force(model)))(rows)
    dataset = by_name(terms.reshape(draws.shape), model.estimated)
    if model.restrictions.log_prior != 0:
        dataset["prior restrictions"] = _AXES, prior_weight(model)(rows).reshape(draws.shape[:2])
    return dataset


def _by_period(likelihood: Likelihood, draws: np.ndarray, labels: np.ndarray) -> xr.DataArray:
    """ArviZ cannot weigh a term that no parameter moves, so such a one joins the next."""
    terms = DrawFilter(likelihood).terms(draws.reshape(-1, draws.shape[2]))
    moving = np.flatnonzero(np.ptp(terms, axis=0) > 1e-9)
    moving = moving if moving.size else np.array([len(labels) - 1])
    joined = np.add.reduceat(terms, np.append(0, moving[:-1] + 1), axis=1)
    shaped = joined.reshape(*draws.shape[:2], -1)
    return xr.DataArray(shaped, {"period": labels[moving]}, (*_AXES, "period"))


def by_name(draws: np.ndarray, names: Sequence[str]) -> xr.Dataset:
    return xr.Dataset(
        {name: (_AXES, draws[:, :, i]) for i, name in enumerate(names)},
        {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])},
    )
