"""The derivatives of the posterior means by the priors' means, from the draws at hand."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesid.checks.finding import Finding
from bayesid.checks.prior_sensitivity.scores import score
from bayesid.checks.prior_share import NormalScores
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.observables.prior_draws import priors_in_force
from bayesid.support.formats import listed

_BATCHES_A_CHAIN = 10
#: A prior is named in the notes if it moves an estimate by this many posterior sds.
_NOTABLE, _MOST_NAMED = 0.5, 6
#: ArviZ's own step.
_POWERS = (0.99, 1.01)


def prior_sensitivity(model: Model, posterior: Finding, order: int = 1) -> Finding:
    """Tell how much of a change in each prior's mean passes into each posterior mean.

    With `m` a prior's mean, and its sd and bounds held,

        ∂E[θi | y] / ∂m = Cov(θi, ∂ log p(θ) / ∂m | y).

    Nothing is sampled. The errors are from the means of batches of consecutive draws.

    Parameters
    ----------
    model : Model
    posterior : Finding
        That of `prior_posterior` on the same model.
    order : {1, 2, 3}
        That posterior's. Any will do, since only its draws are used.

    Returns
    -------
    Finding
        It gives no verdicts.

    References
    ----------
    Müller (2012), Measuring prior sensitivity and prior informativeness in large Bayesian models.
    Kallioinen, Paananen, Bürkner and Vehtari (2024), Detecting and diagnosing prior and likelihood
    sensitivity with power-scaling.
    """
    tree, names = posterior.posteriors[posterior.check], model.estimated
    for group in ("log_prior", "log_likelihood"):
        if group not in tree.children:
            raise NotApplicable(f"the posterior has no group `{group}`.", "sample it again.")
    priors, without_priors = priors_in_force(model), replace(model, priors={})
    draws = np.stack([tree["posterior"].dataset[name].values for name in names], axis=2)
    scores, left_out = np.zeros(draws.shape), {}
    for j, name in enumerate(names):
        try:
            scores[:, :, j] = score(priors[j], draws[:, :, j], without_priors.support(name))
        except NotApplicable as error:
            left_out[name] = error.cause.removesuffix(".")
    slopes, errors = _covariances(draws, scores)
    scales = np.array([NormalScores.of_parameter(model, name).scale for name in names])
    sds = draws.std(axis=(0, 1))
    in_sds = slopes * scales / np.where(sds > 0, sds, np.inf)[:, None]
    powers = {group: _power_scaling(tree, group, draws) for group in ("prior", "likelihood")}

    def by_prior(row: np.ndarray) -> dict[str, float | None]:
        return {p: None if p in left_out else float(x) for p, x in zip(names, row, strict=True)}

    failure, entries = posterior.details.get("reason"), {}
    for i, name in enumerate(names):
        reason = failure or left_out.get(name)
        entries[name] = {
            "by_prior_mean": by_prior(slopes[i]),
            "by_prior_mean_error": by_prior(errors[i]),
            "in_sds": by_prior(in_sds[i]),
            "pass_through": by_prior(slopes[i])[name],
            "power_scaling": {group: float(x[i]) for group, x in powers.items()},
            "reliable": not failure,
            **({"reason": reason} if reason else {}),
        }
    details = {
        "periods": posterior.details["periods"],
        "data": posterior.details["data"],
        "prior_scales": dict(zip(names, scales.tolist(), strict=True)),
        "left_out": left_out,
    }
    still = [p for j, p in enumerate(names) if p not in left_out and not scores[:, :, j].any()]
    notes = [f"The figures cannot be trusted, since {failure}."] if failure else _notable(entries)
    notes += [f"Nothing is given for {name}: {why}." for name, why in left_out.items()]
    if still:
        notes.append(
            f"Moving the uniform prior of {listed(still)} changes nothing: the posterior keeps "
            "clear of the ends that would move."
        )
    return Finding("prior_sensitivity", None, entries, details, tuple(notes))


def stands_out(entry: Mapping[str, Any], prior: str, least: float) -> bool:
    """Whether that prior moves the estimate by `least` sds, and by more than chance would."""
    slope, error = entry["by_prior_mean"][prior], entry["by_prior_mean_error"][prior]
    return slope is not None and abs(slope) > 3 * error and abs(entry["in_sds"][prior]) >= least


def _covariances(draws: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each column of `draws` with each of `scores`, and their standard errors."""
    left, right = (x - x.mean(axis=(0, 1)) for x in (draws, scores))
    batches = np.array_split(np.arange(draws.shape[1]), min(_BATCHES_A_CHAIN, draws.shape[1]))
    means = np.concatenate([left[:, b].mT @ right[:, b] / len(b) for b in batches])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def _power_scaling(tree: xr.DataTree, group: str, draws: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    terms = tree[f"log_{group}"].data_vars.values()
    total = sum(term.values.reshape(*draws.shape[:2], -1).sum(axis=2) for term in terms)
    if not np.ptp(total) > 1e-9:  # a power of a flat density is the same density
        return np.zeros(draws.shape[2])
    logs = [array_stats.power_scale_lw(total - np.mean(total), x, axis=(0, 1)) for x in _POWERS]
    lower, upper = (special.softmax(x) for x in logs)
    columns = np.moveaxis(draws, 2, 0)
    return np.array([array_stats.power_scale_sense(x, lower, upper, *_POWERS) for x in columns])


def _notable(entries: dict[str, dict[str, Any]]) -> list[str]:
    """The largest effects of one parameter's prior on another's estimate."""
    found = [
        (entry["in_sds"][prior], prior, name)
        for name, entry in entries.items()
        for prior in entries
        if prior != name and stands_out(entry, prior, _NOTABLE)
    ]
    found.sort(key=lambda effect: -abs(effect[0]))
    texts = [f"that of {prior} moves {name} by {x:+.1f}" for x, prior, name in found[:_MOST_NAMED]]
    more = f", and {len(found) - len(texts)} more" if len(found) > len(texts) else ""
    note = (
        "Priors also move other parameters' estimates. In posterior sds, when a prior's mean "
        f"rises by its spread: {listed(texts)}{more}."
    )
    return [note] if found else []
