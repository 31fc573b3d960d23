"""The search check: descents from many starts, each find verified by its autocovariances."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from bayesid.autodiff.program import interpreter
from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.checks.search.descent import MOST_STEPS, descend
from bayesid.checks.search.starts import starts_for
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import (
    ROUNDING,
    TOLERANCE,
    Comparison,
    EquivalentPoint,
    Judgement,
    Rejection,
    deadline_after,
)
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import (
    SAME_DETERMINACY,
    Ridge,
    assignments,
    describe,
    distant_points,
    ridge_through,
    spread_out,
)
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.errors import InputError, NotApplicable, OutOfTime
from bayesid.model.model import Model
from bayesid.observables.seam import differencing_notes

#: With fewer descents that reach an equivalent point, finding no twin is no evidence.
FEWEST_ARRIVALS = 10
#: Descents run together, at first this many, and then as many as take about so many seconds.
FIRST_BATCH, BATCH_SECONDS = 4, 3.0
#: A descent that ends with larger residuals has stopped at a false minimum.
PROMISING = 1e-6
#: One that ends with smaller residuals is a doubt unless it is verified or refuted.
CONVINCING = 1e-9
#: Finds whose parameters agree to this share of their scale are the same.
SAME = 1e-5
#: After this many twins and failed verifications, a find must move a further parameter to count.
MOST_VERIFIED = 12
#: The finds along ridges that are verified.
MOST_ALONG = 12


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
        Its `details` hold the twins as `equivalent_points`, `distant_points` from all over the
        equivalent set, its `dimension` at the point, the `rejected` finds, the number of `starts`,
        and the `arrivals` at any equivalent point. An `inconclusive` entry has `doubt` where a find
        could be neither verified nor refuted.

    References
    ----------
    Kocięcki and Kolasa (2018), "Global identification of linearized DSGE models", section 5.

    Examples
    --------
    >>> import bayesid
    >>> finding = bayesid.search(bayesid.load("an_schorfheide"), starts=20, random_seed=1)
    >>> print(finding.verdicts["psi1"], finding.details["dimension"])
    not identified 1
    """
    if starts is not None and starts < 1:
        raise InputError(f"a search cannot have {starts} starts.", "give at least one.")
    interpreter()  # compiled once on a new machine, outside the time limit
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    original, model = model, comparable_form(model)
    try:
        comparison = Comparison(model, deadline, missing=model.missing)
        ridge = ridge_through(comparison)
        gap = SpectralGap(comparison)
    except OutOfTime:
        raise NotApplicable(
            f"the search did not get started within {time_limit:g} s.", "allow more time."
        ) from None
    except (PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError) as error:
        raise NotApplicable(
            f"the point's own moments cannot be computed precisely: {error}.",
            "rely on the other checks.",
        ) from error

    finds = Finds(comparison, ridge, gap)
    with contextlib.suppress(OutOfTime), np.errstate(all="ignore"):
        waiting = starts_for(comparison, gap, rng)
        for _ in range((starts or 0) // 50):
            if len(waiting) < (starts or 0):
                waiting = np.vstack([waiting, starts_for(comparison, gap, rng)])
        unfinished = []
        for end, residual in _descents(gap, waiting[:starts], MOST_STEPS):
            finds.starts += 1
            finds.record(end, residual)
            unfinished += [end] * bool(residual >= PROMISING)
        if finds.arrivals < FEWEST_ARRIVALS:  # a weak model's valleys are long and narrow
            for end, residual in _descents(gap, np.array(unfinished), 8 * MOST_STEPS):
                finds.record(end, residual)

    parameters = {name: _verdict(name, ridge, finds) for name in model.estimated}
    details = {
        "dimension": ridge.dimension,
        "equivalent_points": [twin.values for twin in finds.twins],
        "distant_points": finds.distant_points(),
        "rejected": [{"values": r.values, "reason": r.reason} for r in finds.rejected],
        "starts": finds.starts,
        "arrivals": finds.arrivals,
        "missing_data": model.missing is not None,
    }
    other = "other " if finds.twins else ""
    evidence = f"{finds.arrivals} of {finds.starts} starts led to an equivalent point. " + (
        f"Finding no {other}twin is evidence, not proof."
        if finds.arrivals >= FEWEST_ARRIVALS
        else f"That is too few to say that there is no {other}twin."
    )
    notes = (
        *differencing_notes(original),
        *describe(comparison, ridge, finds.twins, finds.rejected),
        evidence,
        SAME_DETERMINACY,
    )
    return Finding("search", "global", parameters, details, notes)


def _descents(gap: SpectralGap, rows: np.ndarray, steps: int) -> Iterator[tuple[np.ndarray, float]]:
    """Where each ends, and its residual there. They run in batches, so that time loses few."""
    done, batch = 0, FIRST_BATCH
    while done < len(rows):
        began = time.monotonic()
        ends, residuals = descend(gap, rows[done:][:batch], steps=steps)
        batch = max(1, int(batch * min(25, BATCH_SECONDS / (time.monotonic() - began + 1e-3))))
        done += len(ends)
        yield from zip(ends, residuals, strict=True)


def _verdict(name: str, ridge: Ridge, finds: Finds) -> VerdictEntry:
    if name in ridge.moving:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    is_moved = any(name in twin.moved for twin in finds.twins)
    doubts = [doubt for doubt in finds.doubts if name in doubt]
    if ridge.is_singular and name in ridge.flat:
        reason = "the moments are flat in it at the point, but no curve of equal moments was found"
        if is_moved:
            return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}
    elif is_moved:
        return {"verdict": Verdict.LOCALLY_IDENTIFIED}
    elif doubts:
        reason = f"a possible twin could be neither verified nor refuted: {assignments(doubts[0])}"
        return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}
    elif finds.arrivals < FEWEST_ARRIVALS:
        reason = f"only {finds.arrivals} of {finds.starts} starts led to an equivalent point"
    else:
        return {"verdict": Verdict.IDENTIFIED, "evidence": Evidence.SEARCHED}
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}


class Finds:
    def __init__(self, comparison: Comparison, ridge: Ridge, gap: SpectralGap) -> None:
        self.comparison, self.gap, self.names = comparison, gap, comparison.model.estimated
        self.starts = 0
        #: The descents that ended at the point, on its ridge or at a twin.
        self.arrivals = 0
        self.twins: list[EquivalentPoint] = []
        self.rejected: list[Rejection] = []
        #: Finds that could be neither verified nor refuted, by the values that differ.
        self.doubts: list[dict[str, float]] = []
        self._seen, self._failed = [gap.with_levels(gap.point)], list[np.ndarray]()
        self._unverified: list[np.ndarray] = []
        # Along the ridge every find is new, so only the other parameters tell finds apart.
        self._telling = np.array([name not in ridge.moving for name in self.names])
        # A twin that rests on a relation among rounded values holds only to their digits.
        self._tolerance = ROUNDING if comparison.is_rounded else TOLERANCE

    def record(self, end: np.ndarray, residual: float) -> None:
        self.arrivals += bool(residual < PROMISING and self._arrives(end, residual))

    def distant_points(self) -> list[dict[str, float]]:
        """The twins, and verified finds from all over the ridges."""
        found: list[Judgement] = []
        rows = np.reshape(self._unverified, (-1, len(self._seen[0])))
        with contextlib.suppress(OutOfTime):
            for i in spread_out(self.comparison, rows[:, : len(self.names)], MOST_ALONG):
                moved = np.abs(rows[i, : len(self.names)] - self.gap.point) > SAME * self.gap.scale
                found.append(self._polish(rows[i], moved | ~self._telling, ROUNDING))
        points = [point for point in found if isinstance(point, EquivalentPoint)]
        return distant_points(self.comparison, self.twins, points)

    def _arrives(self, end: np.ndarray, residual: float) -> bool:
        own, differing = self._seen[0], self._differences(end, self._seen[0])
        is_known = self._is_among(self._seen, end, residual)
        if not is_known and len(self.twins) + len(self._failed) >= MOST_VERIFIED:
            moved = np.any([self._differences(row, own) for row in self._seen], axis=0)
            is_known = not (differing & ~moved).any()
        if is_known:
            if residual < CONVINCING and (not self._telling.all() or len(self.twins) > 3):
                self._unverified.append(end)
            return True
        if self._is_among(self._failed_beside(end), end, residual):
            return False
        if len(self._failed) >= 3 * MOST_VERIFIED and residual > CONVINCING:
            return False
        values = {
            name: float(x)
            for name, x, differs in zip(self.names, end, differing, strict=False)
            if differs
        }
        # Until it is judged, as when time runs out, a convincing find is a doubt.
        is_doubt = residual < CONVINCING and not self._is_a_limit(end)
        if is_doubt:
            self.doubts.append(values)
        if (
            is_doubt
            and sum(not self._differences(end, x).any() for x in self._failed) >= MOST_ALONG
        ):
            return False  # so much of its ridge has failed that the rest stays a doubt
        # Holding what has not moved is quicker, and it gets past the double roots of equal values.
        is_free = self._differences(end, own, 1e-3) | ~self._telling
        found = self._polish(end, is_free, self._tolerance)
        if not isinstance(found, EquivalentPoint) and not is_free.all():
            found = self._polish(end, is_free | True, self._tolerance)
        if is_doubt and found is not None:
            self.doubts.pop()
        if not isinstance(found, EquivalentPoint):
            self._failed.append(end)
            if found is not None and residual < CONVINCING:
                self.rejected.append(found)
            return False
        row = np.concatenate([list(found.values.values()), found.levels[: len(self.gap.levels)]])
        if not self._is_among(self._seen, row, 0.0):
            self._seen.append(row)
            self.twins.append(found)
        return True

    def _failed_beside(self, end: np.ndarray) -> list[np.ndarray]:
        """A failure at one place on a twin's own ridge says nothing of the rest of that ridge."""
        along = np.flatnonzero(~self._telling)
        near = 1e-2 * self.gap.scale[along]
        return [row for row in self._failed if (np.abs(row - end)[along] <= near).all()]

    def _polish(self, row: np.ndarray, is_free: np.ndarray, tolerance: float) -> Judgement:
        start = {p: float(x) for p, x, free in zip(self.names, row, is_free, strict=False) if free}
        near = row[len(self.names) :] if self.gap.levels.size else None
        return self.comparison.polish(
            start, list(start), near=near, tolerance=tolerance, patience=4
        )

    def _is_a_limit(self, end: np.ndarray) -> bool:
        """Whether a value has run off toward infinity, where the gap may fade without closing."""
        values, gap = end[: len(self.names)], self.gap
        is_open = np.isinf(np.where(values > 0, gap.upper, gap.lower))
        return bool((is_open & (np.abs(values) > 1e6 * np.maximum(gap.scale, 1))).any())

    def _is_among(self, rows: list[np.ndarray], end: np.ndarray, residual: float) -> bool:
        """Whether a row is at `end`, or in the same flat valley: no rise lies between them."""
        if any(not self._differences(end, row).any() for row in rows):
            return True
        is_averaged = np.concatenate([self._telling, np.zeros(len(self.gap.levels), dtype=bool)])
        others = np.reshape(rows, (-1, len(end)))
        halfway = np.where(is_averaged, (end + others) / 2, end)
        # A long level valley is a ridge, and its far end is news.
        is_short = [not self._differences(end, row, 1e-2).any() for row in others]
        is_level = np.abs(self.gap(halfway)).max(axis=1) < 10 * residual
        return bool((is_level & (np.array(is_short, dtype=bool) | (residual > CONVINCING))).any())

    def _differences(
        self, first: np.ndarray, second: np.ndarray, share: float = SAME
    ) -> np.ndarray:
        changes = np.abs(first - second)[: len(self.names)]
        return self._telling & (changes > share * self.gap.scale)
