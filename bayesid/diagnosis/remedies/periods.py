"""How long a sample the weak parameters need."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.model.model import Model


def periods_for(model: Model, name: str, strength: Mapping[str, Any]) -> dict[str, Any] | None:
    """The periods until the data match the prior's precision or, with no prior, a t-ratio of 2."""
    information, value = strength.get("information"), model.point[name]
    if (periods := strength.get("periods_to_match_prior")) is not None:
        return {"parameter": name, "periods": periods, "to": "match the prior"}
    if name not in model.priors and information and value:
        periods = 4 / (information * value**2)
        return {"parameter": name, "periods": periods, "to": "reach a t-ratio of 2"}
    return None


def weak_parameters(model: Model, table: Findings, sample: int) -> list[dict[str, Any]]:
    """Those that need more periods than the sample has, the weakest first."""
    needs = [
        need | {"sample": sample, "periods_by_learning_rate": _read_off_ladder(table, name)}
        for name in table.having(Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
        if (need := periods_for(model, name, table.entry("strength", name)))
        if sample < need["periods"] < math.inf
    ]
    return sorted(needs, key=lambda need: -need["periods"])


def _read_off_ladder(table: Findings, name: str) -> float | None:
    """An independent figure: where the sampled precision passes twice the prior's."""
    ladder = table.entry("learning_rate", name)
    prior = table.entry("prior_posterior", name).get("prior")
    if not (prior and ladder.get("verdict") == Verdict.IDENTIFIED):
        return None
    gain, sizes = np.array(ladder["precision"]) * prior["sd"] ** 2 - 1, ladder["sizes"]
    if not gain[0] < 1 < gain[-1]:
        return None
    low = int(np.flatnonzero(gain < 1)[-1])
    return float(np.interp(1, gain[low : low + 2], sizes[low : low + 2]))
