"""How much work a model is, judged from its dimensions, since the clock would vary by machine."""

from bayesid.model.model import Model

#: The parameters times the variables' square. Smets and Wouters' model has 60,000.
_VERY_LARGE = 200_000


def is_very_large(model: Model) -> bool:
    """Whether solving the model once for each parameter takes a minute in many digits."""
    return len(model.estimated) * len(model.equations.variables) ** 2 > _VERY_LARGE
