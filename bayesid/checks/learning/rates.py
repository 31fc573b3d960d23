"""From the posteriors at the top of the ladder to a verdict for each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding, Verdict
from bayesid.posterior.gates import Draws, log_variance_error

#: The whole interval must lie above the first for `identified`, below the second for the opposite.
LEARNING, STALLED = 0.8, 0.3
#: A 95% interval for Monte Carlo error.
_STANDARD_ERRORS = 1.96


@dataclass(frozen=True)
class Rate:
    """The slope of log precision on log T, and its interval, for each parameter."""

    slope: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def between(cls, shorter: np.ndarray, longer: np.ndarray, growth: float) -> "Rate":
        """From draws that are chain by draw by parameter."""
        with np.errstate(all="ignore"):
            slope = np.log(shorter.var(axis=(0, 1)) / longer.var(axis=(0, 1))) / np.log(growth)
        error = np.hypot(log_variance_error(shorter), log_variance_error(longer)) / np.log(growth)
        return cls(slope, slope - _STANDARD_ERRORS * error, slope + _STANDARD_ERRORS * error)


def _tamed(shorter: np.ndarray, longer: np.ndarray) -> list[np.ndarray]:
    """A heavy-tailed posterior has no variance to measure, but its logarithm has."""
    unit = 2 * np.ptp(np.quantile(shorter, [0.1, 0.9], axis=(0, 1)), axis=0)
    with np.errstate(all="ignore"):
        return [np.arcsinh((x - np.median(x, axis=(0, 1))) / unit) for x in (shorter, longer)]


def top_failure(rungs: Sequence[Draws]) -> str | None:
    """Why the two rungs that the rate is taken from cannot be believed."""
    failed = (rung for rung in rungs[:-3:-1] if rung.health.failure)
    return next((f"at {rung.periods:,} periods {rung.health.failure}" for rung in failed), None)


def entries(
    rungs: Sequence[Draws], moves: np.ndarray, failure: str | None = None
) -> dict[str, dict[str, Any]]:
    """Each quantity's entry in the JSON. `moves` is as for `judge`."""
    shorter, longer = rungs[-2:]
    growth, failure = longer.periods / shorter.periods, failure or top_failure(rungs)
    rate = Rate.between(shorter.draws, longer.draws, growth)
    earlier, later = _tamed(shorter.draws, longer.draws)
    tamed, found = Rate.between(earlier, later, growth), {}
    for i, name in enumerate(longer.names):
        used = tamed if rate.high[i] - rate.low[i] > 2 * (tamed.high[i] - tamed.low[i]) else rate
        verdict, reason = Verdict.INCONCLUSIVE, failure
        if not failure:
            verdict, reason = judge(used.low[i], used.high[i], moves[i], longer.periods)
        with np.errstate(divide="ignore"):
            precision = [float(1 / rung.draws[:, :, i].var()) for rung in rungs]
        found[name] = {
            "verdict": verdict,
            **({"reason": reason} if reason else {}),
            "sizes": [rung.periods for rung in rungs],
            "precision": precision,
            "log_precision_error": [float(rung.health.variance_error[i]) for rung in rungs],
            "rate": float(used.slope[i]),
            "rate_interval": [float(used.low[i]), float(used.high[i])],
        }
    return found


def as_finding(
    rungs: Sequence[Draws],
    parameters: dict[str, Any],
    functions: dict[str, Any],
    trees: Sequence[Any],
) -> Finding:
    details = {
        "sizes": [rung.periods for rung in rungs],
        "gates_passed": all(rung.health.failure is None for rung in rungs),
        "rungs": [{"size": rung.periods, **rung.summary()} for rung in rungs],
        **({"functions": functions} if functions else {}),
    }
    notes = tuple(
        f"At {r.periods:,} periods {r.health.failure}." for r in rungs if r.health.failure
    )
    posteriors = {f"learning_rate_{r.periods}": tree for r, tree in zip(rungs, trees, strict=True)}
    return Finding("learning_rate", "local", parameters, details, notes, posteriors)


def judge(low: float, high: float, moves: bool, periods: int) -> tuple[Verdict, str | None]:
    """`moves` tells whether the parameter moves along a ridge on which the likelihood is level."""
    if low > LEARNING and not moves:
        return Verdict.IDENTIFIED, None
    if high < STALLED and moves:
        return Verdict.NOT_IDENTIFIED, None
    if moves:
        reason = "it moves along a ridge of equal likelihood, yet its posterior is still narrowing"
    elif high < STALLED:
        reason = "it may be weak: no ridge of equal likelihood was found, yet it is not learned"
    else:
        reason = "its rate is between those of an identified and an unidentified parameter"
    return Verdict.INCONCLUSIVE, f"{reason} at {periods:,} periods"
