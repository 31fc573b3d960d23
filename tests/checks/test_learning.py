"""The learning rate and the prior-posterior comparison."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from model_text import from_text
from opaque import opaque
from published import RULE
from scipy import stats

import bayesid
from bayesid import learning_rate, load, prior_posterior
from bayesid.checks.learning import across_modes
from bayesid.checks.updating.distances import overlap_and_divergence
from bayesid.equivalence.verifier import Verifier
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior import sampling

CASES = Path(__file__).parents[1] / "cases" / "verdicts"


def test_fixing_psi2_lets_every_parameter_learn():
    finding = learning_rate(load("an_schorfheide").fix("psi2"), random_seed=1)
    assert set(finding.verdicts.values()) == {"identified"}


def test_the_twisted_ridge_of_growth_rates_is_followed():
    finding = learning_rate(model := load("an_schorfheide_us"), random_seed=1)
    assert all(rung["gates_passed"] for rung in finding.details["rungs"][-2:])
    assert finding.verdicts == {
        name: "not identified" if name in RULE else "identified" for name in finding.verdicts
    }
    sds = np.array(finding.parameters["psi1"]["precision"][2:]) ** -0.5
    assert sds.max() / sds.min() < 1.15
    for name, entry in bayesid.strength(model).parameters.items():
        if name not in RULE and np.isfinite(entry["information"] or np.inf):
            gain = finding.parameters[name]["precision"][-1] / finding.details["sizes"][-1]
            assert gain == pytest.approx(entry["information"], rel=0.15), name


def test_the_precisions_are_those_of_long_runs_of_nuts():
    """Posterior sds on 10,000 to 1,000,000 periods of one path, which end at the floors."""
    reference = {
        "tau": [0.099, 0.033, 0.010],
        "kappa": [0.0089, 0.0027, 0.0009],
        "psi1": [0.099, 0.098, 0.098],
        "rho_m": [0.0102, 0.0095, 0.0096],
        "stderr_e_m": [0.0031, 0.0026, 0.0026],
    }
    finding = learning_rate(load("an_schorfheide"), random_seed=1)
    for name, sds in reference.items():
        entry = finding.parameters[name]
        assert entry["sizes"][2:5] == [10**4, 10**5, 10**6]
        assert np.array(entry["precision"][2:5]) ** -0.5 == pytest.approx(sds, rel=0.1), name
    found = Verifier(load("an_schorfheide")).verify(finding.equivalents[0])
    assert found.moved == set(RULE)


def test_a_model_without_equations_gets_the_same_verdicts():
    finding = learning_rate(opaque(product_model()), functions={"ab": "a*b"}, random_seed=1)
    assert set(finding.verdicts.values()) == {"not identified"}
    assert finding.details["functions"]["ab"]["verdict"] == "identified"


def test_a_twin_nearby_is_not_taken_for_a_ridge():
    priors = {"a": "normal_pdf, 1, 1"}
    model = from_text("y = (a - 1)^2/100 + e", {"a": 0.98}, priors=priors)
    assert learning_rate(model, random_seed=1).verdicts == {"a": "identified"}


def test_chains_cut_short_are_inconclusive():
    finding = learning_rate(product_model(), sizes=[100, 1000], draws=10, random_seed=1)
    assert set(finding.verdicts.values()) == {"inconclusive"}
    assert "periods" in finding.parameters["a"]["reason"]


@pytest.mark.parametrize("mobility", [0, 0.01])
def test_stuck_chains_are_inconclusive(mobility, monkeypatch):
    """Chains that stay near their starts give the small variances that read as learning."""
    run_chains = sampling.run_chains

    def stuck(density, starts, *rest, **options):
        chains = run_chains(density, starts, *rest, **options)
        return replace(chains, points=0.1 * starts[:, None] + mobility * chains.points)

    monkeypatch.setattr(sampling, "run_chains", stuck)
    model = product_model()
    finding = learning_rate(model, sizes=[100, 1000], draws=200, random_seed=1)
    assert set(finding.verdicts.values()) == {"inconclusive"}


def product_model():
    priors = {"a": "beta_pdf, 0.7, 0.1", "b": "beta_pdf, 0.7, 0.1"}
    return from_text("y = a*b*y(-1) + e", {"a": 0.8, "b": 0.6}, priors=priors)


def test_a_product_is_learned_at_its_closed_form_rate_and_its_factors_are_not():
    finding = learning_rate(product_model(), functions={"ab": "a*b"}, random_seed=1)
    assert set(finding.verdicts.values()) == {"not identified"}
    product = finding.details["functions"]["ab"]
    assert product["verdict"] == "identified"
    information = product["precision"][-1] / product["sizes"][-1]
    assert information == pytest.approx(1 / (1 - 0.48**2), rel=0.12)


def test_a_bent_ridge_is_followed_though_the_mode_is_on_a_wall():
    """`w` is stable only while c < 0.1, and the prior of `c` still rises there."""
    model = from_text(
        "y = a*b + x; x = 0.5*x(-1) + e; w = (0.9 + c)*w(-1) + y",
        {"a": 2.0, "b": 1.5, "c": 0.05},
        priors={
            "a": "normal_pdf, 2, 0.5",
            "b": "normal_pdf, 1.5, 0.5",
            "c": "normal_pdf, 0.3, 0.2",
        },
    )
    finding = learning_rate(model, sizes=[10_000, 100_000, 1_000_000], random_seed=1)
    assert set(finding.verdicts.values()) == {"not identified"}
    a = np.linspace(0.2, 6, 5000)
    weights = stats.norm.pdf(a, 2, 0.5) * stats.norm.pdf(3 / a, 1.5, 0.5) / a
    variances = {"a": np.cov(a, aweights=weights), "c": stats.truncnorm.var(-11, -1, 0.3, 0.2)}
    for name, variance in variances.items():
        assert finding.parameters[name]["precision"][-1] == pytest.approx(1 / variance, rel=0.25)


def test_updating_through_a_joint_constraint_is_just_the_conditional_prior():
    """`w` is stable only while b < a, and no observable sees it."""
    uniform = "uniform_pdf, , , 0, 1"
    model = from_text(
        "y = a*y(-1) + e; w = (1 + b - a)*w(-1) + y",
        {"a": 0.3, "b": 0.1},
        priors={"a": uniform, "b": uniform},
    )
    finding = prior_posterior(model, periods=2000, random_seed=1)
    a, b = finding.parameters["a"], finding.parameters["b"]
    assert finding.details["prior_share_without_solution"] == pytest.approx(0.5, abs=0.02)
    assert b["prior"]["mean"] == pytest.approx(1 / 3, abs=0.01)
    assert b["updated"] and b["conditional_prior"]["matches_posterior"]
    assert b["posterior"]["mean"] == pytest.approx(a["posterior"]["mean"] / 2, abs=0.015)
    assert not a["conditional_prior"]["matches_posterior"]


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1, 1), (0.5, 0.3)])
def test_overlap_and_divergence_match_the_normal_closed_forms(mean, sd):
    rng = np.random.default_rng(0)
    overlap, kl = overlap_and_divergence(rng.normal(mean, sd, 10**5), rng.normal(size=10**5))
    grid = np.linspace(-8, 8, 4001)
    lower = np.minimum(stats.norm.pdf(grid), stats.norm.pdf(grid, mean, sd))
    assert overlap == pytest.approx(np.trapezoid(lower, grid), abs=0.015)
    assert kl == pytest.approx((sd**2 + mean**2 - 1) / 2 - np.log(sd), abs=0.02)


def test_without_priors_the_learning_rate_says_what_it_assumed():
    model = from_text(
        "y = m + x; x = rho*x(-1) + e",
        {"rho": 0.5, "m": -2.0},
        extra="estimated_params; rho, 0.5, 0, 1; m, -2; stderr e, 1; end;",
    )
    result = bayesid.diagnose(
        model, checks=["learning_rate", "prior_posterior"], random_seed=1, progressbar=False
    )
    assert "rho" in result.skipped["prior_posterior"]
    finding = result.findings["learning_rate"]
    assert set(finding.verdicts.values()) == {"identified"}
    assert finding.details["assumed_priors"] == {
        "rho": "flat from 0 to 1",
        "m": "normal with mean -2 and sd 2",
        "stderr_e": "gamma with mean 2 and sd 1.414",
    }
    assert "assumed" in finding.notes[0]


@pytest.mark.parametrize("sizes", [None, [1000, 10_000]])
@pytest.mark.parametrize("faintness", ["r/400000", "r/1e10", "(r - 2)^2/1e6"])
def test_what_moves_very_little_along_a_ridge_is_never_identified(faintness, sizes):
    priors = {"a": "beta_pdf, 0.5, 0.2", "r": "gamma_pdf, 2, 0.5", "stderr e": "gamma_pdf, 1, 0.5"}
    model = from_text(f"y = a/(1 + {faintness})*y(-1) + e", {"a": 0.5, "r": 2.0}, priors=priors)
    verdicts = learning_rate(model, sizes=sizes, draws=500, random_seed=1).verdicts
    assert verdicts == {"a": "inconclusive", "r": "not identified", "stderr_e": "identified"}


def test_the_ladder_climbs_until_a_very_weak_parameter_is_learned():
    """The information about `w` is 1e-8 a period, so it takes 1e8 to match its prior."""
    priors = {"w": "normal_pdf, 1, 1", "rho": "beta_pdf, 0.5, 0.2"}
    model = from_text("y = w/10000 + x; x = rho*x(-1) + e", {"w": 1, "rho": 0.0001}, priors=priors)
    finding = learning_rate(model, draws=500, random_seed=1)
    assert set(finding.verdicts.values()) == {"identified"}
    w, rungs = finding.parameters["w"], finding.details["rungs"]
    assert w["sizes"][-1] >= 10**10
    assert w["precision"][-1] / w["sizes"][-1] == pytest.approx(1e-8, rel=0.15)
    assert {(rung["simulated"], rung["sampler"]) for rung in rungs} == {(False, "optimisation")}


def test_given_sizes_are_all_simulated_and_a_weak_parameter_stays_open():
    priors = {"w": "normal_pdf, 1, 1", "rho": "beta_pdf, 0.5, 0.2"}
    model = from_text("y = w/10000 + x; x = rho*x(-1) + e", {"w": 1, "rho": 0.5}, priors=priors)
    finding = learning_rate(model, sizes=[2000, 20_000], draws=500, random_seed=1)
    assert finding.verdicts == {"w": "inconclusive", "rho": "identified"}
    assert [(r["size"], r["simulated"]) for r in finding.details["rungs"]] == [
        (2000, True),
        (20_000, True),
    ]


def test_a_faint_ridge_among_weak_directions_is_not_missed():
    """The ridge keeps `v + w`, which is too weak for these samples, so neither alone is level."""
    priors = {"a": "beta_pdf, 0.5, 0.2", "v": "normal_pdf, 1, 1", "w": "normal_pdf, 1, 1"}
    model = from_text(
        "y = (v + w)/1000 + x; x = (a + v/1e7)*x(-1) + e", {"a": 0.5, "v": 1, "w": 1}, priors=priors
    )
    finding = learning_rate(model, sizes=[1000, 10_000], draws=500, random_seed=1)
    assert finding.verdicts == {"a": "inconclusive", "v": "not identified", "w": "not identified"}
    assert finding.parameters["a"]["rate"] > 0.8


def test_a_ridge_that_ends_at_a_kink_is_seen_from_its_level_side():
    priors = {"a": "normal_pdf, -0.05, 0.3", "s": "gamma_pdf, 1, 0.5"}
    model = from_text(
        "y = (a + abs(a))/2*y(-1) + (s + a/1e6)*e", {"a": 0.0, "s": 1.0}, priors=priors
    )
    verdicts = learning_rate(model, sizes=[100, 1000], random_seed=1).verdicts
    assert verdicts == {"a": "not identified", "s": "inconclusive"}


@pytest.mark.parametrize("other", ["c", "c + (a - b + abs(a - b))/2"])
def test_chains_that_keep_to_one_of_two_ridges_show_nothing_identified_that_the_other_moves(other):
    """`min(a, b)` is level where either rises. The priors send the chains along `b`."""
    model = from_text(
        f"y = (a + b - abs(a - b))/2 + e; z = {other} + eu",
        {"a": 1.0, "b": 1.0, "c": 0.0},
        observe="y z",
        priors={"a": "normal_pdf, -3, 1", "b": "normal_pdf, 5, 1", "c": "normal_pdf, 0, 1"},
    )
    finding = learning_rate(model, draws=500, random_seed=1)
    assert finding.parameters["a"]["rate"] > 0.8
    c = "identified" if other == "c" else "inconclusive"
    assert finding.verdicts == {"a": "inconclusive", "b": "not identified", "c": c}


def test_the_local_level_model_is_learned_from_its_differences():
    finding = learning_rate(load(CASES / "local_level.mod"), draws=500, random_seed=1)
    assert set(finding.verdicts.values()) == {"identified"}
    # Whittle's information, with the spectrum 0.5² + 1² (2 - 2 cos ω).
    waves = 2 - 2 * np.cos(np.linspace(0, np.pi, 2001)[:-1] + np.pi / 4000)
    scores = np.array([2 * 0.5 + 0 * waves, 2 * waves]) / (0.25 + waves)
    limits = 1 / np.diag(np.linalg.inv(scores @ scores.T / 2 / len(waves)))
    found = [entry["precision"][-1] / entry["sizes"][-1] for entry in finding.parameters.values()]
    np.testing.assert_allclose(found, limits, rtol=0.15)


def test_a_common_trend_keeps_its_loading_learned_faster_than_the_sample():
    model = from_text(
        "l = l(-1) + e; y = l + eu; z = b*l + ev",
        {"b": 2.0},
        observe="y z",
        priors={"b": "normal_pdf, 2, 1", "stderr e": "gamma_pdf, 1, 0.5"},
    )
    finding = learning_rate(model, draws=500, random_seed=1)
    assert set(finding.verdicts.values()) == {"identified"}
    assert finding.parameters["b"]["rate"] == pytest.approx(2, abs=0.1)


def test_twins_share_the_posterior_as_their_priors_do():
    """The roots `a` and `b` swap, so each mode's mass is its prior density."""
    priors = {"a": "beta_pdf, 0.6, 0.2", "b": "uniform_pdf, , , 0, 1"}
    model = from_text("y = a*y(-1) + x; x = b*x(-1) + e", {"a": 0.8, "b": 0.3}, priors=priors)
    ladder = learning_rate(model, draws=500, random_seed=1)
    finding = across_modes(model, ladder, [{"a": 0.3, "b": 0.8}], draws=500, random_seed=1)
    densities = stats.beta(3, 2).pdf([0.8, 0.3])
    np.testing.assert_allclose(finding.details["mode_weights"], densities / sum(densities), 0.03)
    assert (
        finding.parameters["a"]["rate"] > 0.8 > 0.05 > finding.parameters["a"]["rate_across_modes"]
    )


@pytest.mark.parametrize("rho", [0.0, 1e-5])
def test_a_point_on_its_bound_is_learned(rho):
    model = from_text("y = rho*y(-1) + e", {"rho": rho}, priors={"rho": "uniform_pdf, , , 0, 0.9"})
    finding = learning_rate(model, random_seed=1)
    assert finding.verdicts == {"rho": "identified"}
    precision = finding.parameters["rho"]["precision"][-1] / finding.details["sizes"][-1]
    assert precision == pytest.approx(1 / stats.halfnorm.var(), rel=0.15)


def test_a_posterior_that_the_solver_cuts_short_is_not_believed(monkeypatch):
    """The likelihood fails beyond 1/√T of the point, so the idle `b` would seem to be learned."""
    build = Likelihood.build

    def failing(self, parameters, **options):
        gap = (parameters[1].detached() - 1.0).apply("abs")
        parameters.graph.require_positive(self.periods**-0.5 - gap)
        return build(self, parameters, **options)

    monkeypatch.setattr(Likelihood, "build", failing)
    priors = {"a": "beta_pdf, 0.5, 0.2", "b": "normal_pdf, 1, 1"}
    model = from_text("y = a*y(-1) + e; w = b*y", {"a": 0.5, "b": 1.0}, priors=priors)
    finding = learning_rate(model, sizes=[10, 100], draws=3000, random_seed=1)
    assert finding.details["unknown_share"] > 0.3
    assert finding.parameters["b"]["rate"] > 0.8
    assert "identified" not in finding.verdicts.values()


def test_failures_in_an_idle_parameter_cast_no_doubt_on_the_others(monkeypatch):
    build = Likelihood.build

    def failing(self, parameters, **options):
        parameters.graph.require_positive(2.0 - parameters[1].detached())
        return build(self, parameters, **options)

    monkeypatch.setattr(Likelihood, "build", failing)
    priors = {"a": "beta_pdf, 0.5, 0.2", "b": "normal_pdf, 1, 1"}
    model = from_text("y = a*y(-1) + e; w = b*y", {"a": 0.5, "b": 1.0}, priors=priors)
    finding = learning_rate(model, sizes=[1000, 10_000], random_seed=1)
    assert finding.verdicts == {"a": "identified", "b": "not identified"}


def test_draws_that_cannot_fit_in_memory_are_refused_with_their_size():
    with pytest.raises(bayesid.InputError, match=r"1,000,000,000 draws need about [\d,.]+ GB"):
        learning_rate(product_model(), draws=10**9)
    with pytest.raises(bayesid.InputError, match=r"periods of 1 observables need about"):
        prior_posterior(product_model(), periods=10**12)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("sizes", [None, [1000, 10_000]])
def test_a_plateau_just_below_the_point_is_not_its_ridge(sizes, seed):
    """Every `a` under 0.586 fits almost as well as the point, but none fits as well."""
    priors = {"a": "normal_pdf, 0.7, 0.2", "stderr e": "gamma_pdf, 1, 0.5"}
    model = from_text("x = 0.9*x(-1) + e; y = max(a, 0.586) + x", {"a": 0.588}, priors=priors)
    assert learning_rate(model, sizes=sizes, random_seed=seed).verdicts["a"] != "not identified"


@pytest.mark.parametrize("seed", [1, 2])
def test_a_ridge_beyond_a_corner_is_not_the_points_own(seed):
    """`a` is fixed near the point. It is free only once `b` has come down to it."""
    priors = {"a": "beta_pdf, 0.58, 0.11", "b": "uniform_pdf, , , 0, 1"}
    model = from_text("y = min(a, b)*y(-1) + e", {"a": 0.43, "b": 0.6}, priors=priors)
    verdicts = learning_rate(model, random_seed=seed).verdicts
    assert verdicts["a"] != "not identified" and verdicts["b"] == "not identified"
