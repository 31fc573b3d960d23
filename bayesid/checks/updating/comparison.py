"""The comparison itself, on the user's data or on a simulated sample."""

import time
from typing import Any

import numpy as np
import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.checks.updating.conditional import averaged_conditional_prior
from bayesid.checks.updating.entries import DIFFERENT_BELOW, compared, spillover_notes
from bayesid.errors import NotApplicable, OutOfTime
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.model.model import Model
from bayesid.observables.prior_draws import PriorDraws, draw_prior, priors_in_force
from bayesid.posterior.convergence import LEAST_ESS, Draws, describe_modes
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import expected_seconds, sample_posterior
from bayesid.posterior.priors import unknown_share
from bayesid.posterior.sample import Sample
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.stability import (
    culprits,
    map_stability,
    weighted,
    why_draws_fail,
)
from bayesid.posterior.target import Target
from bayesid.posterior.trees import as_tree, draws_of, open_estimate, unknown_failure
from bayesid.readers.data import Observations, read_data

_PRIOR_DRAWS, _KEPT_DRAWS = 10_000, 4_000
_ARVIZ_GROUPS = (
    "posterior",
    "prior",
    "sample_stats",
    "observed_data",
    "log_prior",
    "log_likelihood",
)


def prior_posterior(
    model: Model,
    data: Any = None,
    *,
    periods: int | None = None,
    draws: int = 1000,
    time_limit: float = 3600.0,
    random_seed: int | None = None,
    progress: Progress = silent,
    estimate: Any = None,
) -> Finding:
    """Compare each parameter's posterior with the prior that is really in force.

    That prior is cut to its bounds and to the region with a unique stable solution. The result
    is no verdict, only `updated` or not: an unidentified parameter is often updated.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or xarray, optional
        Without data, a sample is simulated at the model's point.
    periods : int, optional
        The length of that sample. By default the model's `nobs`, or 200.
    draws : int
        Draws a chain, in the first attempt.
    time_limit : float
        Seconds for the sampling.
    random_seed : int, optional
    progress : Progress
        Hears how the sampling goes.
    estimate : DataTree or path, optional
        A result of `bayesid.estimate`, or its folder, to use in place of sampling. One of another
        model, other priors or other data is refused. `data` then defaults to the model's own.

    Returns
    -------
    Finding
        Each parameter has `updated`, the `relative_width` of its posterior, and whether prior and
        data are in `conflict`. `posteriors["prior_posterior"]` is an ArviZ data tree.

    Examples
    --------
    >>> model = bayesid.load("an_schorfheide")
    >>> model = model.fix(*(name for name in model.estimated if name != "kappa"))
    >>> bayesid.prior_posterior(model, random_seed=1).parameters["kappa"]["updated"]
    True

    References
    ----------
    Koop, Pesaran and Smith (2013), On identification of Bayesian DSGE models.
    """
    priors = priors_in_force(model)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    rng = np.random.default_rng(chain_seed)
    if data is not None or (estimate is not None and model.estimation.has_data):
        data = read_data(model, data)
    sample: Draws
    if estimate is None:
        effort = Effort(draws, deadline=time.monotonic() + time_limit, progress=progress)
        try:
            sample = sampled = _sample(model, data, periods, path_seed, rng, effort)
        except OutOfTime:
            raise NotApplicable(
                f"the time limit of {time_limit:g} s passed.", "raise --time-limit."
            ) from None
        unknown = unknown_share(sampled)
    else:
        saved = open_estimate(estimate, model, data)
        sample, unknown = draws_of(saved, model.estimated), saved.attrs.get("unknown_share", 0.0)

    admits = admissible(model)
    prior = draw_prior(model, _PRIOR_DRAWS, rng, admits)
    before, effective = weighted(model, prior.values, rng)
    thinned = sample.pooled[:: -(-len(sample.pooled) // _KEPT_DRAWS)]
    entries, failure = {}, sample.health.failure or unknown_failure(unknown)
    if not failure and effective < LEAST_ESS:
        failure = f"the prior's restrictions leave only {effective:.0f} effective draws of it"
    for i, name in enumerate(model.estimated):
        conditional = averaged_conditional_prior(thinned, i, priors[i], admits, rng)
        entry = compared(before[:, i], sample.pooled[:, i], failure, conditional, priors[i].cdf)
        # The draws that could not be solved might move the overlap by their whole share.
        if not failure and abs(entry["overlap"] - DIFFERENT_BELOW) < prior.unknown_share:
            reason = f"{prior.unknown_share:.1%} of the prior could not be solved"
            entry |= {"updated": None, "reason": reason}
        entries[name] = entry
    if estimate is None:
        tree = as_tree(sampled, before[:_KEPT_DRAWS], data)
    else:
        groups = {name: saved[name].to_dataset() for name in _ARVIZ_GROUPS if name in saved}
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=saved.attrs), **groups})
    mapped = xr.Dataset()
    if prior.rejected_share or prior.unknown_share:
        mapped = map_stability(model, np.median(sample.pooled, axis=0), rng)
        tree["stability"] = mapped
    details = {
        "periods": sample.periods,
        "data": None if data is None else data.source,
        "prior_share_without_solution": prior.rejected_share,
        "prior_share_unknown": prior.unknown_share,
        "causes_of_no_solution": culprits(mapped),
        "unknown_share": unknown,
        "reused": estimate is not None,
        **sample.summary(),
        **({"reason": failure} if failure else {}),
    }
    source = f"{sample.periods:,} simulated periods"
    if data is not None:
        source = f"{sample.periods:,} periods of {data.source.rpartition('/')[2]}"
    notes = (
        f"On {source}{'' if estimate is None else ', from the saved estimate'}.",
        *describe_modes(sample.mode_weights),
        *_prior_notes(model, prior),
        *why_draws_fail(mapped),
        *spillover_notes(entries, failure),
    )
    return Finding("prior_posterior", None, entries, details, notes, {"prior_posterior": tree})


def _sample(
    model: Model,
    data: Observations | None,
    periods: int | None,
    path_seed: np.random.SeedSequence,
    rng: np.random.Generator,
    effort: Effort,
) -> Sample[Target]:
    if data is None:
        periods = model.estimation.sample_length(periods)
        likelihood, label = simulated_likelihood(model, periods, path_seed), "simulated data"
    else:
        likelihood, label = Likelihood(model, data.values), "the data"
    effort.progress.expect(expected_seconds(likelihood, effort))
    return sample_posterior(likelihood, rng, effort, label, search=data is not None)


def _prior_notes(model: Model, prior: PriorDraws) -> list[str]:
    also = ", or breaks a restriction" if model.restrictions else ""
    notes = [f"{prior.rejected_share:.1%} of the prior has no unique stable solution{also}."]
    if prior.unknown_share >= 0.0005:
        notes.append(
            f"At a further {prior.unknown_share:.1%} the solver failed. That part may have a "
            "solution, but is left out of both the prior and the posterior."
        )
    return notes
