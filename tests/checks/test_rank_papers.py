"""The rank tests on the bundled models, against the published results."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from bayesid.checks.rank import iskrev, komunjer_ng, qu_tkachenko
from bayesid.errors import InputError
from bayesid.readers.dynare import load
from bayesid.solution.first_order import solve_first_order

each_check = pytest.mark.parametrize("check", [iskrev, komunjer_ng, qu_tkachenko])
RULE = {"psi1", "psi2", "rho_m", "stderr_e_m"}
SLOPE = {"nu", "phi", "pibar"}


@cache
def bundled(name, **define):
    return load(name, define=define)


def unidentified(finding):
    assert "inconclusive" not in finding.verdicts.values()
    return {name for name, verdict in finding.verdicts.items() if verdict == "not identified"}


def sets(finding):
    return sorted(map(sorted, finding.details["sets"]))


def ranks(finding):
    return {name: block["rank"] for name, block in finding.details["matrices"].items()}


@each_check
def test_an_schorfheide_lacks_one_rank_in_the_policy_rule(check):
    model = bundled("an_schorfheide")
    finding = check(model)
    details = json.loads(json.dumps(finding.details, allow_nan=False))
    assert (details["rank"], details["required"]) == (9, 10)
    assert unidentified(finding) == RULE and sets(finding) == [sorted(RULE)]
    assert details["gap"] > 1e8 and details["sweep"]["1e-08"] == 9
    assert unidentified(check(model.fix(*details["groups"][0]["fix"]))) == set()
    here, there = (solve_first_order(model, at) for at in (None, details["equivalent_point"]))
    assert abs(there.point["psi2"] - here.point["psi2"]) > 0.01
    np.testing.assert_allclose(
        there.state_space.autocovariances(30), here.state_space.autocovariances(30), atol=1e-9
    )


def test_traced_curve_passes_through_the_reference_point():
    (curve,) = iskrev(bundled("an_schorfheide"), curves=True).details["curves"]
    order = np.argsort(curve["psi2"])
    assert 0 <= min(curve["psi2"]) < 0.02 and max(curve["psi2"]) > 0.95
    for name, value in {"psi1": 1.28408592, "rho_m": 0.77214954, "stderr_e_m": 0.20590654}.items():
        spline = CubicSpline(np.array(curve["psi2"])[order], np.array(curve[name])[order])
        assert spline(0.5) == pytest.approx(value, abs=1e-6)


@each_check
@pytest.mark.parametrize("values", [{}, {"rho_z": 0.1, "rho_g": 0.15}])
def test_fixing_psi2_identifies_an_schorfheide(check, values):
    assert unidentified(check(bundled("an_schorfheide").fix("psi2").set(**values))) == set()


@each_check
def test_an_equality_identifies_only_if_it_cuts_the_curve(check):
    model = bundled("an_schorfheide")
    assert unidentified(check(model, restrictions=["psi1 = 12*psi2"])) == set()
    assert unidentified(check(model, restrictions=["kappa*tau^2 = 1.32"])) == RULE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("psi1 = psi2", "does not hold"),
        ("psi1 = psi3", "psi3 is not a parameter"),
        ("psi1", "not one equality"),
        ("psi1 = (2", "syntax error"),
    ],
)
def test_bad_restrictions_are_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        iskrev(bundled("an_schorfheide"), restrictions=[text])


@each_check
def test_the_policy_rule_fails_across_the_prior(check):
    finding = check(bundled("an_schorfheide"), prior_draws=15, random_seed=1)
    shares = {name: entry["share_identified"] for name, entry in finding.parameters.items()}
    assert shares == {name: float(name not in RULE) for name in shares}
    assert finding.details["prior"]["ranks"] == {"9": 15}


@each_check
@pytest.mark.parametrize("size", [1, 0.01])
def test_neoclassical_model_is_identified(check, size):
    assert unidentified(check(bundled("neoclassical").set(stderr_e_a=size))) == set()


@each_check
def test_kim_needs_the_second_order(check):
    model = bundled("kim")
    assert sets(check(model)) == [["phi", "theta"]]
    assert sets(check(model, means=False)) == [["a0", "stderr_e_a"], ["phi", "theta"]]
    assert unidentified(check(model, order=2)) == set()


@pytest.mark.parametrize(("order", "J"), [(1, 13), (2, 15)])
def test_nonlinear_an_schorfheide_has_mutschlers_ranks(order, J):
    model = bundled("an_schorfheide_nonlinear")
    options = {"order": 2, "moments": "mean_only"} if order == 2 else {}
    assert ranks(iskrev(model, **options)) == {"J": J, "M": 10, "M_bar": 12}
    assert ranks(qu_tkachenko(model, **options)) == {"G": 10, "G_bar": 12}
    finding = komunjer_ng(model, **options)
    assert list(ranks(finding).values()) == [11, 20, 19, 28, 30]
    assert finding.details["matrices"]["Delta_bar"]["required"] == 33
    assert finding.details["states"] == {"declared": 4, "minimal": 3, "clear": True}


@each_check
def test_nonlinear_an_schorfheide_has_mutschlers_sets(check):
    model = bundled("an_schorfheide_nonlinear")
    first = check(model)
    assert sets(first) == [["c_y"], ["nu"], sorted(RULE)]
    assert first.details["no_effect"] == ["nu", "c_y"]
    second = check(model, order=2, moments="mean_only")
    assert unidentified(second) == RULE | {"nu", "c_y", "pi_A"}
    assert sets(second)[:2] == [["c_y", "nu"], ["c_y", "pi_A"]]
    assert ["nu", "pi_A"] in sets(second)
    assert (
        unidentified(check(model.fix("pi_A", "c_y", "nu"), order=2, moments="mean_only")) == set()
    )


def restricted_rank(model, *fixed):
    """Komunjer and Ng's 2009 count: the parameters' rank, the restrictions, and one for `U`."""
    return komunjer_ng(model.fix(*fixed)).details["rank"] + len(fixed) + 1


def test_growth_models_have_komunjer_and_ngs_ranks():
    assert restricted_rank(bundled("growth", VERSION=1)) == 6
    second, third = bundled("growth", VERSION=2), bundled("growth", VERSION=3)
    assert [restricted_rank(second, name) for name in second.estimated] == [7, 6, 7, 7, 6, 7]
    for pair in combinations(third.estimated, 2):
        assert restricted_rank(third, *pair) == (7 if "psi" in pair else 8), pair


@each_check
def test_growth_models_are_partially_identified(check):
    second, third = bundled("growth", VERSION=2), bundled("growth", VERSION=3)
    assert set(second.estimated) - unidentified(check(second)) == {"beta", "psi"}
    assert set(third.estimated) - unidentified(check(third)) == {"psi"}


@each_check
def test_deep_parameters_follow_kociecki_and_kolasas_tables(check):
    model = bundled("an_schorfheide_deep")
    assert sets(check(model)) == [*map(list, combinations(sorted(SLOPE), 2)), sorted(RULE)]
    for name in SLOPE:
        assert unidentified(check(model.fix(name))) == SLOPE - {name} | RULE
    assert unidentified(check(model.fix("nu", "phi"))) == RULE
    variant = bundled("an_schorfheide_deep", AR_POLICY_SHOCK=1)
    for name in RULE:
        assert unidentified(check(model.fix("nu", "pibar", name))) == set()
        left = RULE - {name} if name == "rho_m" else set()
        assert unidentified(check(variant.fix("phi", "pibar", name))) == left


def test_necessary_conditions_catch_kociecki_and_kolasas_simple_case():
    simple = bundled("an_schorfheide_deep").set(rho_z=0, rho_g=0, rho_m=0).observe("x", "pi")
    details = komunjer_ng(simple.fix("rho_z", "rho_g", "rho_m")).details
    assert details["order_condition"]["holds"] is False
    three = simple.fix(*set(simple.estimated) - {"psi1", "psi2", "stderr_e_m"})
    details = komunjer_ng(three, means=False).details
    assert details["order_condition"] == {"available": 3, "holds": True}
    assert not details["linear_restrictions"]["holds"]
    (failure,) = details["linear_restrictions"]["underdetermined_equations"]
    assert failure["equation"] == 5
    sound = komunjer_ng(bundled("an_schorfheide").fix("psi2")).details["linear_restrictions"]
    assert sound["holds"] and not sound["underdetermined_equations"]
