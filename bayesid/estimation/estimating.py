"""Sampling the posterior on the user's data, and adding all that is computed from it."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesid.checks.finding import Verdict
from bayesid.checks.prior_share import PosteriorShares, decided
from bayesid.diagnosis.steps import reporting_bugs
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning, BugWarning, InputError
from bayesid.estimation.dynamics import Dynamics
from bayesid.estimation.mode import PosteriorDensity
from bayesid.estimation.summary import cautions
from bayesid.interface.diagnosing import diagnose
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.likelihood.structure import require_observables
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.numerics.budget import Budget, Stopped, StoppedBy
from bayesid.observables.prior_draws import draw_prior, priors_in_force
from bayesid.observables.seam import solution_at
from bayesid.posterior.bridge import bridge_sampling
from bayesid.posterior.convergence import Draws
from bayesid.posterior.effort import Effort, require_memory
from bayesid.posterior.estimation import sample_posterior
from bayesid.posterior.priors import unknown_share
from bayesid.posterior.sample import Sample
from bayesid.posterior.stability import map_stability, mass_within_bounds, weighted
from bayesid.posterior.target import Target
from bayesid.posterior.trees import (
    as_tree,
    by_name,
    centre_of,
    draws_of,
    open_estimate,
    period_labels,
    unknown_failure,
)
from bayesid.readers.data import Observations, read_data
from bayesid.report.progress import progress_bars
from bayesid.solution.first_order import moved_to
from bayesid.support.processes import uninterrupted

_PRIOR_DRAWS = 4000


def estimate(
    model: Model,
    data: Any = None,
    *,
    draws: int = 1000,
    random_seed: int | None = None,
    progressbar: bool = True,
    horizon: int = 40,
    time_limit: float | None = None,
    resume: Any = None,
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
    time_limit : float, optional
        Seconds for the sampling. Then, or on an interrupt, the draws so far are returned, with the
        attribute `stopped_by`.
    resume : DataTree or path, optional
        Such a result, whose chains go on.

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
    if resume is not None:
        resume = open_estimate(resume, model, read_data(model, data))
    tree = sampled(model, data, draws, random_seed, progressbar, horizon, time_limit, resume).run()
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
    time_limit: float | None = None,
    resume: Any = None,
    preload: tuple[str, ...] = (),
) -> "Completion":
    """The posterior alone, ready to be completed. `preload` is imported while the chains run.

    The chains of `resume` go on if it is an estimate of the same posterior that was stopped.
    """
    priors_in_force(model)
    require_observables(model)
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"responses cannot last {horizon} periods.", "give 1 or more.")
    size = 3000 * len(model.equations.declared) * len(model.equations.shocks) * horizon
    require_memory(size, f"responses over {horizon:,} periods", "give a shorter --horizon.")
    solution_at(model)
    observations, budget = read_data(model, data), Budget(time_limit=time_limit)
    earlier, rng = _stopped_draws(resume, model, observations), np.random.default_rng(random_seed)
    if earlier:  # the same seed must not give the chains the same moves again
        rng = np.random.default_rng([int(rng.integers(2**63)), len(earlier.pooled)])
    with progress_bars(progressbar, "estimate") as progress, threadpool_limits(1):
        likelihood = Likelihood(model, observations.values)
        effort = Effort(draws, 4, budget, progress, outlasts_interrupt=True, preload=preload)
        label = f"the data, after {len(earlier.pooled):,} saved draws" if earlier else "the data"
        try:
            sample = sample_posterior(likelihood, rng, effort, label, search=True, earlier=earlier)
        except Stopped:
            raise InputError(
                f"the time limit of {time_limit:g} s passed before the chains were tuned.",
                "raise --time-limit.",
            ) from None
        try:
            tree = as_tree(sample, likelihood, None, observations)
        except KeyboardInterrupt:
            budget.stop(StoppedBy.INTERRUPT)
            with uninterrupted():
                tree = as_tree(sample, likelihood, None, observations)
    if budget.stopped_by:
        tree.attrs["stopped_by"] = str(budget.stopped_by)
    return Completion(tree, sample, likelihood, observations, rng, horizon, progressbar)


def _stopped_draws(source: Any, model: Model, data: Observations) -> Draws | None:
    with suppress(InputError):  # there is none, or it is of something else
        tree = None if source is None else open_estimate(source, model, data)
        if tree is not None and "stopped_by" in tree.attrs:
            return draws_of(tree, model.estimated)
    return None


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

    @property
    def is_interrupted(self) -> bool:
        return self.tree.attrs.get("stopped_by") == StoppedBy.INTERRUPT

    def run(self, meanwhile: Callable[[], object] = lambda: None) -> xr.DataTree:
        """`meanwhile` is called once the tree has ArviZ's groups. An interrupt loses no draws."""
        try:
            with uninterrupted():
                self._describe()
            with progress_bars(self.progressbar, "estimate") as progress, threadpool_limits(1):
                if not self.is_interrupted:
                    progress.status("verdicts, marginal likelihood, responses and shocks")
                    self._complete(meanwhile)
        except KeyboardInterrupt:
            self.tree.attrs["stopped_by"] = str(StoppedBy.INTERRUPT)
        if self.is_interrupted and "verdict" not in self.tree["estimates"]:
            self.tree.attrs["why_no_verdicts"] = "it was interrupted"
        return self.tree

    def _describe(self) -> None:
        names, priors = self.model.estimated, [*map(_described, priors_in_force(self.model))]
        self.tree.attrs["data"] = self.data.source.rpartition("/")[2]
        self.tree["estimates"] = xr.Dataset(
            {f"prior_{key}": ("parameter", [x[key] for x in priors]) for key in priors[0]},
            {"parameter": list(names)},
        )
        self._column("long_name", [self.model.long_names.get(name, "") for name in names])

    def _complete(self, meanwhile: Callable[[], object]) -> None:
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

        attempt(self._reach, "unknown_share")
        shares = attempt(self._prior, "prior")
        meanwhile()
        log_mass = attempt(self._stability, "stability", "log_marginal_likelihood")
        mode = attempt(lambda: self._mode(log_mass), "profiles")
        if log_mass is not None:
            attempt(lambda: self._marginal_likelihood(log_mass), "log_marginal_likelihood")
        verdicts = attempt(lambda: self._verdicts(shares), "verdicts")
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

    def _prior(self) -> PosteriorShares:
        model = self.model
        prior = draw_prior(model, _PRIOR_DRAWS, self.rng, admissible(model))
        draws = weighted(model, prior.values, self.rng)[0]
        self.tree["prior"] = by_name(draws[None], model.estimated)
        return PosteriorShares(model, draws, self.sample.pooled, prior.is_cut(model))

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

    def _verdicts(self, shares: PosteriorShares | None) -> Findings:
        """At the centre. The calibration and the mode are often special, as on a bound."""
        names = self.model.estimated
        with warnings.catch_warnings():
            # Cautions about the point are for one that the user chose.
            warnings.simplefilter("ignore", BayesidWarning)
            warnings.simplefilter("always", BugWarning)
            table = diagnose(
                moved_to(self.model, centre_of(self.tree, names)),
                self.data,
                checks=["iskrev", "strength"],
                order=1,
                remedies=False,
                responses=False,
                random_seed=0,
                progressbar=False,
            )
        measured = shares.of_parameters(self.sample.health) if shares else [{}] * len(names)
        lost = table.having(Verdict.NOT_IDENTIFIED)
        rows = [
            {} if p in lost else decided(x, table.entry("strength", p))
            for p, x in zip(names, measured, strict=True)
        ]
        self._column("verdict", [str(table.verdict(name)) for name in names])
        self._column("prior_share", np.array([row.get("prior_share") for row in rows], float))
        self._column("weak", [bool(row.get("weak")) for row in rows])
        self._column("on_bound", [bool(row.get("on_bound")) for row in rows])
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
