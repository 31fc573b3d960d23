import math

import numpy as np
import pytest
from model_text import from_text
from scipy import optimize, stats

import bayesid
from bayesid.equivalence.distance import process_of
from bayesid.equivalence.sample_distance import EVEN_ODDS, SampleDistance
from bayesid.report.pictures import render


def test_the_ranges_of_an_autoregression_are_the_profiles_closed_form():
    periods, model = 100, from_text("y = rho*y(-1) + e", {"rho": 0.8})

    def squares(rho):
        """The rival's expected sum of squared forecast errors."""
        return (1 - rho**2) / 0.36 + (periods - 1) * (1 + (rho - 0.8) ** 2 / 0.36)

    def distance(rho, size):
        volume = periods * math.log(size**2) - math.log((1 - rho**2) / 0.36)
        return (squares(rho) / size**2 + volume - periods) / 2 - EVEN_ODDS

    profiles = {
        "rho": lambda rho: distance(rho, math.sqrt(squares(rho) / periods)),
        "stderr_e": lambda size: optimize.minimize_scalar(distance, None, (0, 0.99), (size,)).fun,
    }
    found = bayesid.near_twins(model, periods=periods, random_seed=0)
    for (name, profile), last in zip(profiles.items(), (0.99, 2), strict=True):
        value, entry = model.point[name], found.parameters[name]
        for end, far in ((entry["low"], 0.3), (entry["high"], last)):
            assert 0.98 < (end - value) / (optimize.brentq(profile, value, far) - value) <= 1 + 1e-6
        assert entry["settled"] and len(entry["intervals"]) == 1


def test_a_long_sample_gives_the_standard_errors():
    model = from_text("y = mu + x; x = rho*x(-1) + e", {"mu": 1.0, "rho": 0.6})
    found = bayesid.near_twins(model, periods=10**6, random_seed=0).parameters
    for name, error in {"mu": 1 / 0.4, "rho": 0.8, "stderr_e": 0.5**0.5}.items():
        width = found[name]["high"] - found[name]["low"]
        assert width == pytest.approx(2 * stats.norm.ppf(0.95) * error / 1000, rel=0.02)


def test_a_distant_dip_and_a_ridge_are_found():
    model = from_text("y = e + theta*e(-1); x = a*b + e2", {"theta": 0.5, "a": 1, "b": 2}, "y x")
    found = bayesid.near_twins(model.fix("stderr_e2"), periods=200, random_seed=0)
    near, far = found.parameters["theta"]["intervals"]
    assert near[0] < 0.5 < near[1] < 1 < far[0] < 2 < far[1]
    assert far == pytest.approx([1 / near[1], 1 / near[0]], rel=0.01)
    assert found.parameters["a"]["high"] is None and "theta" in found.notes[0]


@pytest.mark.parametrize("name", ["an_schorfheide_nonlinear", "kim"])
def test_the_filter_and_the_squares_agree_with_the_samples_covariance_matrix(name):
    model, rng = bayesid.load(name), np.random.default_rng(0)
    distance = SampleDistance(process_of(model), model, 60)
    rows = distance.point * rng.normal(1, 0.003, (3, len(distance.point)))
    exact = [bayesid.compare(model, distance.values(row), periods=60).sample_kl for row in rows]
    np.testing.assert_allclose(distance.exact(rows), exact, rtol=1e-5)
    assert (np.abs(np.log((distance(rows) ** 2).sum(axis=1) / exact)) < math.log(2)).all()


def test_the_most_different_economy_is_shown_and_hard_to_reject():
    model = from_text("y = l + e1; l = l(-1) + x; x = rho*x(-1) + e2", {"rho": 0.5})
    diagnosis = bayesid.diagnose(model, checks=["near_twins"], remedies=False, random_seed=0)
    economy = diagnosis.findings["near_twins"].details["most_different"]
    assert economy["power"] == pytest.approx(bayesid.compare(model, economy["values"]).power)
    assert 0.3 < economy["power"] < 0.6
    rho, size = economy["values"]["rho"], economy["values"]["stderr_e2"]
    assert economy["responses"]["x"]["e2"]["near_twin"] == pytest.approx(
        size * rho ** np.arange(21)
    )
    assert [picture.name for picture, _ in render(diagnosis)] == ["near_twin"]
