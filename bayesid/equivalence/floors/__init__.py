"""The posterior sd that is left of an unidentified parameter when the sample is endless."""

from bayesid.equivalence.floors.limit import posterior_floors

__all__ = ["posterior_floors"]
