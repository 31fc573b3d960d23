"""Remedies, against models whose information has a closed form."""

import pytest
from model_text import from_text

import bayesid


def diagnose(tmp_path, text, **options):
    (tmp_path / "m.mod").write_text(text)
    model = bayesid.load(tmp_path / "m.mod")
    return bayesid.diagnose(model, checks=["iskrev", "strength"], progressbar=False, **options)


#: The mean of y1 is a + b, and that of y2 is a + 1.01 b, so the two are nearly confounded.
CLOSE_MEANS = """
    var y1 y2 z; varexo e1 e2 e3; parameters a b; a = 1; b = 1;
    model; y1 = a + b + e1; y2 = a + 1.01*b + e2; z = {z} + e3; end;
    shocks; var e1 = 1; var e2 = 1; var e3 = 1; end; varobs y1 y2;
    estimated_params; a, normal_pdf, 1, 1; b, normal_pdf, 1, 1; end;
"""


def test_the_periods_needed_and_the_share_follow_the_closed_form(tmp_path):
    result = diagnose(tmp_path, CLOSE_MEANS.format(z="0"), periods=100)
    periods = {"a": (1 + 1.01**2) / 0.01**2, "b": 2 / 0.01**2}
    needs = {need["parameter"]: need["periods"] for need in result.advice["periods_needed"]}
    assert needs == pytest.approx(periods, rel=1e-3)
    for name, row in result.to_dict()["parameters"].items():
        assert row["prior_share"] == pytest.approx(periods[name] / (periods[name] + 100), rel=1e-4)
        assert (row["verdict"], row["weak"]) == ("identified", True)
    assert "Weak: a, b" in str(result)
    assert "the model is at fault" in " ".join(result.advice["remedy_notes"])


def test_a_weak_parameter_is_lifted_by_its_mimic_or_by_an_observable(tmp_path):
    result = diagnose(tmp_path, CLOSE_MEANS.format(z="a"), periods=100)
    fix, observe = (x for x in result.advice["remedies_for_weakness"] if x["parameter"] == "a")
    assert fix["fix"] == ["b"] and fix["periods"] == pytest.approx(1 / 2, rel=1e-3)
    assert fix["price"]["b"]["a"] == pytest.approx(-1.005)  # the regression of b's column on a's
    assert observe["added"] == ["z"] and observe["periods"] == pytest.approx(1, rel=1e-3)


def test_fixing_states_its_price():
    model = from_text("y = a*b*y(-1) + e", {"a": 0.25, "b": 2}, observe="y")
    result = bayesid.diagnose(model, checks=["iskrev"], progressbar=False)
    prices = {remedy["fix"][0]: remedy["price"] for remedy in result.remedies}
    assert prices["a"]["a"]["b"] == pytest.approx(-2 / 0.25)
    assert prices["b"]["b"]["a"] == pytest.approx(-0.25 / 2)
    assert "0.1 more in b takes 0.013 off a" in " ".join(str(result).split())


def test_an_observable_that_cures_only_some_is_a_partial_remedy():
    equations = "x = rho*x(-1) + e; y = b*x + c*d + e2"
    model = from_text(equations, {"rho": 0.5, "b": 2, "c": 1, "d": 3}, observe="y")
    result = bayesid.diagnose(model, checks=["iskrev"], progressbar=False)
    (partial,) = result.advice["partial_remedies"]
    assert (partial["added"], partial["leaves"]) == (["x"], ["c", "d"])
    assert partial["identifies"] == ["b", "stderr_e"]
    assert "Observing every variable would not identify c, d." in result.advice["remedy_notes"]


def test_sets_of_observables_are_ranked_by_their_information(tmp_path):
    text = """
        var faint clear blind; varexo e1 e2 e3; parameters a; a = 1;
        model; faint = 0.1*a + e1; clear = a + e2; blind = e3; end;
        shocks; var e1 = 1; var e2 = 1; var e3 = 1; end; varobs blind;
        estimated_params; a, normal_pdf, 1, 0.1; end;
    """
    result = diagnose(tmp_path, text, observable_sets=1)
    alone = [remedy for remedy in result.remedies if len(remedy["observe"]) == 1]
    assert [remedy["observe"] for remedy in alone] == [["clear"], ["faint"]]
    assert [x["weakest"]["periods"] for x in alone] == pytest.approx([100, 10_000], rel=1e-3)
    assert "Of 3 sets of 1 observables, 2 pass the rank test." in result.advice["remedy_notes"]
