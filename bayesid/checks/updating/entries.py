"""One parameter's draws from the prior against those from the posterior."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesid.checks.updating.distances import overlap_and_divergence

#: Two distributions differ when they share less than this of their mass. Two samples of a few
#: thousand draws from one distribution share about 0.95, and halving a normal's variance 0.83.
DIFFERENT_BELOW = 0.88
#: The overlap that chance takes from a histogram of 25 bins, times the root of the effective draws.
_CHANCE_GAP = 2.0
#: If the prior is right, the data pull a posterior this many sds away 3 times in 1,000.
_CONFLICT_BEYOND = 3.0


def compared(
    before: np.ndarray,
    after: np.ndarray,
    failure: str | None,
    conditional: np.ndarray | None = None,
    rough_cdf: Callable[[np.ndarray], np.ndarray] | None = None,
    effective: float = 0.0,
) -> dict[str, Any]:
    """`failure` is why the posterior cannot be believed, and `conditional` the averaged prior.

    A rough posterior with so many `effective` draws still shows a large update.
    """
    overlap, divergence = overlap_and_divergence(after, before, rough_cdf)
    prior, posterior = _moments(before), _moments(after)
    widths = [x["95%"] - x["5%"] for x in (prior, posterior)]
    entry: dict[str, Any] = {
        "updated": None if failure else overlap < DIFFERENT_BELOW,
        **({"reason": failure} if failure else {}),
        "contraction": float(1 - after.var() / before.var()),
        "relative_width": widths[1] / widths[0] if widths[0] else None,
        "conflict": None if failure else in_conflict(before, after),
        "overlap": overlap,
        "kl": divergence,
        "prior": prior,
        "posterior": posterior,
    }
    if failure and effective and overlap < DIFFERENT_BELOW - _CHANCE_GAP / np.sqrt(effective):
        entry |= {"updated": True, "conflict": in_conflict(before, after)}
    if conditional is not None:
        shared, _ = overlap_and_divergence(after, conditional)
        matches = {
            "overlap": shared,
            "matches_posterior": None if failure else shared >= DIFFERENT_BELOW,
        }
        entry["conditional_prior"] = _moments(conditional) | matches
    return entry


def in_conflict(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the data pull the posterior further than the prior thought possible.

    On the scale `u` on which the prior is a standard normal, the posterior mean of `u` varies
    over the prior's samples with variance `1 - E Var(u | y)`. This is the normal case of Evans and
    Moshonov's (2006) check. Like theirs, it finds no conflict where the prior's density is high,
    as at the end of a uniform prior.
    """
    ordered, count = np.sort(before), len(before)
    ranks = np.searchsorted(ordered, after, "left") + np.searchsorted(ordered, after, "right")
    u = special.ndtri(np.clip(ranks, 1, 2 * count - 1) / (2 * count))
    # Where little was learned, the difference of the variances is mostly Monte Carlo error.
    if abs(u.mean()) < _CONFLICT_BEYOND * np.sqrt(max(1 - u.var(), 0.25)):
        return False
    low, middle, high = np.quantile(before, [0.25, 0.5, 0.75])
    there, at_centre = (
        np.mean(np.abs(before - x) <= (high - low) / 10) for x in (np.median(after), middle)
    )
    return bool(there < at_centre / 4)


def spillover_notes(entries: Mapping[str, Mapping[str, Any]], failure: str | None) -> list[str]:
    """What stands out in the entries: conflicts with the data, and updating that spilled over."""
    if failure:
        return [f"The figures cannot be trusted, since {failure}.", *_conflict_notes(entries)]
    spilled = [
        name
        for name, entry in entries.items()
        if entry["updated"] and entry.get("conditional_prior", {}).get("matches_posterior")
    ]
    note = (
        f"The updating of {', '.join(spilled)} spilled over from other parameters: the "
        "posterior is just the conditional prior."
    )
    return [*_conflict_notes(entries), *([note] if spilled else [])]


def _conflict_notes(entries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    cases = [
        f"{name} (posterior median {entry['posterior']['median']:.3g}, where 90% of the prior "
        f"lies from {entry['prior']['5%']:.3g} to {entry['prior']['95%']:.3g})"
        for name, entry in entries.items()
        if entry["conflict"]
    ]
    note = (
        f"Prior and data conflict for {', '.join(cases)}. Such an estimate is a compromise "
        "between the two: check the prior, the data's units and the model."
    )
    return [note] if cases else []


def _moments(draws: np.ndarray) -> dict[str, float]:
    figures = draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.5, 0.95])
    return dict(zip(("mean", "sd", "5%", "median", "95%"), map(float, figures), strict=True))
