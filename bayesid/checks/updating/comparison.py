"""The comparison itself, on the user's data or on a simulated sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.checks.prior_share import PosteriorShares
from bayesid.checks.updating.conditional import averaged_conditional_prior
from bayesid.checks.updating.entries import DIFFERENT_BELOW, compared, spillover_notes
from bayesid.errors import InputError
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.model.model import Model
from bayesid.model.rule import has_equations, is_costly
from bayesid.numerics.budget import Budget, Stopped, StoppedBy
from bayesid.observables.prior_draws import PriorDraws, draw_prior, priors_in_force
from bayesid.observables.pruned_rule import at_order, quasi_likelihood_notes
from bayesid.posterior.convergence import LEAST_ESS, Draws, describe_modes
from bayesid.posterior.effort import Effort, Progress, silent
from bayesid.posterior.estimation import gradient_cost, misses_a_mode, sample_posterior
from bayesid.posterior.priors import unknown_share
from bayesid.posterior.simulated import simulated_likelihood
from bayesid.posterior.stability import (
    culprits,
    map_stability,
    weighted,
    why_draws_fail,
)
from bayesid.posterior.trees import (
    as_tree,
    by_name,
    draws_of,
    of_metropolis,
    open_estimate,
    unknown_failure,
)
from bayesid.readers.data import Observations, read_data
from bayesid.readers.metropolis import find_chains

#: Unless draws are asked for, a posterior gets the gradients that `gradient_cost` puts at these
#: seconds. A large model gets the few that a rough one needs, if they cost at most the second.
_SECONDS, _MOST_SECONDS = 20.0, 100.0
#: About the gradients of a rough posterior, of a function's, which are slow, and of one that
#: passes every test.
_ROUGH_GRADIENTS, _FEWEST_GRADIENTS, _FULL_GRADIENTS = 6000, 4000, 50_000
#: The prior's draws, in a model whose gradient costs up to `_CHEAP`, and in the costliest.
_PRIOR_DRAWS, _FEWEST_PRIOR_DRAWS, _CHEAP = 10_000, 800, 0.0003
_KEPT_DRAWS = 4_000
_FINISH = {
    StoppedBy.EFFORT: "add --draws 1000, or run `bayesid estimate --out DIR` for --posterior DIR.",
    StoppedBy.MEMORY: "free some memory, or ask for fewer --draws.",
    StoppedBy.TIME: "raise --time-limit.",
}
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
    draws: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progress: Progress = silent,
    estimate: Any = None,
    order: int = 1,
    twins: Sequence[Mapping[str, float]] = (),
    earlier: Finding | None = None,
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
    draws : int, optional
        Draws a chain, and more while a test of convergence fails. By default 1,000, or as many as
        about half a minute's work gives. If those are too few, `details["rough"]` is true.
    time_limit : float, optional
        Seconds for the sampling, after which the draws so far are used.
    random_seed : int, optional
    progress : Progress
        Hears how the sampling goes.
    estimate : DataTree or path, optional
        A result of `bayesid.estimate`, its folder, or Dynare's folder `metropolis`, to use in place
        of sampling. One of another model, other priors or other data is refused. `data` then
        defaults to the model's own.
    order : {1, 2, 3}
        Beyond the first, the likelihood is the pruned system's Gaussian quasi-likelihood.
    twins : sequence of mapping, optional
        Points that are equivalent to the model's. The posterior must cover their modes.
    earlier : Finding, optional
        This check's finding without the `twins`, which is returned if it covers them already.

    Returns
    -------
    Finding
        Each parameter has `updated`, its `prior_share`, the `relative_width` of its posterior, and
        whether prior and data are in `conflict`.
        `posteriors["prior_posterior"]` is an ArviZ data tree.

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
    priors_in_force(model)
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    rng = np.random.default_rng(chain_seed)
    if data is not None or (estimate is not None and model.estimation.has_data):
        data = read_data(model, data)
    notes, model = [*quasi_likelihood_notes(model, order)], at_order(model, order)
    saved = None if estimate is None else open_estimate(estimate, model, data)
    if data is None:
        likelihood = simulated_likelihood(model, model.estimation.sample_length(periods), path_seed)
    else:
        likelihood = Likelihood(model, data.values)
    cost = gradient_cost(likelihood)
    rough = _ROUGH_GRADIENTS if has_equations(model.equations) else _FEWEST_GRADIENTS
    affordable = max(_SECONDS / cost, min(rough, _MOST_SECONDS / cost))
    affordable *= not is_costly(model.equations)  # its effort would not even reach the mode
    budget = Budget(math.inf if draws else affordable, time_limit)

    def misses_a_twin(tree: xr.DataTree | None) -> bool:
        with (search := Budget(affordable, time_limit)).until_stopped():
            if twins and tree is not None:
                pooled = draws_of(tree, model.estimated).pooled
                return misses_a_mode(likelihood, pooled, twins, search)
        return False

    if earlier and not misses_a_twin(earlier.posteriors.get(earlier.check)):
        return earlier
    if saved is None and data is not None and order == 1 and not (draws or earlier):
        saved, notes = _dynare_draws(model, data, is_slow=affordable < _FULL_GRADIENTS)
    if saved is not None:
        sample, unknown = draws_of(saved, model.estimated), saved.attrs.get("unknown_share", 0.0)
        groups = {name: saved[name].to_dataset() for name in _ARVIZ_GROUPS if name in saved}
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=saved.attrs), **groups})
        if misses_a_twin(saved):
            tree.attrs["gates"] = "the draws miss the mode of a twin"
            sample = replace(sample, health=sample.health.biased_by(tree.attrs["gates"]))
    else:
        effort = Effort(draws or 1000, budget=budget, progress=progress)
        label = "simulated data" if data is None else "the data"
        try:
            sample = own = sample_posterior(likelihood, rng, effort, label, None, True, twins)
        except Stopped as stopped:
            note = f"The sampling was stopped before it had any draws. Fix: {_FINISH[stopped.by]}"
            return Finding("prior_posterior", None, {}, {}, (note,), stopped_by=stopped.by)
        tree, unknown = as_tree(sample, likelihood, None, data), unknown_share(own)

    sample = replace(sample, health=sample.health.biased_by(unknown_failure(unknown)))
    count = int(np.clip(_PRIOR_DRAWS * _CHEAP / cost, _FEWEST_PRIOR_DRAWS, _PRIOR_DRAWS))
    finding = _compared(model, sample, tree, count, rng)
    source = f"{sample.periods:,} simulated periods"
    if data is not None:
        source = f"{sample.periods:,} periods of {data.source.rpartition('/')[2]}"
    if saved is not None:
        is_ours = sample.sampler != "metropolis"
        source += ", from the saved estimate" if is_ours else ", from Dynare's draws"
    details = {
        "periods": sample.periods,
        "data": None if data is None else data.source,
        "unknown_share": unknown,
        "reused": saved is not None,
        **finding.details,
    }
    stopped_by = budget.stopped_by if sample.health.failure else None
    if stopped_by:
        details |= {"rough": True, "finish": _FINISH[stopped_by]}
        notes.append(f"This posterior is rough. To finish it, {_FINISH[stopped_by]}")
    notes = [f"On {source}.", *notes, *describe_modes(sample.mode_weights), *finding.notes]
    if budget.stopped_by == StoppedBy.TIME:
        stopped_by = StoppedBy.TIME
    return replace(finding, details=details, notes=tuple(notes), stopped_by=stopped_by)


def _dynare_draws(
    model: Model, data: Observations, is_slow: bool
) -> tuple[xr.DataTree | None, list[str]]:
    """The project's own Metropolis draws, if they are better than ours would be, and a note."""
    if not (model.source and (chains := find_chains(Path(model.source).parent, model))):
        return None, []
    try:
        tree = of_metropolis(chains, model, data)
    except InputError as error:
        return None, [f"The project's Metropolis draws are not used: {error.cause}"]
    health = draws_of(tree, model.estimated).health
    if health.failure and not (is_slow and health.is_usable.all()):
        return None, [f"The project's Metropolis draws are not used: {health.failure}."]
    return tree, []


def _compared(
    model: Model, sample: Draws, tree: xr.DataTree, count: int, rng: np.random.Generator
) -> Finding:
    """Against `count` draws from the prior, which are added to the tree."""
    priors, admits, health = priors_in_force(model), admissible(model), sample.health
    prior = draw_prior(model, count, rng, admits)
    before, effective = weighted(model, prior.values, rng)
    if effective < LEAST_ESS:
        cause = f"the prior's restrictions leave only {effective:.0f} effective draws of it"
        health = health.biased_by(cause)
    shares = PosteriorShares(model, before, sample.pooled, prior.is_cut(model)).of_parameters(
        health
    )
    thinned, entries = sample.pooled[:: -(-len(sample.pooled) // _KEPT_DRAWS)], {}
    for i, name in enumerate(model.estimated):
        conditional = None
        if not health.failure:
            conditional = averaged_conditional_prior(thinned, i, priors[i], admits, rng)
        after, usable = sample.pooled[:, i], health.ess_bulk[i] * health.is_usable[i]
        entry = compared(before[:, i], after, health.failure, conditional, priors[i].cdf, usable)
        # The draws that could not be solved might move the overlap by their whole share.
        if not health.failure and abs(entry["overlap"] - DIFFERENT_BELOW) < prior.unknown_share:
            reason = f"{prior.unknown_share:.1%} of the prior could not be solved"
            entry |= {"updated": None, "reason": reason}
        entries[name] = entry | shares[i]
    if "prior" not in tree.children:
        tree["prior"] = by_name(before[None, :_KEPT_DRAWS], model.estimated)
    mapped = xr.Dataset()
    if prior.rejected_share or prior.unknown_share:
        mapped = map_stability(model, np.median(sample.pooled, axis=0), rng, count / _PRIOR_DRAWS)
        tree["stability"] = mapped
    details = {
        "prior_share_without_solution": prior.rejected_share,
        "prior_share_unknown": prior.unknown_share,
        "causes_of_no_solution": culprits(mapped),
        **sample.summary(),
        **({"reason": health.failure} if health.failure else {}),
    }
    notes = [*_prior_notes(model, prior), *why_draws_fail(mapped)]
    notes += spillover_notes(entries, health.failure)
    trees = {"prior_posterior": tree}
    return Finding("prior_posterior", None, entries, details, tuple(notes), trees)


def _prior_notes(model: Model, prior: PriorDraws) -> list[str]:
    also = ", or breaks a restriction" if model.restrictions else ""
    notes = [f"{prior.rejected_share:.1%} of the prior has no unique stable solution{also}."]
    if prior.unknown_share >= 0.0005:
        notes.append(
            f"At a further {prior.unknown_share:.1%} the solver failed. That part may have a "
            "solution, but is left out of both the prior and the posterior."
        )
    return notes
