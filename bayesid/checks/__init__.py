"""The checks. Each is a function of a model that returns a `Finding`, and reads no other's."""

import importlib
from collections.abc import Callable
from typing import Any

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


def check_named(name: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(f"{__name__}.{CHECKS[name]}"), name)
