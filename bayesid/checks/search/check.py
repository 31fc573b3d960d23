"""The search check: descents from many starts, each find verified by its autocovariances."""

import contextlib
import time
from typing import Any

import numpy as np

from bayesid.autodiff.program import interpreter
from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.search.descent import descend
from bayesid.checks.search.tally import Tally
from bayesid.equivalence.admissible import require_stationary_point
from bayesid.equivalence.comparison import Comparison, deadline_after
from bayesid.equivalence.draws import scattered
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import Ridge, ridge_through
from bayesid.equivalence.sentences import describe
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.errors import InputError, NotApplicable, OutOfTime
from bayesid.model.model import Model

#: With fewer descents that reach an equivalent point, finding no twin is no evidence.
FEWEST_ARRIVALS = 10
#: The most draws that are made for each start that is wanted.
PATIENCE = 50
#: Descents run together, at first this many, and then as many as take about so many seconds.
FIRST_BATCH, BATCH_SECONDS = 4, 3.0


def search(
    model: Model, *, starts: int = 100, time_limit: float = 60.0, random_seed: int | None = None
) -> Finding:
    """Look for other parameter values that give the observables the point's distribution.

    What it finds is verified by its means and autocovariances. `identified` means only that no
    start led to a point at which the parameter differs: evidence, not proof.

    Parameters
    ----------
    model : Model
    starts : int
        The number of descents, from admissible points near and far.
    time_limit : float
        Seconds, after which no more descents are made.
    random_seed : int, optional

    Returns
    -------
    Finding
        Its `details` hold the twins as `equivalent_points`, the `dimension` of the equivalent set
        at the point, the number of `starts`, and the `arrivals` at any equivalent point.

    References
    ----------
    Kocięcki and Kolasa (2018), "Global identification of linearized DSGE models", section 5.
    """
    if starts < 1:
        raise InputError(f"a search cannot have {starts} starts.", "give at least one.")
    interpreter()  # compiled once on a new machine, outside the time limit
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    require_stationary_point(model)
    try:
        comparison = Comparison(model, deadline)
        ridge = ridge_through(comparison, rng)
        gap = SpectralGap(model, comparison.scale, deadline)
    except OutOfTime:
        raise NotApplicable(
            f"the search did not get started within {time_limit:g} s.", "allow more time."
        ) from None
    except (PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError) as error:
        raise NotApplicable(
            f"the model is too close to a degenerate one at this point: {error}.",
            "move the point a little with --set.",
        ) from error

    tally, batch = Tally(comparison, ridge, gap), FIRST_BATCH
    with contextlib.suppress(OutOfTime), np.errstate(all="ignore"):
        waiting = _admissible_starts(comparison, gap, starts, rng)
        while tally.starts < len(waiting):
            began = time.monotonic()
            ends, residuals = descend(gap, waiting[tally.starts :][:batch])
            batch = max(1, int(batch * min(25, BATCH_SECONDS / (time.monotonic() - began + 1e-3))))
            for end, residual in zip(ends, residuals, strict=True):
                tally.record(end, residual)

    parameters = {name: _verdict(name, model, ridge, tally) for name in model.estimated}
    details = {
        "dimension": ridge.dimension,
        "equivalent_points": tally.twins,
        "starts": tally.starts,
        "arrivals": tally.arrivals,
    }
    evidence = (
        f"{tally.arrivals} of {tally.starts} starts led to an equivalent point. Finding no "
        f"{'other ' * bool(tally.twins)}twin is evidence, not proof."
    )
    notes = (*describe(model, ridge, tally.twins), evidence)
    return Finding("search", "global", parameters, details, notes)


def _admissible_starts(
    comparison: Comparison, gap: SpectralGap, count: int, rng: np.random.Generator
) -> np.ndarray:
    starts = np.empty((0, len(gap.point)))
    for _ in range(PATIENCE):
        draws = scattered(comparison.model, comparison.scale, count, rng)
        starts = np.vstack([starts, draws[np.isfinite(gap(draws)[:, 0])]])
        if len(starts) >= count:
            break
    return starts[:count]


def _verdict(name: str, model: Model, ridge: Ridge, tally: Tally) -> dict[str, Any]:
    if name in ridge.moving:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if ridge.is_singular and name in ridge.flat:
        reason = "the moments are flat in it at the point, but no curve of equal moments was found"
    elif any(twin[name] != model.point[name] for twin in tally.twins):
        return {"verdict": Verdict.LOCALLY_IDENTIFIED}
    elif tally.arrivals < FEWEST_ARRIVALS:
        reason = f"only {tally.arrivals} of {tally.starts} starts led to an equivalent point"
    else:
        return {"verdict": Verdict.IDENTIFIED}
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}
