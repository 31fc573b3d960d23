"""A small file for each feature of the language, each with a closed-form answer."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from bayesid import BayesidWarning, InputError, solve

HEAD = "var y; varexo e; parameters a; a = 0.5;\n"
UNIT = "shocks; var e = 1; end;\n"
AR = f"{HEAD}model; y = a*y(-1) + e; end;\n{UNIT}"
PRIORS = json.loads((Path(__file__).parents[2] / "reference" / "priors.json").read_text())
GROWTH = """
var c k z; varexo e; parameters alpha beta; alpha = 0.3; beta = 0.95;
model;
  [name='Euler'] 1/c = beta*alpha*exp(z(+1))*k^(alpha - 1)/c(+1);
  c + k = exp(z)*k(-1)^alpha;
  z = e;
end;
shocks; var e; stderr 0.1; end;
"""
CAPITAL = (0.3 * 0.95) ** (1 / 0.7)


@pytest.mark.parametrize(
    ("equation", "variance"),
    [
        ("y = a*y(-3) + e", 4 / 3),
        ("y = e + a*e(-2)", 1.25),
        ("y = a*y(2) + e(-2)", 1.25),
        ("y = a*y(+1) + e + e(+1)", 1),
        ("y = a(+1)*y(-1) + e", 4 / 3),
        ("y = EXPECTATION(-1)(e(-1) + e) + 2*e", 5),
        ("y - STEADY_STATE(y) = a*(y(-1) - 3) + e", 4 / 3),
        ("# b = sqrt(a)^2; y - b*y(-1) - e", 4 / 3),
        ("y = normcdf(e) + max(a, 0)*abs(2 + e)", (0.5 + (2 * math.pi) ** -0.5) ** 2),
        ("y = -2^2*e", 16),
    ],
)
def test_timing_and_functions(read, equation, variance):
    assert solve(read(f"{HEAD}model; {equation}; end;\n{UNIT}")).variance["y"] == approx(variance)


@pytest.mark.parametrize(
    "steady",
    [
        "initval; c = 0.4; k = 0.2; end;",
        "steady_state_model; k = (alpha*beta)^(1/(1 - alpha)); c = k^alpha - k; end;",
    ],
)
def test_brock_and_mirmans_model_has_its_exact_solution(read, steady):
    levels, logs = solve(read(GROWTH + steady)), 0.1**2 / (1 - 0.3**2)
    assert levels.steady_state["k"] == approx(CAPITAL)
    assert levels.variance["k"] == approx(logs * CAPITAL**2)


def test_loglinear(read):
    text = "var y; varexo e; model; y = 2*y(-1)^0.5*exp(e); end; initval; y = 3; end;"
    solved = solve(read(f"{text} {UNIT} stoch_simul(order=1, loglinear);"))
    assert (solved.steady_state["y"], solved.variance["y"]) == approx((math.log(4), 4 / 3))


def test_predetermined_variables_are_shifted(read):
    text = "var k y; varexo e; predetermined_variables k; model; k(+1) = k/2 + e; y = k - e; end;"
    assert solve(read(text + UNIT)).variance["y"] == approx(4 / 3 + 1)


def test_the_steady_state_may_set_a_parameter_but_not_an_estimated_one(read):
    text = f"{HEAD}model; y = a + e; end; steady_state_model; y = 7; a = y; end;\n{UNIT}"
    assert solve(read(text)).steady_state["y"] == 7
    with pytest.raises(InputError, match=r"\ba\b.*steady_state_model|steady_state_model.*\ba\b"):
        read(text + "estimated_params; a, normal_pdf, 0, 1; end;")


@pytest.mark.parametrize(
    "shocks",
    [
        "var e = 4; var u = 9; var e, u = 3;",
        "var e; stderr 2; var u; stderr 6*a; corr e, u = 0.5;",
    ],
)
def test_correlated_shocks(read, shocks):
    text = f"var y; varexo e u; parameters a; a = .5; model; y = e + u; end; shocks; {shocks} end;"
    assert solve(read(text)).variance["y"] == approx(19)


def test_a_hidden_unit_root_changes_no_variance(read):
    """With money growth fixed, `m` is zero only through a cancellation among the states."""
    model = read("""
        var y pi i a m p zeta; varexo e u;
        model(linear);
          pi = 0.99*pi(+1) + 0.17*(y - a);
          y = y(+1) - (i - pi(+1));
          m = y - y(-1) - 3.77*(i - i(-1)) + pi;
          m = zeta - zeta(-1);
          zeta - zeta(-1) = 0.2*(zeta(-1) - zeta(-2)) + u;
          a = 0.9*a(-1) + e;
          p = p(-1) + pi;
        end;
        shocks; var e = 1; end;
    """)
    variance = solve(model).variance
    assert variance["m"] == approx(0, abs=1e-20) and variance["zeta"] is None
    assert variance["a"] == approx(1 / 0.19)


def test_macros(read):
    text = """
@#define names = ["home", "away"]
@#ifndef scale
@#define scale = 1
@#endif
@#define weight(n) = n*scale
var total
@#for name in names
  y_@{name}
@#endfor
;
varexo e;
model;
@#include "equations.inc"
total = y_home + y_away;
end;
"""
    included = """@#for i in 1:length(names)
@#if i > 2
  nonsense
@#elseif names[i] == "home" && !(i in [2, 3])
  y_@{names[i]} = e;
@#else
  y_@{names[i]} = @{weight(i)}*e;
@#endif
@#endfor"""
    beside = {"equations.inc": included}
    assert solve(read(text + UNIT, beside)).variance["total"] == approx(9)
    assert solve(read(text + UNIT, beside, define={"scale": "2"})).variance["total"] == approx(25)


@pytest.mark.parametrize("case", PRIORS, ids=lambda case: case["prior"])
def test_priors_have_dynares_densities(read, case):
    prior = read(f"{AR}estimated_params; a, {case['prior']}; end;").priors["a"]
    assert prior.log_density(case["at"]) == approx(case["log_density"], abs=1e-7)


def test_initial_values_and_bounds(read):
    text = f"{AR}varobs y; estimated_params; a, 0.2, -0.5, 0.9, normal_pdf, 0, 1; stderr y, 3; end;"
    model = read(text)
    assert (model.point["a"], model.at("initial").point["a"]) == (0.5, 0.2)
    assert model.support("a") == (-0.5, 0.9) and model.noisy == ("y",)
    later = "estimated_params_init; a, 0.3; end; estimated_params_bounds; a, 0, 0.8; end;"
    model = read(text + later)
    assert (model.at("initial").point["a"], model.support("a")) == (0.3, (0, 0.8))


def test_names_declared_in_equations(read):
    text = "model; [endogenous='y'] y = a|p*y(-1) + x|e; x = adl(e|x, 'b', 2); end;\n"
    model = read(f"{text} a = .5; b_lag_1 = 0; b_lag_2 = 3; {UNIT}")
    assert solve(model).variance == approx({"y": 12, "x": 9})


def test_options_on_the_first_line(read, tmp_path):
    (tmp_path / "parts").mkdir()
    text = """// --+ options: nostrict, -Iparts -Dsize=2 nolog +--
        var y unused;
        @#include "equation.inc"
        initval; stray = 1; end; shocks; var e = @{size}; end;"""
    model = read(text, {"parts/equation.inc": "model; y = e; end;"})
    assert solve(model).variance == approx({"y": 2})


def test_a_removed_variable_may_keep_its_initval(read):
    text = """var y z; varexo e; model; y = e; [name='z'] z = y; end; initval; z = 1; end;
        model_remove('z');"""
    assert list(solve(read(text + UNIT)).variance) == ["y"]


def test_a_computed_parameter_stays_fixed_with_a_warning(read):
    text = "var y; varexo e; parameters a b; a = 0.4; b = 2*a; model; y = b*y(-1) + a*e; end;"
    with pytest.warns(BayesidWarning, match="#b"):
        model = read(f"{text} {UNIT} estimated_params; a, beta_pdf, 0.5, 0.1; end;")
    assert model.set(a=0.1).point["b"] == 0.8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(read, encoding, newline):
    text = """% Galí
VAR y $y_t$ (long_name='Produção; 5%'); /* var z;
*/ VAREXO e; // end;
MODEL(LINEAR); y = .5*y(-1) + e; END;
Shocks; Var e; Stderr 1e0; End;"""
    model = read(text.replace("\n", newline).encode(encoding))
    assert (model.long_names["y"], model.tex_names["y"]) == ("Produção; 5%", "y_t")
    assert solve(model).variance["y"] == approx(4 / 3)


def test_estimation_options_choose_the_sample(read):
    y = np.array([9, 1.0, -0.5, 0.25, 9])
    options = "estimation(datafile=sample, first_obs=2, nobs=3, presample=1, mh_replic=0);"
    model = read(f"{AR}varobs y;\n{options}", {"sample.m": f"y = {y.tolist()};"})
    surprises = y[2:4] - 0.5 * y[1:3]
    assert solve(model).log_likelihood == approx(-np.log(2 * np.pi) - surprises @ surprises / 2)


def test_a_random_walk_rests_at_its_initval(read):
    text = "var y x; varexo e; model; x = x(-2) + e; y = 2*x; end; initval; x = 3; y = 6; end;"
    assert solve(read(text + UNIT)).steady_state == {"y": 6, "x": 3}


def test_an_estimated_correlation_replaces_an_impossible_covariance(read):
    model = read("""var y; varexo e u; model; y = e + u; end; shocks; var e = 1; var e, u = .1; end;
        estimated_params; stderr u, 2; corr e, u, 0.5; end;""")
    assert solve(model).variance["y"] == approx(7)


def test_a_macro_function_does_not_see_its_callers_arguments(read):
    macros = "@#define k = 3\n@#define f(x) = x + k\n@#define g(k) = f(1) + k + 1/(1/0)\n"
    assert read(macros + AR + "a = @{g(2)}/10;").point["a"] == 0.6
