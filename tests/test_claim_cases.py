"""Claims other than the verdict at the point. The file of cases gives each one's truth."""

import numpy as np
import pytest
from cases_toml import FOLDER, check_case, read_cases

import bayesid

CASES = read_cases("claims.toml")


@pytest.mark.parametrize("name", CASES)
def test_the_claim_is_right(name, monkeypatch, capsys):
    check_case(CASES[name], monkeypatch, capsys)


def test_a_random_walk_with_drift_has_its_growth_rates_likelihood():
    model = bayesid.load(FOLDER / "claims" / "drift.mod")
    data = bayesid.simulate(model, 400, random_seed=1)
    growth = np.diff(np.ravel(data["y"]))
    assert growth.mean() == pytest.approx(0.8, abs=4 * 0.7 / 400**0.5)
    # The drift's log-likelihood peaks near the mean growth, with the trend's precision.
    low, middle, high = (
        bayesid.solve(model.set(mu=growth.mean() + x), data).log_likelihood for x in (-0.1, 0, 0.1)
    )
    assert (2 * middle - low - high) / 0.1**2 == pytest.approx(399 / 0.7**2, rel=0.05)
    assert abs(high - low) < 1
    converted = bayesid.to_pymc(model, data)
    assert np.isfinite(converted.compile_logp()(converted.initial_point()))
