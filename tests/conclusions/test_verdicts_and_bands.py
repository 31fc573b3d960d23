"""Verdicts, sets, bands and cures of conclusions, against closed forms."""

import numpy as np
import pytest
from cases_toml import FOLDER, check_case, read_cases
from model_text import from_text
from opaque import opaque
from scipy import optimize, stats

import bayesid
from bayesid.conclusions.bands import robust_interval

CASES = read_cases("conclusions.toml")
MULTIPLIER = "cumulative_irf(y, e, 20)/cumulative_irf(g, e, 20)"


def case(name):
    return bayesid.load(FOLDER / "conclusions" / f"{name}.mod")


def diagnosed(model, checks=("iskrev",), data=None, remedies=False, **functions):
    options = {"checks": checks, "remedies": remedies, "random_seed": 1, "progressbar": False}
    result = bayesid.diagnose(model, data, functions=functions, **options)
    assert not result.bugs
    return result


@pytest.mark.parametrize("name", CASES)
def test_the_conclusion_is_right(name, monkeypatch, capsys):
    check_case(CASES[name], monkeypatch, capsys)


def test_a_model_without_equations_and_a_callable_get_the_same_answer():
    def multiplier(model):
        return 1 / (1 - model.point["mpc"])

    model = opaque(case("multiplier"))
    result = diagnosed(model, m=MULTIPLIER, called=multiplier, impact="irf(y, e, 1)")
    assert (result.verdict("impact"), result.evidence("impact")) == ("identified", "local")
    for name in ("m", "called"):
        assert result.verdict(name) == "not identified"
        assert result.identified_set(name) == pytest.approx((1.25, 5), rel=0.01)


def test_a_counterfactual_that_is_explosive_at_equivalent_points_says_so():
    result = diagnosed(case("product"), v="counterfactual(variance(y), a=1.5)")
    assert result.verdict("v") == "not identified"  # b runs up to 0.96, and 1.5*b passes 1
    assert "no stable solution" in result.functions["v"]["undefined"]
    assert "the counterfactual with a = 1.5 fails" in " ".join(str(result).split())


def test_at_second_order_a_variance_is_the_pruned_solutions():
    model = from_text("x = a*x(-1) + e; y = x + b*x^2", {"a": 0.6, "b": 0.5}, observe="x")
    functions = {"v": "variance(y)", "s": "steady_state(y) + a"}
    options = {"checks": ["iskrev"], "remedies": False, "functions": functions}
    rows = bayesid.diagnose(model.fix("b"), order=2, **options).functions
    spread = 1 / (1 - 0.6**2)
    assert rows["v"]["value"] == pytest.approx(spread + 2 * 0.5**2 * spread**2)
    assert rows["s"]["value"] == pytest.approx(0.6)


def test_a_conclusion_needs_less_of_a_cure_than_the_model():
    values = {"a": 0.8, "b": 0.6, "c": 0.5, "d": 0.7}
    model = from_text("y = a*b*y(-1) + e1; z = c*d*z(-1) + e2", values, observe="y z")
    result = diagnosed(model, remedies=True, r="counterfactual(irf(y, e1, 2), a=0.5)")
    assert {len(cure["fix"]) for cure in result.remedies} == {2}
    cures = result.functions["r"]["cures"]
    assert sorted(cure["fix"] for cure in cures) == [["a"], ["b"]]
    assert all(cure["leaves"] == ["c", "d"] for cure in cures)


def test_fixing_the_multipliers_own_parameter_assumes_the_answer():
    cures = diagnosed(case("multiplier"), remedies=True, m=MULTIPLIER).functions["m"]["cures"]
    found = {",".join(x.get("fix") or x["observe"]): x["assumes_it"] for x in cures}
    assert found == {"stderr_e": False, "mpc": True, "y,g": False, "y,c": False}


def test_responses_and_shares_are_judged_unasked_and_saved(tmp_path):
    result = diagnosed(case("swap"), ["iskrev", "search"])
    shares = {x["shock"]: x for x in result.conclusions["variance_shares"]}
    assert shares["ed"]["verdict"] == "locally identified"
    assert shares["ed"]["identified_set"] == pytest.approx([19 / 110, 91 / 110])
    paths = result.paths["impulse_responses"].dataset.sel(variable="y", shock="ed")
    assert paths["twins"].values == pytest.approx(0.9 ** np.arange(20)[None])
    result.save(tmp_path / "out")
    opened = bayesid.open_diagnosis(tmp_path / "out")
    assert opened.to_dict() == result.to_dict() and opened.paths.equals(result.paths)
    assert "17% {17%, 83%}" in (tmp_path / "out" / "report.html").read_text()
    assert (tmp_path / "out" / "responses.png").exists()


def test_the_responses_to_a_shock_that_the_sample_cannot_see_are_weak():
    model = case("half_life").set_priors(
        stderr_e="gamma_pdf, 0.01, 0.003", stderr_u="gamma_pdf, 0.1, 0.05"
    )
    result = diagnosed(model, ["iskrev", "strength"])
    responses = {x["shock"]: x for x in result.conclusions["impulse_responses"]}
    assert (responses["e"]["verdict"], responses["e"]["weak"]) == ("identified", True)
    assert responses["u"]["weak"] is False


def test_the_robust_interval_holds_ninety_percent_of_the_sets():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(64, 4000))  # as few draws as a large model gets
    low, high = robust_interval(centres - 1, centres + 1)
    held = stats.norm.cdf(high - 1) - stats.norm.cdf(low + 1)
    assert 0.895 < held.mean() < 0.93


def test_the_bands_of_a_sum_whose_split_only_the_prior_decides(tmp_path):
    """The data see `s = a + b`, and `b` is uniform on [0, 1], so `a` lies in `[s - 1, s]`."""
    priors = {"a": "uniform_pdf, , , -9, 9", "b": "uniform_pdf, , , 0, 1"}
    model = from_text("x = a + e; y = x + b", {"a": 0.5, "b": 0.5}, priors=priors, observe="y")
    data = bayesid.simulate(model, 25, random_seed=0)
    data["y"] += 1.15 - data["y"].mean()  # so that s is normal with mean 1.15 and sd 0.2
    checks = ["iskrev", "prior_posterior"]
    result = diagnosed(model, checks, data, level="steady_state(x)", seen="steady_state(y)")
    level, seen = (result.functions[name]["posterior"] for name in ("level", "seen"))
    reach = optimize.brentq(lambda x: 2 * stats.norm.cdf(x / 0.2) - 1 - 0.9, 0, 1)
    assert level["range_of_means"] == pytest.approx([0.15, 1.15], abs=0.05)
    assert level["robust_interval"] == pytest.approx([0.15 - reach, 1.15 + reach], abs=0.1)
    assert (level["sign"], level["sign_by_prior"], seen["sign"]) == (None, True, "positive")
    assert (
        result.functions["seen"]["weak"] is False and "prior_share" not in result.functions["level"]
    )
    assert next(iter(result.functions["level"]["moved_by_priors"])) == "b"
    assert "Its sign rests on the prior." in " ".join(str(result).split())
    result.save(tmp_path / "out")
    assert bayesid.open_diagnosis(tmp_path / "out").to_dict() == result.to_dict()


def test_a_calibrated_value_moves_a_conclusion_directly_and_through_the_estimates():
    model = case("multiplier").fix("stderr_e")
    result = diagnosed(model, ["iskrev", "calibration_sensitivity"], m=MULTIPLIER, r="irf(y, e, 1)")
    # The data fix r = stderr_e*m, so a tenth more in the size takes a tenth off the multiplier.
    moved = result.functions["m"]["moved_by_calibration"]
    assert moved == {"stderr_e": {"step": 0.1, "change": pytest.approx(-0.2, rel=0.03)}}
    assert result.functions["r"]["moved_by_calibration"] == {}


def test_an_estimate_draws_the_robust_band_of_a_hidden_gap():
    data = FOLDER / "conclusions" / "gap.csv"
    with pytest.warns(bayesid.BayesidWarning, match="Not identified"):
        tree = bayesid.estimate(case("gap"), data, draws=400, random_seed=1, progressbar=False)
    impact = tree["impulse_responses"].dataset.sel(shock="e", horizon=1)
    gap, pi = (impact.sel(variable=name) for name in ("gap", "pi"))
    assert (gap["verdict"], pi["verdict"]) == ("not identified", "identified")
    # The gap's impact is inflation's over the slope, which may be anything from 0.25 to 1.
    assert gap["robust_low"].item() == pytest.approx(pi["5%"].item(), rel=0.25)
    assert gap["robust_high"].item() == pytest.approx(4 * pi["95%"].item(), rel=0.15)
    assert pi["robust_high"] == pi["95%"] and bayesid.plot_estimate(tree, "smoothed_variables")
