"""The search check: descents from many starts, each find verified by its autocovariances."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.checks.search.starts import starts_for
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import EquivalentPoint, Judgement, Rejection
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import (
    SAME_DETERMINACY,
    assignments,
    describe,
    distant_points,
    spread_out,
)
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.equivalence.store import verified
from bayesid.equivalence.verifier import Verifier
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import has_equations, is_costly
from bayesid.model.size import is_very_large
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import MOST_STEPS, cost, largest, least_squares
from bayesid.observables.seam import differencing_notes
from bayesid.support.formats import percent

#: With fewer descents that reach an equivalent point, finding no twin is no evidence.
FEWEST_ARRIVALS = 10
#: The descents that run together hold about this many parameters, which bounds their memory.
BATCH = 600
#: The starts, times the variables' square and the solutions in a step. That is about a minute.
WORK = 1.2e7
#: A very large model's search ends after so many starts, if too few of them arrive to be evidence.
TRIAL_STARTS = 6
#: The effort of each descent, and of the second try that the lowest get if too few have arrived.
BRISK, PATIENT = {"patience": 4, "progress": 0.1}, {"steps": 8 * MOST_STEPS, "corrections": 4}
#: A descent has stopped at a false minimum if its residuals are this many tolerances or more.
PROMISING = 1e3
#: After this many twins and failed verifications, a find must move a further parameter to count.
MOST_VERIFIED = 12
#: The finds along ridges that are verified.
MOST_ALONG = 12
#: The confidence of the bound on the share of starts that would lead to something new.
CONFIDENCE = 0.95


class SearchEntry(VerdictEntry):
    #: Whether it differs at a verified equivalent point away from the point's own ridge.
    twin: bool
    #: Whether it moves along a ridge through the point. None if that is not known.
    ridge: bool | None


def search(
    model: Model,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
) -> Finding:
    """Look for other parameter values that give the observables the point's distribution.

    What it finds is verified by its means and autocovariances. `identified` means only that no
    start led to a point at which the parameter differs: evidence, not proof.

    Parameters
    ----------
    model : Model
    starts : int, optional
        The number of descents. By default from 20 for a large model to 500 for a small one.
    time_limit : float, optional
        Seconds, after which no more descents are made. By default there is none.
    random_seed : int, optional

    Returns
    -------
    Finding
        Each entry says whether a `twin` moves the parameter, and whether a `ridge` through the
        point does. An `inconclusive` one has `doubt` where a find could be neither verified nor
        refuted. The `details` hold the twins as `equivalent_points`, `distant_points` from all
        over the equivalent set, its `dimension` at the point, the `rejected` finds, the number of
        `starts`, and the `arrivals` at any equivalent point. With 95% confidence, at most the
        `unseen_share` of such starts would lead to an equivalent point that was not found.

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
    budget, finds = Budget(time_limit=time_limit), None
    names = comparable_form(model).estimated
    with budget.until_stopped(), np.errstate(all="ignore"):
        try:
            finds = Finds(Verifier(model, budget))
        except (np.linalg.LinAlgError, PrecisionLost) as error:
            raise NotApplicable(
                f"the point's own moments cannot be computed precisely: {error}.",
                "rely on the other checks.",
            ) from error
        finds.search(starts, np.random.default_rng(random_seed))
    if finds is None:
        reason = f"it ran out of {budget.stopped_by} before the first start"
        entry = {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "twin": False, "ridge": None}
        return Finding(
            "search", "global", dict.fromkeys(names, entry), stopped_by=budget.stopped_by
        )

    distant, sees_gaps = finds.distant_points(), finds.verifier.model.missing is not None
    details: dict[str, Any] = {
        "dimension": finds.ridge.dimension,
        "equivalent_points": [twin.values for twin in finds.twins],
        "distant_points": [point.values for point in distant],
        "rejected": [{"values": r.values, "reason": r.reason} for r in finds.rejected],
        "starts": finds.starts,
        "arrivals": finds.arrivals,
        "unseen_share": unseen_share(finds.discoveries, finds.starts),
        "effort": round(finds.effort),
        "missing_data": sees_gaps,
    }
    other = "other " if finds.twins else ""
    evidence = f"{finds.arrivals} of {finds.starts} starts led to an equivalent point. " + (
        f"Finding no {other}twin is evidence, not proof: with {CONFIDENCE:.0%} confidence, at most "
        f"{percent(details['unseen_share'])} of such starts would lead to one."
        if finds.arrivals >= FEWEST_ARRIVALS
        else f"That is too few to say that there is no {other}twin."
    )
    notes = (
        *differencing_notes(model),
        *describe(finds.verifier, finds.ridge, finds.twins, finds.rejected),
        evidence,
        SAME_DETERMINACY,
    )
    parameters = {name: _entry(name, finds, sees_gaps or not model.missing) for name in names}
    return Finding(
        "search",
        "global",
        parameters,
        details,
        notes,
        stopped_by=budget.stopped_by,
        equivalents=verified(dict.fromkeys([*finds.twins, *distant]), "search"),
    )


def unseen_share(discoveries: int, starts: int) -> float:
    """An upper confidence bound on the chance that one more start leads to something new.

    That chance only falls as the search goes on. So the starts that found something new, and not
    a recurrence, are at least as many as the successes in binomial trials with its final value.
    This is Clopper and Pearson's bound for those.
    """
    if discoveries >= starts:
        return 1.0
    return float(special.betaincinv(discoveries + 1, starts - discoveries, CONFIDENCE))


def _entry(name: str, finds: "Finds", is_for_the_sample: bool) -> SearchEntry:
    """Complete data can rule out a ridge that a sample with gaps leaves."""
    ridge, is_moved = finds.ridge, any(name in twin.moved for twin in finds.twins)
    is_flat = ridge.is_singular and name in ridge.flat
    entry: SearchEntry = {"verdict": Verdict.INCONCLUSIVE, "twin": is_moved, "ridge": None}
    if name in ridge.moving:
        return {**entry, "verdict": Verdict.NOT_IDENTIFIED, "ridge": True}
    if is_for_the_sample and not is_flat:
        entry["ridge"] = False
    doubts = [doubt for doubt in finds.doubts if name in doubt]
    if is_flat:
        reason = "the moments are flat in it at the point, but no curve of equal moments was found"
    elif is_moved and is_for_the_sample:
        return {**entry, "verdict": Verdict.LOCALLY_IDENTIFIED}
    elif is_moved:
        reason = "it differs at a twin, and the missing values may also let it move near the point"
    elif doubts:
        reason = f"a possible twin could be neither verified nor refuted: {assignments(doubts[0])}"
        return {**entry, "reason": reason, "doubt": True}
    elif finds.arrivals < FEWEST_ARRIVALS:
        reason = f"only {finds.arrivals} of {finds.starts} starts led to an equivalent point"
    else:
        return {**entry, "verdict": Verdict.IDENTIFIED, "evidence": Evidence.SEARCHED}
    return {**entry, "reason": reason, "doubt": True} if is_moved else {**entry, "reason": reason}


class Finds:
    """Where the descents have ended. Whenever `search` is stopped, it holds those so far."""

    def __init__(self, verifier: Verifier) -> None:
        self.verifier, self.ridge, self.names = verifier, verifier.ridge, verifier.model.estimated
        verifier.moving |= {*self.ridge.moving}
        self.gap = gap = SpectralGap(verifier.model, verifier.budget.part(math.inf))
        #: The descents, those that ended at any equivalent point, and those that met a new one.
        self.starts = self.arrivals = self.discoveries = 0
        self.twins: list[EquivalentPoint] = []
        self.rejected: list[Rejection] = []
        #: Finds that could be neither verified nor refuted, by the values that differ.
        self.doubts: list[dict[str, float]] = []
        self._seen, self._failed = [gap.with_levels(gap.point)], list[np.ndarray]()
        self._unverified: list[np.ndarray] = []
        # Along the ridge every find is new, so only the other parameters tell finds apart.
        self._telling = np.array([name not in self.ridge.moving for name in self.names])
        #: Finds whose parameters agree to this share of their scale are the same.
        self._same = 100 * gap.step

    @property
    def effort(self) -> float:
        """In the verifier's steps, of about a millisecond. The gap's are evaluations."""
        equations, evaluations = self.verifier.model.equations, self.gap.budget.spent
        each = (len(equations.variables) + len(self.gap.levels)) ** 2 / 800 + 0.02
        each = each if has_equations(equations) else 2
        return self.verifier.budget.spent + evaluations * (each - 1)

    def search(self, count: int | None, rng: np.random.Generator) -> None:
        model, gap = self.verifier.model, self.gap
        starts = starts_for(model, gap, rng)
        for _ in range((count or 0) // 50):
            if len(starts) < (count or 0):
                starts = np.vstack([starts, starts_for(model, gap, rng)])
        work = len(model.equations.variables) ** 2 * (len(self.names) + 6)
        starts = starts[: count or max(2 * FEWEST_ARRIVALS, int(WORK / work))]
        if not count and is_very_large(model):
            self._descend(starts[:TRIAL_STARTS], BRISK, are_new=True)
            starts = starts[TRIAL_STARTS:] if 2 * self.arrivals >= TRIAL_STARTS else starts[:0]
        unfinished = self._descend(starts, BRISK, are_new=True)
        # A weak model's valleys are long and narrow.
        if self.arrivals < FEWEST_ARRIVALS and (count or work < WORK / 200):
            lowest = np.argsort(cost(gap(unfinished)))[: count or BATCH // len(self.names)]
            self._descend(unfinished[lowest], PATIENT, are_new=False)

    def _descend(self, rows: np.ndarray, effort: dict[str, Any], are_new: bool) -> np.ndarray:
        """Record where each descent ends, and give the ends that are no equivalent points."""
        unfinished, size = [rows[:0]], max(1, BATCH // len(self.names))
        for first in range(0, len(rows), size):
            ends, gaps = least_squares(self.gap, rows[first : first + size], **effort)
            residuals = largest(gaps) / self.gap.tolerance
            for end, residual in zip(ends, residuals, strict=True):
                known = len(self.twins) + len(self.doubts)
                self.arrivals += bool(residual < PROMISING and self._arrives(end, residual))
                self.starts += are_new
                self.discoveries += len(self.twins) + len(self.doubts) > known
            unfinished.append(ends[residuals >= PROMISING])
        return np.vstack(unfinished)

    def distant_points(self) -> list[EquivalentPoint]:
        """The twins, and verified finds from all over the ridges."""
        found: list[Judgement] = []
        rows, gap = np.reshape(self._unverified, (-1, len(self._seen[0]))), self.gap
        with self.verifier.budget.until_stopped():
            count = MOST_ALONG // 3 if is_costly(self.verifier.model.equations) else MOST_ALONG
            for i in spread_out(gap.point, gap.scale, gap.parameters(rows), count):
                is_free = self._differences(rows[i], self._seen[0]) | ~self._telling
                found.append(self._polish(rows[i], is_free, roughly=True))
        points = [point for point in found if isinstance(point, EquivalentPoint)]
        return distant_points(self.verifier, self.twins, points)

    def _arrives(self, end: np.ndarray, residual: float) -> bool:
        """`residual` is the largest, in tolerances. Below 1 the find is convincing."""
        own, differing = self._seen[0], self._differences(end, self._seen[0])
        is_known = self._is_among(self._seen, end, residual)
        if not is_known and len(self.twins) + len(self._failed) >= MOST_VERIFIED:
            moved = np.any([self._differences(row, own) for row in self._seen], axis=0)
            is_known = not (differing & ~moved).any()
            self.discoveries += is_known and not self._is_among(self._unverified, end, residual)
        if is_known:
            if residual < 1 and (not self._telling.all() or len(self.twins) > 3):
                self._unverified.append(end)
            return True
        if self._is_among(self._failed_beside(end), end, residual):
            return False
        if len(self._failed) >= 3 * MOST_VERIFIED and residual > 1:
            return False
        values = {
            name: float(x)
            for name, x, differs in zip(self.names, end, differing, strict=False)
            if differs
        }
        # Until it is judged, a convincing find is a doubt. Toward infinity a gap can merely fade.
        is_doubt = residual < 1 and not self.gap.is_far(end).any()
        if is_doubt:
            self.doubts.append(values)
        failures = sum(not self._differences(end, row).any() for row in self._failed)
        if is_doubt and failures >= MOST_ALONG:
            return False  # so much of its ridge has failed that the rest stays a doubt
        # Holding what has not moved is quicker, and it gets past the double roots of equal values.
        is_free = self._differences(end, own, 1e-3) | ~self._telling
        found = self._polish(end, is_free)
        if not isinstance(found, EquivalentPoint) and not is_free.all():
            found = self._polish(end, is_free | True)
        if is_doubt and found is not None:
            self.doubts.pop()
        if not isinstance(found, EquivalentPoint):
            self._failed.append(end)
            if found is not None and residual < 1:
                self.rejected.append(found)
            return False
        row = self.gap.row(np.array([*found.values.values()]), found.levels)
        if not self._is_among(self._seen, row, 0.0):
            self._seen.append(row)
            self.twins.append(found)
        return True

    def _failed_beside(self, end: np.ndarray) -> list[np.ndarray]:
        """A failure at one place on a twin's own ridge says nothing of the rest of that ridge."""
        along = np.flatnonzero(~self._telling)
        near = 1e-2 * self.gap.scale[along]
        return [row for row in self._failed if (np.abs(row - end)[along] <= near).all()]

    def _polish(self, row: np.ndarray, is_free: np.ndarray, roughly: bool = False) -> Judgement:
        start = {p: float(x) for p, x, free in zip(self.names, row, is_free, strict=False) if free}
        near = row[len(self.names) :] if self.gap.levels.size else None
        return self.verifier.polish(start, near, roughly)

    def _is_among(self, rows: list[np.ndarray], end: np.ndarray, residual: float) -> bool:
        """Whether a row is at `end`, or in the same flat valley: no rise lies between them."""
        if any(not self._differences(end, row).any() for row in rows):
            return True
        is_averaged = np.concatenate([self._telling, np.zeros(len(self.gap.levels), dtype=bool)])
        others = np.reshape(rows, (-1, len(end)))
        halfway = np.where(is_averaged, (end + others) / 2, end)
        # A long level valley is a ridge, and its far end is news.
        is_short = [not self._differences(end, row, 1e-2).any() for row in others]
        is_level = largest(self.gap(halfway)) < 10 * residual * self.gap.tolerance
        return bool((is_level & (np.array(is_short, dtype=bool) | (residual > 1))).any())

    def _differences(self, first: np.ndarray, second: np.ndarray, share: float = 0.0) -> np.ndarray:
        changes = np.abs(first - second)[: len(self.names)]
        return self._telling & (changes > max(share, self._same) * self.gap.scale)
