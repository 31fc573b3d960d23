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
    from bayesid.anymodel import compare_prior_posterior, diagnose_pymc
    from bayesid.building import from_equations, from_state_space
    from bayesid.checks.exact import exact
    from bayesid.checks.finding import Finding, Verdict
    from bayesid.checks.impulse_responses import impulse_responses
    from bayesid.checks.learning import learning_rate
    from bayesid.checks.rank import identified_combinations, iskrev, komunjer_ng, qu_tkachenko
    from bayesid.checks.search import search
    from bayesid.checks.strength import strength
    from bayesid.checks.updating import prior_posterior
    from bayesid.diagnosis import Diagnosis, diagnose, open_diagnosis
    from bayesid.dynare import load
    from bayesid.model.model import Model
    from bayesid.model.sunspots import with_sunspots
    from bayesid.observation import observe
    from bayesid.operations import estimate, simulate, solve
    from bayesid.report.equivalent_points import plot_equivalent_points
    from bayesid.report.plots import (
        plot_learning_rate,
        plot_prior_posterior,
        plot_ridge,
        plot_singular_values,
    )
    from bayesid.study import StudyResult, run_study

__all__ = [
    "BayesidWarning",
    "Diagnosis",
    "Finding",
    "InputError",
    "Model",
    "StudyResult",
    "Verdict",
    "bundled_models",
    "compare_prior_posterior",
    "diagnose",
    "diagnose_pymc",
    "estimate",
    "exact",
    "from_equations",
    "from_state_space",
    "identified_combinations",
    "impulse_responses",
    "iskrev",
    "komunjer_ng",
    "learning_rate",
    "load",
    "observe",
    "open_diagnosis",
    "plot_equivalent_points",
    "plot_learning_rate",
    "plot_prior_posterior",
    "plot_ridge",
    "plot_singular_values",
    "prior_posterior",
    "qu_tkachenko",
    "run_study",
    "search",
    "simulate",
    "solve",
    "strength",
    "with_sunspots",
]

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "anymodel": ("compare_prior_posterior", "diagnose_pymc"),
    "building": ("from_equations", "from_state_space"),
    "checks.finding": ("Finding", "Verdict"),
    "checks.rank": ("identified_combinations",),
    "diagnosis": ("Diagnosis", "diagnose", "open_diagnosis"),
    "dynare": ("load",),
    "model.model": ("Model",),
    "model.sunspots": ("with_sunspots",),
    "observation": ("observe",),
    "operations": ("estimate", "simulate", "solve"),
    "report.equivalent_points": ("plot_equivalent_points",),
    "report.plots": (
        "plot_learning_rate",
        "plot_prior_posterior",
        "plot_ridge",
        "plot_singular_values",
    ),
    "study": ("StudyResult", "run_study"),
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
