"""The figures that compare a posterior with its prior."""

import numpy as np
import pytest
from scipy import stats

from bayesid.checks.updating import PRIOR_POSTERIOR
from bayesid.checks.updating.entries import compared, in_conflict, spillover_notes
from bayesid.model.priors import prior_from_moments

SHARES = (np.arange(10_000) + 0.5) / 10_000
NORMAL = stats.norm.ppf(SHARES)


def test_the_width_survives_a_prior_without_a_variance():
    prior = prior_from_moments("inv_gamma1", 0.1, np.inf)
    entry = compared(prior.quantile(SHARES), 0.1 + 0.02 * NORMAL, None)
    exact = 2 * 1.64485 * 0.02 / np.ptp(prior.quantile(np.array([0.05, 0.95])))
    assert entry["relative_width"] == pytest.approx(exact, rel=0.005)
    assert PRIOR_POSTERIOR.cell(entry) == ("updated", "×0.3")


def test_a_posterior_far_in_the_tail_is_a_conflict():
    entry = compared(NORMAL, 4 + 1.5 * NORMAL, None)
    assert PRIOR_POSTERIOR.cell(entry) == ("conflict", "×1.5")
    assert "wider" in " ".join(PRIOR_POSTERIOR.legend([entry]))
    assert "conflict for a (posterior median 4," in spillover_notes({"a": entry}, None)[0]
    assert compared(NORMAL, 4 + NORMAL, "the chains disagree")["conflict"] is None


@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_a_conflict_is_an_observation_three_sds_out(noise):
    """For `y = θ + noise`, the prior predicts `y` with variance `1 + noise²`."""
    gain = 1 / (1 + noise**2)
    for sds in (2.7, 3.3):
        posterior = gain * sds * np.hypot(1, noise) + np.sqrt(1 - gain) * NORMAL
        assert in_conflict(NORMAL, posterior) == (sds > 3)


def test_a_flat_prior_is_in_no_conflict_near_its_end():
    assert not in_conflict(100 * SHARES, 0.01 + 0.001 * NORMAL)
