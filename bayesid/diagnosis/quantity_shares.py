"""The prior's share of what a sample tells about quantities that are computed from parameters."""

from typing import Any

import numpy as np

from bayesid.checks.prior_share import PosteriorShares, share_entry
from bayesid.checks.strength.check import function_share
from bayesid.conclusions.bands import thinned
from bayesid.conclusions.quantities import gradient_of
from bayesid.diagnosis.verdicts import Findings
from bayesid.equivalence.store import Quantities
from bayesid.model.model import Model

#: The draws at which a quantity is evaluated. A share then has an error of a twentieth of itself.
DRAWS = 1000
#: The rows that are evaluated together, so that long paths fit in memory.
_BATCH = 100


def prior_shares(model: Model, table: Findings, quantities: Quantities) -> list[dict[str, Any]]:
    """As for a parameter, a posterior on the user's data decides, and else the expected one."""
    draws, prior = table.draws(), table.draws("prior")
    if draws is not None and prior is not None and table.posterior:
        attrs = table.posterior[0].attrs
        if attrs["gates"] == "passed" and table.periods in (None, attrs["periods"]):
            return measured_shares(model, prior, draws, quantities)
    gradients = gradient_of(quantities, np.array([*table.values.values()]))
    return [_expected(table, gradient) for gradient in gradients]


def measured_shares(
    model: Model, prior: np.ndarray, posterior: np.ndarray, quantities: Quantities
) -> list[dict[str, Any]]:
    draws = thinned(prior, DRAWS), thinned(posterior, DRAWS)
    with np.errstate(all="ignore"):
        before, after = (
            np.vstack([quantities(x[i : i + _BATCH]) for i in range(0, len(x), _BATCH)]).T
            for x in draws
        )
    shares = PosteriorShares(model, *draws, cut=False)
    return [shares.of_function(*pair) for pair in zip(before, after, strict=True)]


def _expected(table: Findings, gradient: np.ndarray) -> dict[str, Any]:
    if "strength" not in table.findings or not np.isfinite(gradient).all():
        return share_entry(None)
    if np.count_nonzero(gradient) == 1:  # a share is the same for any monotone function
        own = table.weakness(list(table.values)[np.flatnonzero(gradient)[0]])
        return {"prior_share": own.prior_share, "weak": own.weak, "on_bound": own.on_bound}
    return function_share(table.findings["strength"], gradient)
