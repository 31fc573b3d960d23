"""The ranges over draws, until their caller uses `identified_sets`."""

from typing import Any, NamedTuple

import numpy as np

from bayesid.equivalence.identified_sets import EquivalentSet
from bayesid.equivalence.verifier import Verifier


class Ranges(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    complete: bool


def identified_ranges(model: Any, draws: np.ndarray, quantities: Any, *_: Any) -> Ranges:
    low, high, complete = EquivalentSet(Verifier(model)).ranges(quantities, draws)
    return Ranges(np.nanmean(low, axis=0), np.nanmean(high, axis=0), complete)
