"""The learning rate: how fast each parameter's posterior precision grows with the sample."""

from bayesid.checks.learning.ladder import learning_rate

__all__ = ["learning_rate"]
