"""The quick checks at the posterior's centre, for the parameters and for what they imply."""

import warnings
from dataclasses import dataclass

import numpy as np

from bayesid.checks.finding import Verdict
from bayesid.errors import BayesidWarning, BugWarning
from bayesid.interface.diagnosing import diagnose
from bayesid.interface.result import Diagnosis
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.modes import most_central
from bayesid.readers.data import Observations

#: Two paths differ by more than rounding beyond this share of the variable's largest.
_DIFFERENT = 1e-6


@dataclass(frozen=True)
class QuickVerdicts:
    """What is needed to judge anything that is computed from the parameters."""

    #: Three rows: the point that was checked, one that the data cannot tell from it, and one at
    #: which the parameters in doubt have moved. Each is the first again where there is none.
    points: np.ndarray
    #: False if such a point exists but does not solve, so that nothing can be called identified.
    is_whole: bool

    def of_paths(self, paths: np.ndarray, along: int, across: tuple[int, ...] = ()) -> np.ndarray:
        """The verdict on each path, given its values at `points` on the first axis.

        A path runs `along` one of the other axes. Those `across` further axes share its units.
        """
        here, equivalent, doubtful = np.nan_to_num(paths)
        scale = np.abs(here).max(axis=(along, *across), keepdims=True)
        scale = np.maximum(scale, 1e-6 * scale.max(initial=0))
        differs, may_differ = (
            (np.abs(there - here) > _DIFFERENT * scale).any(axis=along)
            for there in (equivalent, doubtful)
        )
        words = Verdict.NOT_IDENTIFIED.value, Verdict.INCONCLUSIVE.value
        return np.select(
            [differs, may_differ | (not self.is_whole)], words, Verdict.IDENTIFIED.value
        )


def quick_verdicts(
    likelihood: Likelihood, data: Observations, draws: np.ndarray
) -> tuple[Diagnosis, QuickVerdicts]:
    """At the mean of `draws`, or at the most central one if the mean has no solution.

    Not at the calibration or the mode, which are often special points, such as on a bound.
    """
    model, names, centre = likelihood.model, likelihood.free, draws.mean(axis=0)
    if not np.isfinite(likelihood.program(centre)):
        centre = most_central(draws)
    with warnings.catch_warnings():
        # Cautions about the point are for one that the user chose.
        warnings.simplefilter("ignore", BayesidWarning)
        warnings.simplefilter("always", BugWarning)
        diagnosis = diagnose(
            model.set(**dict(zip(names, centre.tolist(), strict=True))),
            data,
            checks=["iskrev", "strength"],
            order=1,
            remedies=False,
            random_seed=0,
            progressbar=False,
        )
    ranks = diagnosis.findings.get("iskrev")
    other = (ranks and ranks.details.get("equivalent_point")) or {}
    equivalent = np.array([other.get(name, x) for name, x in zip(names, centre, strict=True)])
    unsettled = np.array([diagnosis.verdict(name) != Verdict.IDENTIFIED for name in names])
    inconclusive = np.array([diagnosis.verdict(name) == Verdict.INCONCLUSIVE for name in names])
    in_doubt = inconclusive | (unsettled & (equivalent == centre))
    step = 0.1 * draws.std(axis=0) * np.random.default_rng(0).uniform(0.5, 1, len(names))
    points = np.array([centre, equivalent, centre + in_doubt * step])
    solves = np.isfinite(likelihood.program(points))
    return diagnosis, QuickVerdicts(np.where(solves[:, None], points, centre), bool(solves.all()))
