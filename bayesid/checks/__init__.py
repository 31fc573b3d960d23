"""The checks. Each describes itself by a `Check`, and none reads another's verdicts."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesid.checks.contract import Check

#: The one list of checks, in the order of the table's columns. Each names the module that
#: declares it, under its own name in capitals.
CHECKS = {
    "learning_rate": "bayesid.checks.learning",
    "prior_posterior": "bayesid.checks.updating",
    "prior_sensitivity": "bayesid.checks.prior_sensitivity",
    "exact": "bayesid.checks.exact",
    "search": "bayesid.checks.search",
    "iskrev": "bayesid.checks.rank",
    "komunjer_ng": "bayesid.checks.rank",
    "qu_tkachenko": "bayesid.checks.rank",
    "strength": "bayesid.checks.strength",
    "calibration_sensitivity": "bayesid.checks.calibration_sensitivity",
    "impulse_responses": "bayesid.checks.impulse_responses",
    "near_twins": "bayesid.checks.near_twins",
    "regimes": "bayesid.checks.regimes",
}


def check_named(name: str) -> "Check":
    return getattr(importlib.import_module(CHECKS[name]), name.upper())


def all_checks() -> list["Check"]:
    return [check_named(name) for name in CHECKS]


def call_with_options[T](function: Callable[..., T], *first: Any, options: Mapping[str, Any]) -> T:
    """Call with those of the options that the function's signature names."""
    named = inspect.signature(function).parameters
    return function(*first, **{key: value for key, value in options.items() if key in named})
