"""The comparison itself, on the user's data or on a simulated sample."""

import time
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding
from bayesid.checks.updating.conditional import averaged_conditional_prior
from bayesid.checks.updating.entries import compared, spillover_notes
from bayesid.errors import NotApplicable, OutOfTime
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.model.model import Model
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import expected_seconds, sample_posterior
from bayesid.posterior.log_densities import add_log_densities
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.trees import as_tree
from bayesid.readers.data import Observations, read_data
from bayesid.solution.prior_draws import draw_prior, priors_in_force

_PRIOR_DRAWS, _KEPT_DRAWS, _TYPICAL_PERIODS = 10_000, 4_000, 200


def prior_posterior(
    model: Model,
    data: Any = None,
    *,
    periods: int | None = None,
    draws: int = 1000,
    time_limit: float = 3600.0,
    random_seed: int | None = None,
    progress: Progress = silent,
) -> Finding:
    """Compare each parameter's posterior with the prior that is really in force.

    That prior is cut to its bounds and to the region with a unique stable solution. The result
    is no verdict, only `updated` or not: an unidentified parameter is often updated.

    Parameters
    ----------
    data : path, DataFrame or xarray, optional
        Without data, a sample is simulated at the model's point.
    periods : int, optional
        The length of that sample. By default the model's `nobs`, or 200.

    References
    ----------
    Koop, Pesaran and Smith (2013), On identification of Bayesian DSGE models.
    """
    priors = priors_in_force(model)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    rng = np.random.default_rng(chain_seed)
    if data is None:
        periods = periods or model.estimation.nobs or _TYPICAL_PERIODS
        likelihood = simulated_likelihood(model, periods, path_seed)
    else:
        data = data if isinstance(data, Observations) else read_data(model, data)
        likelihood = Likelihood(model, data.values)
    effort = Effort(draws, deadline=time.monotonic() + time_limit, progress=progress)
    label = "simulated data" if data is None else "the data"
    progress.expect(expected_seconds(likelihood, effort))
    try:
        sample = sample_posterior(likelihood, rng, effort, label, search=data is not None)
    except OutOfTime:
        raise NotApplicable(
            f"the time limit of {time_limit:g} s passed.", "raise --time-limit."
        ) from None

    admits = admissible(model)
    prior = draw_prior(model, _PRIOR_DRAWS, rng, admits)
    thinned = sample.pooled[:: -(-len(sample.pooled) // _KEPT_DRAWS)]
    entries, failure = {}, sample.health.failure
    for i, name in enumerate(model.estimated):
        conditional = averaged_conditional_prior(thinned, i, priors[i], admits, rng)
        before, after = prior.values[:, i], sample.pooled[:, i]
        entries[name] = compared(before, after, failure, conditional, priors[i].cdf)
    source = f"{sample.periods:,} simulated periods"
    if data is not None:
        source = f"{sample.periods:,} periods of {data.source.rpartition('/')[2]}"
    details = {
        "periods": sample.periods,
        "data": None if data is None else data.source,
        "prior_share_without_solution": prior.rejected_share,
        **sample.summary(),
    }
    tree = as_tree(sample, prior.values[:_KEPT_DRAWS], data)
    add_log_densities(tree, likelihood)
    notes = (
        f"On {source}. {prior.rejected_share:.1%} of the prior has no unique stable solution.",
        *spillover_notes(entries, failure),
    )
    return Finding("prior_posterior", None, entries, details, notes, {"prior_posterior": tree})
