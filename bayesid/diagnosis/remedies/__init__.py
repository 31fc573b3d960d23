"""What to change so that a model is identified. Each change is tried, by running checks on it."""

from bayesid.diagnosis.remedies.advice import with_advice_on_the_sample, with_remedies
from bayesid.diagnosis.remedies.observing import require_possible_size

__all__ = ["require_possible_size", "with_advice_on_the_sample", "with_remedies"]
