"""The Bayesian checks for any PyMC model, and for any ArviZ data tree."""

from bayesid.any_pymc.diagnosing import diagnose_pymc
from bayesid.any_pymc.trees import compare_prior_posterior

__all__ = ["compare_prior_posterior", "diagnose_pymc"]
