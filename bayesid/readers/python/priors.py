"""Moved to `bayesid.model.distributions`."""

from bayesid.model.distributions import as_prior

__all__ = ["as_prior"]
