"""The learning rate: how fast each parameter's posterior precision grows with the sample."""

from bayesid.checks.learning.ladder import learning_rate
from bayesid.checks.learning.twins import across_modes

__all__ = ["across_modes", "learning_rate"]
