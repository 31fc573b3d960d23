"""Sampling the posterior on the user's data, and adding all that is computed from it."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesid.diagnosis.steps import reporting_bugs
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning, InputError
from bayesid.estimation.dynamics import Dynamics
from bayesid.estimation.mode import PosteriorDensity
from bayesid.estimation.summary import cautions
from bayesid.estimation.verdicts import quick_verdicts
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.likelihood.structure import require_observables
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.observables.prior_draws import draw_prior, priors_in_force
from bayesid.observables.seam import solution_at
from bayesid.posterior.bridge import bridge_sampling
from bayesid.posterior.effort import Effort, require_memory
from bayesid.posterior.estimation import expected_seconds, sample_posterior
from bayesid.posterior.priors import unknown_share
from bayesid.posterior.sample import Sample
from bayesid.posterior.stability import map_stability, mass_within_bounds, weighted
from bayesid.posterior.target import Target
from bayesid.posterior.trees import as_tree, period_labels, unknown_failure
from bayesid.readers.data import Observations, read_data
from bayesid.report.progress import progress_bars

_PRIOR_DRAWS = 4000


def estimate(
    model: Model,
    data: Any = None,
    *,
    draws: int = 1000,
    random_seed: int | None = None,
    progressbar: bool = True,
    horizon: int = 40,
) -> xr.DataTree:
    """Sample the posterior by NUTS in four chains, and say which parameters the data identify.

    There is a warning if some parameter is not identified, or if the chains did not converge.

    Parameters
    ----------
    model : Model
        With a prior for each estimated parameter.
    data : path, DataFrame or xarray, optional
        By default the model's own.
    draws : int
        Draws a chain. More are taken while a test of convergence fails.
    random_seed : int, optional
    progressbar : bool
        Whether to show progress on standard error.
    horizon : int
        The periods of the impulse responses.

    Returns
    -------
    DataTree
        ArviZ's groups, with `log_prior` and the `log_likelihood` by period. Beside them are
        `estimates` (each parameter's mode and verdict), `profiles`, `impulse_responses`,
        `variance_decomposition`, `smoothed_shocks`, `smoothed_variables` and `stability`. The
        attributes hold `log_marginal_likelihood`, and `gates`: "passed", or what failed.

    Examples
    --------
    >>> model = bayesid.load("an_schorfheide_us")
    >>> model = model.fix(*(name for name in model.estimated if name != "rho_z"))
    >>> tree = bayesid.estimate(model, random_seed=1, progressbar=False)
    >>> tree["estimates"]["verdict"].sel(parameter="rho_z").item()
    'identified'
    """
    tree = sampled(model, data, draws, random_seed, progressbar, horizon).run()
    for caution in cautions(tree):
        warnings.warn(caution, BayesidWarning, stacklevel=2)
    return tree


def sampled(
    model: Model,
    data: Any,
    draws: int,
    random_seed: int | None,
    progressbar: bool,
    horizon: int,
    preload: tuple[str, ...] = (),
) -> "Completion":
    """The posterior alone, ready to be completed. `preload` is imported while the chains run."""
    priors_in_force(model)
    require_observables(model)
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"responses cannot last {horizon} periods.", "give 1 or more.")
    size = 3000 * len(model.equations.declared) * len(model.equations.shocks) * horizon
    require_memory(size, f"responses over {horizon:,} periods", "give a shorter --horizon.")
    solution_at(model)
    observations, rng = read_data(model, data), np.random.default_rng(random_seed)
    with progress_bars(progressbar, "estimate") as progress, threadpool_limits(1):
        likelihood = Likelihood(model, observations.values)
        effort = Effort(draws, progress=progress, preload=preload)
        progress.expect(expected_seconds(likelihood, effort))
        sample = sample_posterior(likelihood, rng, effort, "the data", search=True)
        prior = draw_prior(model, _PRIOR_DRAWS, rng, admissible(model)).values
        tree = as_tree(sample, weighted(model, prior, rng)[0], observations)
    return Completion(tree, sample, likelihood, observations, rng, horizon, progressbar)


@dataclass
class Completion:
    """Adds to the tree. A part that fails is left out with its reason, and costs no other."""

    tree: xr.DataTree
    sample: Sample[Target]
    likelihood: Likelihood
    data: Observations
    rng: np.random.Generator
    horizon: int
    progressbar: bool

    @property
    def model(self) -> Model:
        return self.likelihood.model

    def run(self) -> xr.DataTree:
        with progress_bars(self.progressbar, "estimate") as progress, threadpool_limits(1):
            progress.status("verdicts, marginal likelihood, responses and shocks")
            self._complete()
        return self.tree

    def _complete(self) -> None:
        def attempt[T](step: Callable[[], T], *groups: str) -> T | None:
            bugs: dict[str, str] = {}
            try:
                with reporting_bugs(groups[0], bugs):
                    return step()
                cause = f"a bug in bayesid stopped it: {bugs[groups[0]]}"
            except InputError as error:
                cause = error.cause.removesuffix(".")
            self.tree.attrs |= {f"why_no_{group}": cause for group in groups}
            return None

        names = self.model.estimated
        self.tree.attrs["data"] = self.data.source.rpartition("/")[2]
        priors = [_described(prior) for prior in priors_in_force(self.model)]
        self.tree["estimates"] = xr.Dataset(
            {f"prior_{key}": ("parameter", [x[key] for x in priors]) for key in priors[0]},
            {"parameter": list(names)},
        )
        self._column("long_name", [self.model.long_names.get(name, "") for name in names])
        attempt(self._reach, "unknown_share")
        log_mass = attempt(self._stability, "stability", "log_marginal_likelihood")
        mode = attempt(lambda: self._mode(log_mass), "profiles")
        if log_mass is not None:
            attempt(lambda: self._marginal_likelihood(log_mass), "log_marginal_likelihood")
        verdicts = attempt(self._verdicts, "verdicts")
        responses = "impulse_responses", "variance_decomposition"
        smoothed = "smoothed_shocks", "smoothed_variables"

        def solved() -> Dynamics:
            if mode is None:
                raise InputError("the mode was not found.", "see why.")
            return Dynamics(self.likelihood, self.tree, mode, verdicts, self.horizon)

        if dynamics := attempt(solved, *responses, *smoothed):
            periods = period_labels(self.data)
            attempt(lambda: self._add(dynamics.responses()), *responses)
            attempt(lambda: self._add(dynamics.smoothed(periods, self.rng)), *smoothed)

    def _add(self, groups: Mapping[str, xr.Dataset]) -> None:
        for name, dataset in groups.items():
            self.tree[name] = dataset.assign_attrs(observables=" ".join(self.model.observables))

    def _column(self, name: str, values: Any) -> None:
        self.tree["estimates"][name] = xr.DataArray(values, dims="parameter")

    def _reach(self) -> None:
        attrs = self.tree.attrs
        attrs["unknown_share"] = unknown_share(self.sample)
        if attrs["gates"] == "passed":
            attrs["gates"] = unknown_failure(attrs["unknown_share"]) or "passed"

    def _stability(self) -> float:
        """Returns the log of the prior's mass within its bounds and where the model solves."""
        mapped = map_stability(self.model, np.median(self.sample.pooled, axis=0), self.rng)
        self.tree["stability"] = mapped
        within = sum(math.log(mass_within_bounds(prior)) for prior in priors_in_force(self.model))
        self.tree.attrs["log_prior_mass"] = within + mapped.attrs["log_mass"]
        return self.tree.attrs["log_prior_mass"]

    def _mode(self, log_mass: float | None) -> np.ndarray:
        density, attrs = PosteriorDensity(self.likelihood, self.sample.draws), self.tree.attrs
        mode = density.mode(self.tree["sample_stats"].dataset["lp"].values)
        self._column("mode", mode.point)
        self.tree["profiles"] = density.profiles(mode.point)
        attrs["log_posterior_at_mode"] = mode.log_density
        if mode.laplace is None:
            attrs["why_no_log_marginal_likelihood_laplace"] = mode.reason
        elif log_mass is not None:
            attrs["log_marginal_likelihood_laplace"] = mode.laplace - log_mass
        return mode.point

    def _marginal_likelihood(self, log_mass: float) -> None:
        value, error = bridge_sampling(self.sample, self.rng)
        if not np.isfinite([value, error]).all():
            raise InputError("there are too few draws.", "take more --draws.")
        error = math.hypot(error, self.tree["stability"].attrs["log_mass_error"])
        self.tree.attrs["log_marginal_likelihood"] = value - log_mass
        self.tree.attrs["log_marginal_likelihood_error"] = error

    def _verdicts(self) -> Findings:
        table = quick_verdicts(self.likelihood, self.data, self.sample.pooled)
        names = self.model.estimated
        rows = [table.weakness(name) for name in names]
        self._column("verdict", [str(table.verdict(name)) for name in names])
        self._column("prior_share", np.array([row.prior_share for row in rows], float))
        self._column("weak", [bool(row.weak) for row in rows])
        skipped = table.skipped.get("strength", "")
        unknown = [table.entry("strength", name).get("reason", skipped) for name in names]
        self._column("reason", [table.reason(p) or x for p, x in zip(names, unknown, strict=True)])
        return table


def _described(prior: Prior) -> dict[str, Any]:
    """As Dynare states it: by the law's mean and sd before it is cut to its bounds."""
    with np.errstate(all="ignore"):
        mean, sd = np.nan_to_num([prior._law.mean(), prior._law.std()], nan=np.inf, posinf=np.inf)
    moments = {"mean": prior.shift + prior.width * mean, "sd": prior.width * sd}
    return {"family": prior.family, **moments, "lower": prior.lower, "upper": prior.upper}
