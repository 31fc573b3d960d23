"""The quick checks at the posterior's centre."""

import warnings

import numpy as np

from bayesid.errors import BayesidWarning, BugWarning
from bayesid.interface.diagnosing import diagnose
from bayesid.interface.result import Diagnosis
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.modes import most_central
from bayesid.readers.data import Observations


def quick_verdicts(likelihood: Likelihood, data: Observations, draws: np.ndarray) -> Diagnosis:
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
        return diagnose(
            model.set(**dict(zip(names, centre.tolist(), strict=True))),
            data,
            checks=["iskrev", "strength"],
            order=1,
            remedies=False,
            responses=False,
            random_seed=0,
            progressbar=False,
        )
