"""The search check: descents from many starts, each find verified by its autocovariances."""

import contextlib
import time

import numpy as np

from bayesid.autodiff.program import interpreter
from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.checks.search.descent import descend
from bayesid.checks.search.starts import starts_for
from bayesid.checks.search.tally import Tally
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import Comparison, deadline_after
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import Ridge, ridge_through
from bayesid.equivalence.sentences import describe, listed
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.errors import InputError, NotApplicable, OutOfTime
from bayesid.model.model import Model
from bayesid.solution.stationary_form import differencing_notes

#: With fewer descents that reach an equivalent point, finding no twin is no evidence.
FEWEST_ARRIVALS = 10
#: Descents run together, at first this many, and then as many as take about so many seconds.
FIRST_BATCH, BATCH_SECONDS = 4, 3.0


def search(
    model: Model,
    *,
    starts: int | None = None,
    time_limit: float = 60.0,
    random_seed: int | None = None,
) -> Finding:
    """Look for other parameter values that give the observables the point's distribution.

    What it finds is verified by its means and autocovariances. `identified` means only that no
    start led to a point at which the parameter differs: evidence, not proof.

    Parameters
    ----------
    model : Model
    starts : int, optional
        The number of descents. By default from about 120 for a large model to 500 for a small one.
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
    if starts is not None and starts < 1:
        raise InputError(f"a search cannot have {starts} starts.", "give at least one.")
    interpreter()  # compiled once on a new machine, outside the time limit
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    original, model = model, comparable_form(model)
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
        waiting = starts_for(comparison, gap, rng)
        for _ in range((starts or 0) // 50):
            if len(waiting) < (starts or 0):
                waiting = np.vstack([waiting, starts_for(comparison, gap, rng)])
        waiting = waiting[:starts]
        while tally.starts < len(waiting):
            began = time.monotonic()
            ends, residuals = descend(gap, waiting[tally.starts :][:batch])
            batch = max(1, int(batch * min(25, BATCH_SECONDS / (time.monotonic() - began + 1e-3))))
            for end, residual in zip(ends, residuals, strict=True):
                tally.record(end, residual)

    parameters = {name: _verdict(name, ridge, tally) for name in model.estimated}
    details = {
        "dimension": ridge.dimension,
        "equivalent_points": [twin.values for twin in tally.twins],
        "distant_points": tally.distant_points(),
        "rejected": [{"values": r.values, "reason": r.reason} for r in tally.rejected],
        "starts": tally.starts,
        "arrivals": tally.arrivals,
    }
    other = "other " if tally.twins else ""
    evidence = (
        f"{tally.arrivals} of {tally.starts} starts led to an equivalent point. Finding no "
        f"{other}twin is evidence, not proof."
    )
    notes = (
        *differencing_notes(original),
        *describe(comparison, ridge, tally.twins, tally.rejected),
        evidence,
    )
    return Finding("search", "global", parameters, details, notes)


def _verdict(name: str, ridge: Ridge, tally: Tally) -> VerdictEntry:
    if name in ridge.moving:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    is_moved = any(name in twin.moved for twin in tally.twins)
    doubts = [doubt for doubt in tally.doubts if name in doubt]
    if ridge.is_singular and name in ridge.flat:
        reason = "the moments are flat in it at the point, but no curve of equal moments was found"
        if is_moved:
            return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}
    elif is_moved:
        return {"verdict": Verdict.LOCALLY_IDENTIFIED}
    elif doubts:
        reason = f"a possible twin could be neither verified nor refuted: {listed(doubts[0])}"
        return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}
    elif tally.arrivals < FEWEST_ARRIVALS:
        reason = f"only {tally.arrivals} of {tally.starts} starts led to an equivalent point"
    else:
        return {"verdict": Verdict.IDENTIFIED, "evidence": Evidence.SEARCHED}
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}
