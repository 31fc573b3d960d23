"""Prior against posterior: which parameters look learned."""

from bayesid.checks.updating.comparison import prior_posterior

__all__ = ["prior_posterior"]
