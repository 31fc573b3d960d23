"""From the posteriors at the top of the ladder to a verdict for each parameter.

Between samples of `T1` and `T2` periods, the rate is `log(var1 / var2) / log(T2 / T1)`. It tends
to 1 for an identified parameter, and to 0 for any other (Koop, Pesaran and Smith, 2013).
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from enum import Enum, auto
from typing import Any, NotRequired

import numpy as np

from bayesid.checks.finding import Finding, Verdict, VerdictEntry
from bayesid.checks.learning.climbing import Climb, top_failure
from bayesid.numerics.budget import StoppedBy
from bayesid.posterior.convergence import OPTIMISATION, Draws, log_variance_error
from bayesid.support.formats import listed

#: The whole interval must lie above the first for `identified`, below the second for the opposite.
LEARNING, STALLED = 0.8, 0.3
#: A 95% interval for Monte Carlo error.
_STANDARD_ERRORS = 1.96


class Movement(Enum):
    """What a quantity does along the ridges of equal likelihood."""

    NONE = auto()
    CLEAR = auto()
    #: By more than rounding, but by too little for the posterior to show.
    FAINT = auto()
    #: It moves, but not near the point, as beyond the corner of `min(a, b)`.
    AFAR = auto()
    #: It may move along a ridge that could be neither shown nor ruled out.
    UNKNOWN = auto()


class RateEntry(VerdictEntry):
    """A parameter's or a function's entry in the JSON. The lists have an item for each rung."""

    sizes: list[int]
    precision: list[float]
    #: The Monte Carlo standard error of the log of each precision.
    log_precision_error: list[float]
    #: Between the top two rungs, with its 95% interval.
    rate: float
    rate_interval: list[float]
    #: A function's value at the point.
    value: NotRequired[float]
    #: The sd of the prior along the equivalent set, at which the posterior's ends up.
    floor: NotRequired[float]
    #: The same figures for the mixture of the point's mode and its twins'.
    sizes_across_modes: NotRequired[list[int]]
    precision_across_modes: NotRequired[list[float]]
    rate_across_modes: NotRequired[float]


type Entries = dict[str, RateEntry]


@dataclass(frozen=True)
class Rate:
    """The slope of log precision on log T, and its interval, for each parameter."""

    slope: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def between(
        cls, shorter: np.ndarray, longer: np.ndarray, growth: float, paired: bool
    ) -> "Rate":
        """From draws that are chain by draw by parameter.

        `paired` ones are independent, but each shares its random numbers with one of the others.
        """
        with np.errstate(all="ignore"):
            slope = np.log(shorter.var(axis=(0, 1)) / longer.var(axis=(0, 1))) / np.log(growth)
            if paired:
                first, second = ((x[0] - x[0].mean(0)) / x[0].std(0) for x in (shorter, longer))
                error = (first**2 - second**2).std(axis=0) / np.sqrt(len(first))
            else:
                error = np.hypot(log_variance_error(shorter), log_variance_error(longer))
        error /= np.log(growth)
        return cls(slope, slope - _STANDARD_ERRORS * error, slope + _STANDARD_ERRORS * error)


def _tamed(shorter: np.ndarray, longer: np.ndarray) -> list[np.ndarray]:
    """A heavy-tailed posterior has no variance to measure, but its logarithm has."""
    unit = 2 * np.ptp(np.quantile(shorter, [0.1, 0.9], axis=(0, 1)), axis=0)
    with np.errstate(all="ignore"):
        return [np.arcsinh((x - np.median(x, axis=(0, 1))) / unit) for x in (shorter, longer)]


def rates(rungs: Sequence[Draws]) -> Rate:
    """Between the top two rungs. It is NaN where there are not two."""
    if len(rungs) < 2:
        return Rate(*np.full((3, len(rungs[-1].names)), np.nan))
    shorter, longer = rungs[-2:]
    growth, paired = longer.periods / shorter.periods, longer.sampler == OPTIMISATION
    plain = Rate.between(shorter.draws, longer.draws, growth, paired)
    earlier, later = _tamed(shorter.draws, longer.draws)
    tamed = Rate.between(earlier, later, growth, paired)
    is_wild = plain.high - plain.low > 2 * (tamed.high - tamed.low)
    return Rate(*np.where(is_wild, astuple(tamed), astuple(plain)))


def judge(low: float, high: float, movement: Movement) -> tuple[Verdict, str | None]:
    """The verdict for a rate's interval, with the reason if it is inconclusive."""
    if low > LEARNING and movement == Movement.NONE:
        return Verdict.IDENTIFIED, None
    if high < STALLED and movement == Movement.CLEAR:
        return Verdict.NOT_IDENTIFIED, None
    if movement == Movement.CLEAR:
        reason = "it moves along a ridge of equal likelihood, yet its posterior is still narrowing"
    elif movement == Movement.FAINT:
        reason = "it differs where the likelihood is equal to rounding, by too little to show"
    elif movement == Movement.AFAR:
        reason = "it moves along a distant part of the equivalent set, which the posterior reaches"
    elif low > LEARNING:
        reason = "it is being learned, but it may move along a ridge that could not be ruled out"
    elif high < STALLED:
        reason = "it may be weak: no ridge of equal likelihood was found, yet it is not learned"
    else:
        reason = "its rate is between those of an identified and an unidentified parameter"
    return Verdict.INCONCLUSIVE, reason


def entries(
    rungs: Sequence[Draws],
    movements: Sequence[Movement],
    failure: str | None = None,
    doubt: str | None = None,
) -> Entries:
    """A `failure` is the reason for giving no verdict, and a `doubt` for no `identified`."""
    rate, failure, found = rates(rungs), failure or top_failure(rungs), dict[str, RateEntry]()
    for i, name in enumerate(rungs[-1].names):
        verdict, reason = judge(rate.low[i], rate.high[i], movements[i])
        reason = reason and f"{reason} at {rungs[-1].periods:,} periods"
        if failure or (doubt and verdict == Verdict.IDENTIFIED):
            verdict, reason = Verdict.INCONCLUSIVE, failure or doubt
        with np.errstate(divide="ignore"):
            precision = [float(1 / rung.draws[:, :, i].var()) for rung in rungs]
        found[name] = RateEntry(
            verdict=verdict,
            sizes=[rung.periods for rung in rungs],
            precision=precision,
            log_precision_error=[float(rung.health.variance_error[i]) for rung in rungs],
            rate=float(rate.slope[i]),
            rate_interval=[float(rate.low[i]), float(rate.high[i])],
        )
        if reason:
            found[name]["reason"] = reason
    return found


def without_draws(reason: str) -> RateEntry:
    return RateEntry(
        verdict=Verdict.INCONCLUSIVE,
        reason=reason,
        sizes=[],
        precision=[],
        log_precision_error=[],
        rate=np.nan,
        rate_interval=[np.nan, np.nan],
    )


def as_finding(
    climb: Climb[Any],
    parameters: Entries,
    functions: Entries,
    trees: Sequence[Any],
    details: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    stopped_by: StoppedBy | None = None,
) -> Finding:
    rungs: list[Draws] = climb.rungs
    record = {
        "sizes": [rung.periods for rung in rungs],
        "gates_passed": bool(rungs) and all(rung.health.failure is None for rung in rungs),
        "rungs": [{"size": r.periods, "simulated": r.simulated, **r.summary()} for r in rungs],
        **({"functions": functions} if functions else {}),
        **(details or {}),
    }
    said = [f"At {r.periods:,} periods {r.health.failure}." for r in rungs[-2:] if r.health.failure]
    if rough := [f"{rung.periods:,}" for rung in rungs[:-2] if rung.health.failure]:
        said.append(
            f"The draws did not converge at {listed(rough)} periods. Those precisions are "
            "rough, and no verdict rests on them."
        )
    if climb.cut_short:
        said.append(f"The samples end at {rungs[-1].periods:,} periods: {climb.cut_short}.")
    posteriors = {f"learning_rate_{r.periods}": tree for r, tree in zip(rungs, trees, strict=True)}
    return Finding(
        "learning_rate", "local", parameters, record, (*notes, *said), posteriors, {}, stopped_by
    )
