"""One parameter's draws from the prior against those from the posterior."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesid.checks.updating.distances import overlap_and_divergence

#: Two distributions differ when they share less than this of their mass. Two samples of a few
#: thousand draws from one distribution share about 0.95, and halving a normal's variance 0.83.
DIFFERENT_BELOW = 0.88


def compared(
    before: np.ndarray,
    after: np.ndarray,
    failure: str | None,
    conditional: np.ndarray | None = None,
    rough_cdf: Callable[[np.ndarray], np.ndarray] | None = None,
) -> dict[str, Any]:
    """`failure` is why the posterior cannot be believed, and `conditional` the averaged prior."""
    overlap, divergence = overlap_and_divergence(after, before, rough_cdf)
    entry: dict[str, Any] = {
        "updated": None if failure else overlap < DIFFERENT_BELOW,
        **({"reason": failure} if failure else {}),
        "contraction": float(1 - after.var() / before.var()),
        "overlap": overlap,
        "kl": divergence,
        "prior": _moments(before),
        "posterior": _moments(after),
    }
    if conditional is not None:
        shared, _ = overlap_and_divergence(after, conditional)
        matches = {
            "overlap": shared,
            "matches_posterior": None if failure else shared >= DIFFERENT_BELOW,
        }
        entry["conditional_prior"] = _moments(conditional) | matches
    return entry


def spillover_notes(entries: Mapping[str, Mapping[str, Any]], failure: str | None) -> list[str]:
    if failure:
        return [f"The figures cannot be trusted, since {failure}."]
    spilled = [
        name
        for name, entry in entries.items()
        if entry["updated"] and entry.get("conditional_prior", {}).get("matches_posterior")
    ]
    note = (
        f"The updating of {', '.join(spilled)} spilled over from other parameters: the "
        "posterior is just the conditional prior."
    )
    return [note] if spilled else []


def _moments(draws: np.ndarray) -> dict[str, float]:
    return {"mean": float(draws.mean()), "sd": float(draws.std())}
