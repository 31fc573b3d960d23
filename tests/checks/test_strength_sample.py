"""What a sample of given length can teach, against closed forms and Dynare."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from model_text import from_text

from bayesid import load, strength
from bayesid.errors import InputError
from bayesid.model.missing import missing_pattern

DYNARE = json.loads((Path(__file__).parents[1] / "reference/dynare_strength.json").read_text())


@pytest.mark.parametrize(("periods", "weak"), [(10, True), (100, False)])
def test_a_normal_mean_under_a_normal_prior(periods, weak):
    model = from_text("y = m + e", {"m": 1}, priors={"m": "normal_pdf, 0, 0.1"}, sizes={"e": 2})
    finding = strength(model, periods=periods)
    entry = finding.parameters["m"]
    assert entry["prior_share"] == pytest.approx(100 / (100 + periods / 4))
    assert entry["standard_error"] == pytest.approx(2 / math.sqrt(periods))
    assert entry["weak"] is weak
    assert any("m is weak because its effect is small" in note for note in finding.notes) == weak
    assert entry["information_by_frequency"]["mean"] == 1


def test_a_prior_with_no_variance_still_has_a_share():
    model = from_text("y = e", {}, priors={"stderr e": "inv_gamma_pdf, 0.1, inf"}, sizes={"e": 0.1})
    low, high = model.priors["stderr_e"].quantile(np.array([0.158655, 0.841345]))
    expected = 0.1**2 / 2 / (1.25 * (high - low) / 2) ** 2
    entry = strength(model).parameters["stderr_e"]
    assert entry["periods_to_match_prior"] == pytest.approx(expected, rel=1e-4)


def test_every_missing_figure_has_its_reason():
    model = from_text("y = a*b*y(-1) + e + eu(-1)", {"a": 0.5, "b": 0.9}, sizes={"eu": 0})
    entries = strength(model.fix("stderr_e")).parameters
    assert "not identified" in entries["a"]["reason"] and "zero" in entries["stderr_eu"]["reason"]
    assert entries["a"]["mimics"] == [{"parameters": ["b"], "collinearity": pytest.approx(1)}]
    entry = strength(model.fix("b", "stderr_eu"), periods=100).parameters["a"]
    assert entry["prior_share"] is None and "no prior" in entry["reason"]
    assert entry["standard_error"] == pytest.approx(math.sqrt((1 - 0.45**2) / 100) / 0.9)
    with pytest.raises(InputError, match="0 periods"):
        strength(model, periods=0)


def test_one_series_carries_all_of_a_parameters_information():
    entries = strength(from_text("x = r*x(-1) + e; y = x + eu", {"r": 0.7}, "x y")).parameters
    assert entries["r"]["information_by_observable"] == pytest.approx({"x": 1, "y": 0}, abs=1e-9)
    # A size scales the spectrum alike at every frequency, so each band gets its width.
    widths = {"mean": 0, "low": 1 / 16, "business_cycle": 1 / 3 - 1 / 16, "high": 2 / 3}
    assert entries["stderr_eu"]["information_by_frequency"] == pytest.approx(widths)


def test_the_best_and_worst_combinations_of_two_means():
    model = from_text("x = a + b + e; y = a - b + eu", {"a": 1, "b": 1}, "x y", sizes={"eu": 10})
    finding = strength(model.fix("stderr_e", "stderr_eu"), periods=100)
    best, worst = (finding.details[f"{key}_determined"] for key in ("best", "worst"))
    assert math.prod(best["weights"].values()) == pytest.approx(0.5)
    assert math.prod(worst["weights"].values()) == pytest.approx(-0.5)
    assert [best["standard_error"], worst["standard_error"]] == pytest.approx(
        [0.005**0.5, 0.5**0.5]
    )
    entry = finding.parameters["a"]
    assert entry["best_to_fix"] == "b"
    assert entry["mimics"][0]["collinearity"] == pytest.approx(99 / 101)


def test_an_annual_series_teaches_what_its_years_do():
    model = from_text("y = r*y(-1) + e", {"r": 0.8})
    annual = missing_pattern(np.tile([np.nan] * 3 + [0], 20)[:, None], ["y"])
    entry = strength(replace(model, missing=annual), periods=400).parameters["r"]
    expected = math.sqrt((1 - 0.8**8) / 100) / (4 * 0.8**3)
    assert entry["standard_error"] == pytest.approx(expected)
    assert entry["information"] == pytest.approx(1 / (400 * expected**2))


def test_a_drift_is_learned_as_the_mean_of_the_differences():
    entry = strength(from_text("y = y(-1) + g + e", {"g": 0.2}), periods=100).parameters["g"]
    assert entry["standard_error"] == pytest.approx(0.1)
    assert entry["information_by_observable"] == {"y": 1}


@pytest.mark.parametrize(
    ("name", "fixed", "periods", "sampling_error"),
    [("an_schorfheide", ["psi2"], 5000, 0.06), ("smets_wouters", [], 1000, 0.2)],
)
def test_standard_errors_and_mimics_are_dynares(name, fixed, periods, sampling_error):
    entries = strength(load(name).fix(*fixed), periods=periods).parameters
    for parameter, theirs in DYNARE[name].items():
        ours = entries[parameter]
        assert ours["standard_error"] == pytest.approx(theirs["standard_error"], rel=sampling_error)
        for mimic in ours["mimics_in_moments"]:
            if (size := len(mimic["parameters"])) <= len(theirs["mimics"]):
                members, cosine = theirs["mimics"][size - 1]
                assert {*mimic["parameters"]} == {*members}
                assert mimic["collinearity"] == pytest.approx(cosine, abs=1e-5)
        assert ours["mimics_in_moments"] or theirs["mimics"][0][1] < 0.1


def test_a_prior_term_far_from_the_stated_prior(tmp_path):
    """N(0, 1) times N(5, 0.25²) is normal, with the precision 17."""
    (tmp_path / "m.mod").write_text(
        "var y; varexo e; parameters m; m = 4.7; model(linear); y = m + e; end; varobs y;\n"
        "shocks; var e = 1; end; estimated_params; m, normal_pdf, 0, 1; end;\n"
    )
    (tmp_path / "m_prior_restrictions.m").write_text(
        "function v = m_prior_restrictions(M_, oo_, options_, a, b)\nv = -8*(M_.params(1)-5)^2;\n"
    )
    finding = strength(load(tmp_path / "m.mod"), periods=17)
    assert finding.details["scales"]["m"] == pytest.approx(17**-0.5, rel=0.1)
    assert finding.parameters["m"]["prior_share"] == pytest.approx(0.5, abs=0.06)
