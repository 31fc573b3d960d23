"""Which parameters of a DSGE model can data teach you about, and which only look learned?

>>> import bayesid
>>> print(bayesid.diagnose(bayesid.load("an_schorfheide"), random_seed=1))
"""

import importlib
from typing import TYPE_CHECKING, Any

from bayesid.bundled import bundled_models
from bayesid.checks import CHECKS, check_named
from bayesid.errors import BayesidWarning, InputError

if TYPE_CHECKING:
    from bayesid.checks.exact import exact
    from bayesid.checks.finding import Finding, Verdict
    from bayesid.checks.impulse_responses import impulse_responses
    from bayesid.checks.learning import learning_rate
    from bayesid.checks.rank import iskrev, komunjer_ng, qu_tkachenko
    from bayesid.checks.search import search
    from bayesid.checks.strength import strength
    from bayesid.checks.updating import prior_posterior
    from bayesid.diagnosis import Diagnosis, diagnose
    from bayesid.dynare import load
    from bayesid.model.model import Model
    from bayesid.observation import observe
    from bayesid.operations import estimate, simulate, solve

__all__ = [
    "BayesidWarning",
    "Diagnosis",
    "Finding",
    "InputError",
    "Model",
    "Verdict",
    "bundled_models",
    "diagnose",
    "estimate",
    "exact",
    "impulse_responses",
    "iskrev",
    "komunjer_ng",
    "learning_rate",
    "load",
    "observe",
    "prior_posterior",
    "qu_tkachenko",
    "search",
    "simulate",
    "solve",
    "strength",
]

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "checks.finding": ("Finding", "Verdict"),
    "diagnosis": ("Diagnosis", "diagnose"),
    "dynare": ("load",),
    "model.model": ("Model",),
    "observation": ("observe",),
    "operations": ("estimate", "simulate", "solve"),
}


def __getattr__(name: str) -> Any:
    if name in CHECKS:
        return check_named(name)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
