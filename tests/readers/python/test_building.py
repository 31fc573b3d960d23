import math

import numpy as np
import preliz as pz
import pymc as pm
import pytest
import sympy as sp
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import bayesid
from bayesid.model.distributions import as_prior
from bayesid.model.tape import Tape

AR = {"shocks": {"e": 0.5}, "parameters": {"rho": 0.9}, "observables": ["x"]}


@pytest.mark.parametrize(
    "equations",
    [
        "x = rho*x(-1) + e",
        "# r = rho**1; // a comment; with a semicolon\nx = r*x(-1)\n + e;",
        "\n  x = rho*z + e  % a comment\n  z = x(-1)\n",
        ["x = rho*z + e", "z = x(-1);"],
    ],
)
def test_each_way_of_writing_gives_the_autoregression(equations):
    model = bayesid.from_equations(equations, **AR)
    assert model.estimated == ("rho", "stderr_e")
    assert bayesid.solve(model).variance["x"] == pytest.approx(0.25 / (1 - 0.81))


@pytest.mark.parametrize(
    "start",
    [
        {"steady_state": {"k": "(alpha*beta)^(1/(1-alpha))", "c": "k^alpha - k"}},
        {"guess": {"k": 0.2, "c": 0.4}},
    ],
)
def test_growth_model_has_its_closed_form(start):
    model = bayesid.from_equations(
        ["1/c = beta*alpha*k^(alpha-1)/c(+1)", "k = exp(e)*k(-1)^alpha - c"],
        shocks={"e": 0.01},
        parameters={"alpha": 0.3, "beta": 0.95},
        **start,
    )
    solved, k = bayesid.solve(model), 0.285 ** (1 / 0.7)
    assert solved.steady_state["k"] == pytest.approx(k)
    assert solved.variance["k"] == pytest.approx((0.01 * k) ** 2 / (1 - 0.09))


def test_state_space_likelihood_agrees_with_statsmodels():
    rho = sp.Symbol("rho")
    model = bayesid.from_state_space(
        sp.Matrix([[rho, rho**2 / sp.E], [0, 0.3]]),
        np.array([[1.0, 0.0], [-0.5, 1.0]]),
        [[1, "exp(a)"], ["-a", 1]],
        mean=["2*mu", 0],
        parameters={"rho": 0.6, "a": 0.2, "mu": 1.5},
        shocks={"e": 0.5, "u": 2},
        correlations={("u", "e"): 0.3},
        measurement_errors={"y2": 0.4},
    )
    data = bayesid.simulate(model, 60, random_seed=1)
    peer = MLEModel(data.to_numpy(), k_states=2, initialization="stationary")
    peer["transition"], peer["selection"] = [[0.6, 0.36 / math.e], [0, 0.3]], [[1, 0], [-0.5, 1]]
    peer["design"], peer["obs_intercept"] = [[1, math.exp(0.2)], [-0.2, 1]], [3, 0]
    peer["state_cov"], peer["obs_cov"] = [[0.25, 0.3], [0.3, 4]], np.diag([0, 0.16])
    assert bayesid.solve(model, data).log_likelihood == pytest.approx(peer.ssm.loglike(), rel=1e-9)


def test_standard_normal_shocks_have_no_size_to_confound():
    model = bayesid.from_state_space([["rho"]], [["s"]], [[1]], parameters={"rho": 0.9, "s": 2})
    assert model.estimated == ("rho", "s")
    assert set(bayesid.iskrev(model).verdicts.values()) == {"identified"}


def test_priors_choose_the_parameters_and_fill_in_values():
    model = bayesid.from_equations(
        "x = rho*x(-1) + a*e + u",
        shocks={"e": 1, "u": 1},
        parameters={"a": 2},
        correlations={("u", "e"): 0.1},
        priors={"rho": pz.Beta(3, 1), "corr_u_e": pm.Uniform.dist(-1, 1)},
    )
    assert model.estimated == ("rho", *model.correlations)
    assert model.point["rho"] == pytest.approx(0.75)


LAWS = [
    (lambda: pm.Normal.dist(1, tau=4), stats.norm(1, 0.5)),
    (lambda: pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
    (lambda: pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (lambda: pm.Beta.dist(mu=0.5, sigma=0.25), stats.beta(1.5, 1.5)),
    (lambda: pm.Gamma.dist(2, 4), stats.gamma(2, scale=0.25)),
    (lambda: pm.InverseGamma.dist(3, 4), stats.invgamma(3, scale=4)),
    (lambda: pm.Exponential.dist(4), stats.expon(scale=0.25)),
    (lambda: pm.Uniform.dist(1, 3), stats.uniform(1, 2)),
    (lambda: pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3)),
    (lambda: pm.LogNormal.dist(1, 0.5), stats.lognorm(0.5, scale=math.e)),
    (lambda: pm.StudentT.dist(4, mu=1, sigma=2), stats.t(4, 1, 2)),
    (lambda: pm.HalfStudentT.dist(1, 2), stats.halfcauchy(scale=2)),
    (lambda: pm.Cauchy.dist(1, 2), stats.cauchy(1, 2)),
    (lambda: pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
    (lambda: pm.Logistic.dist(1, 2), stats.logistic(1, 2)),
    (lambda: pm.ChiSquared.dist(3), stats.chi2(3)),
    (lambda: pm.Truncated.dist(pm.Exponential.dist(2), upper=1), stats.truncexpon(2, scale=0.5)),
    (lambda: pz.Gamma(mu=2, sigma=1), stats.gamma(4, scale=0.5)),
    (lambda: pz.BetaScaled(2, 3, -1, 1), stats.beta(2, 3, -1, 2)),
    (lambda: pz.InverseGamma(3, 4), stats.invgamma(3, scale=4)),
    (lambda: pz.Truncated(pz.Normal(1, 2), 0, 3), stats.truncnorm(-0.5, 1, 1, 2)),
    (lambda: pz.LogNormal(1, 0.5), stats.lognorm(0.5, scale=math.e)),
]


@pytest.mark.parametrize(("distribution", "law"), LAWS)
def test_prior_is_the_same_law(distribution, law):
    prior, shares = as_prior("a", distribution()), np.array([0.01, 0.3, 0.5, 0.99])
    points = law.ppf(shares)
    np.testing.assert_allclose(prior.quantile(shares), points, rtol=1e-6, atol=1e-9)
    assert (prior.lower, prior.upper) == pytest.approx(law.support())
    mean = law.mean()
    assert prior.mean == pytest.approx(mean if math.isfinite(mean) else law.median(), rel=1e-4)
    symbolic = Tape([prior.log_density_of(sp.Symbol("x"))])({"x": points})[0] * np.ones(4)
    np.testing.assert_allclose(symbolic, [prior.log_density(x) for x in points], atol=1e-9)
    assert np.ptp(symbolic - law.logpdf(points)) < 1e-6


def test_a_preliz_prior_leaves_an_open_pymc_model_alone():
    with pm.Model() as opened:
        as_prior("a", pz.Normal(0, 1))
    assert not opened.named_vars


@pytest.mark.parametrize(
    ("equations", "change", "message"),
    [
        ("x = rh0*x(-1) + e", {}, "1 equations for 2 variables: x, rh0"),
        (["x = z + e", "z = rho*/x(-1)"], {}, "equation 2: syntax error"),
        ("x = z + e;\nz = rho*x(0.5);", {}, "the equations, line 2: .* not a lead or lag"),
        ("x = __import__('os') + e", {}, "variables"),
        (3, {}, "not text"),
        (None, {"observables": ["y"]}, "y, in observables, is not a variable"),
        (None, {"parameters": {"rho; var z": 1}}, "is not a name"),
        (None, {"parameters": {"rho": math.nan}}, "not a finite number"),
        (None, {"shocks": {"e": -1}}, "negative"),
        (None, {"measurement_errors": {"z": 1}}, "not observed"),
        (None, {"correlations": {("e", "x"): 0.5}}, "not a pair"),
        (None, {"priors": {"rhoo": pz.Beta(2, 2)}}, "did you mean rho"),
        (None, {"priors": {"rho": 0.5}}, "prior of rho is not a PyMC or PreliZ"),
        (None, {"priors": {"rho": pz.Beta()}}, "no parameters yet"),
        (None, {"priors": {"rho": pz.Poisson(2)}}, "not supported"),
        (None, {"priors": {"rho": pm.Normal.dist(shape=2)}}, "not a scalar"),
        (None, {"priors": {"rho": pm.Normal.dist(0, -1)}}, "no such distribution"),
        (None, {"priors": {"rho": pm.Beta.dist(mu=0.5, sigma=2)}}, "no such distribution"),
        (None, {"priors": {"rho": pm.Normal.dist(pm.Normal.dist())}}, "bayesid.observe"),
        (None, {"priors": {"stderr_e": pm.Uniform.dist(-2, -1)}}, "leave nothing"),
    ],
)
def test_bad_equations_are_explained(equations, change, message):
    with pytest.raises(bayesid.InputError, match=message):
        bayesid.from_equations(equations or "x = rho*x(-1) + e", **AR | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [["rho", 0]]}, r"transition has the shape \(1, 2\), not \(1, 1\)"),
        ({"observation": [1]}, "observation is not a matrix"),
        ({"transition": [["rho*s1"]]}, r"transition\[0, 0\]: s1 is not a parameter"),
        ({"transition": [["rho) + (1"]]}, "syntax error"),
        ({"shock_loading": [[None]]}, "not a finite number"),
        ({"states": ["rho"]}, "rho stands twice"),
    ],
)
def test_bad_matrices_are_explained(change, message):
    matrices = {"transition": [["rho"]], "shock_loading": [[1]], "observation": [[1]]}
    with pytest.raises(bayesid.InputError, match=message):
        bayesid.from_state_space(**matrices | change, parameters={"rho": 0.5})
