"""The checks. Each is a function of a model that returns a `Finding`, and reads no other's."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from bayesid.errors import NotApplicable

#: Each check's module, in the order of the table's columns. `diagnose` passes a check those of
#: its options that the check's signature names.
CHECKS = {
    "learning_rate": "learning",
    "prior_posterior": "updating",
    "exact": "exact",
    "search": "search",
    "iskrev": "rank",
    "komunjer_ng": "rank",
    "qu_tkachenko": "rank",
    "strength": "strength",
    "impulse_responses": "impulse_responses",
}

#: The options that change the question, each with its usual value and its flag. A check that
#: ignored one would answer another question, and seem to disagree with those that did not.
_QUESTION = {
    "order": (1, "it works at first order only.", "--order 2"),
    "means": (True, "it cannot leave the means out.", "--no-means"),
    "restrictions": (None, "it cannot take restrictions as known.", "--restrict"),
}


def check_named(name: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(f"{__name__}.{CHECKS[name]}"), name)


def run_check(name: str, model: Any, options: Mapping[str, Any]) -> Any:
    check = check_named(name)
    for option, (usual, cause, flag) in _QUESTION.items():
        if options.get(option, usual) != usual and not _accepts(check, option):
            raise NotApplicable(cause, f"run it without {flag}.")
    return call_with_options(check, model, options=options)


def call_with_options[T](function: Callable[..., T], *first: Any, options: Mapping[str, Any]) -> T:
    """Call with those of the options that the function's signature names."""
    return function(*first, **{k: value for k, value in options.items() if _accepts(function, k)})


def _accepts(function: Callable[..., Any], option: str) -> bool:
    return option in inspect.signature(function).parameters
