"""What to change so that a model is identified. Each change is tried, by running checks on it."""

from bayesid.diagnosis.remedies.advice import advise, with_ranges
from bayesid.diagnosis.remedies.observing import require_possible_size

__all__ = ["advise", "require_possible_size", "with_ranges"]
