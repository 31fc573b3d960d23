"""From the posteriors at the top of the ladder to a verdict for each parameter."""

from dataclasses import dataclass

import numpy as np

from bayesid.checks.finding import Verdict
from bayesid.posterior.gates import log_variance_error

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


def judge(low: float, high: float, moves: bool, periods: int) -> tuple[Verdict, str | None]:
    """`moves` tells whether the parameter moves along a ridge on which the likelihood is level."""
    if low > LEARNING and not moves:
        return Verdict.IDENTIFIED, None
    if high < STALLED and moves:
        return Verdict.NOT_IDENTIFIED, None
    if moves:
        reason = "it moves along a ridge of equal likelihood, yet its posterior is still narrowing"
    elif high < STALLED:
        reason = (
            "it is not being learned, but no ridge of equal likelihood was found: it may be weak"
        )
    else:
        reason = "its rate is between those of an identified and an unidentified parameter"
    return Verdict.INCONCLUSIVE, f"{reason} at {periods:,} periods"
