"""The floors against the reference limits, closed forms and plain Monte Carlo."""

import numpy as np
import pytest
from model_text import from_text
from scipy import stats

import bayesid
from bayesid.equivalence.floors import posterior_floors

NORMAL = "normal_pdf, 0.3, 0.5"


def ar1(root, priors, **values):
    """An observed AR(1) whose root is an expression of the parameters."""
    return from_text(f"y = ({root})*y(-1) + e", values, priors=priors)


def weighted_sd(values, weights):
    return np.sqrt(np.cov(values, aweights=weights, ddof=0))


@pytest.mark.parametrize("seed", range(2))
def test_an_schorfheide_matches_the_reference_limits(seed):
    floors = posterior_floors(bayesid.load("an_schorfheide"), random_seed=seed)
    reference = {"psi1": 0.0981, "psi2": 0.1703, "rho_m": 0.00947, "stderr_e_m": 0.00253}
    assert floors == pytest.approx(reference, rel=0.03)


def test_a_plane_gives_the_conditional_normal():
    sds = {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.15}
    priors = {name: f"normal_pdf, 0, {sd}" for name, sd in sds.items()}
    model = ar1("a + b + c + d", priors, a=0.2, b=0.1, c=0.1, d=0.1)
    total = sum(sd**2 for sd in sds.values())
    expected = {name: sd * np.sqrt(1 - sd**2 / total) for name, sd in sds.items()}
    assert posterior_floors(model, random_seed=0) == pytest.approx(expected, rel=0.03)


def test_a_product_has_the_jacobian_of_the_change_of_coordinates():
    model = ar1("a*b", dict.fromkeys("ab", "uniform_pdf, , , 0, 1"), a=0.2, b=0.5)
    # Given a b = 0.1, the density of a is proportional to 1/a on [0.1, 1].
    mean, square = 0.9 / np.log(10), 0.99 / 2 / np.log(10)
    expected = dict.fromkeys("ab", np.sqrt(square - mean**2))
    assert posterior_floors(model, random_seed=0) == pytest.approx(expected, rel=0.02)


def test_a_circle_is_covered_past_its_folds():
    model = ar1("a^2 + b^2", dict.fromkeys("ab", NORMAL), a=0.5, b=0.5)
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    a, b = np.sqrt(0.5) * np.cos(angles), np.sqrt(0.5) * np.sin(angles)
    expected = weighted_sd(a, stats.norm.pdf(a, 0.3, 0.5) * stats.norm.pdf(b, 0.3, 0.5))
    floors = posterior_floors(model, random_seed=0)
    assert floors == pytest.approx({"a": expected, "b": expected}, rel=0.05)


def test_a_parameter_that_enters_nowhere_keeps_its_prior():
    priors = {"rho": "beta_pdf, 0.5, 0.2", "idle": "gamma_pdf, 2, 0.7"}
    floors = posterior_floors(ar1("rho", priors, rho=0.5, idle=1), random_seed=0)
    assert floors == pytest.approx({"idle": 0.7}, rel=0.02)


def test_determinacy_cuts_the_prior_jointly():
    # y = e whenever a + b < 1, so the data leave a triangle of the unit square.
    priors = dict.fromkeys("ab", "uniform_pdf, , , 0, 1")
    model = from_text("y = (a + b)*y(+1) + e", {"a": 0.2, "b": 0.3}, priors=priors)
    expected = dict.fromkeys("ab", np.sqrt(1 / 18))
    assert posterior_floors(model, random_seed=0) == pytest.approx(expected, rel=0.03)


def test_an_infinite_variance_is_left_out():
    priors = {"rho": "beta_pdf, 0.5, 0.2", "idle": "inv_gamma_pdf, 0.1, inf"}
    assert posterior_floors(ar1("rho", priors, rho=0.5, idle=1), random_seed=0) == {}


def test_a_limit_that_depends_on_the_sample_is_left_out():
    # The root of x is seen only through a loading, which is zero.
    priors = {"loading": NORMAL, "rho": "beta_pdf, 0.5, 0.2"}
    equations = "x = rho*x(-1) + e; y = loading*x(-1) + e"
    model = from_text(equations, {"loading": 0, "rho": 0.5}, priors=priors)
    assert posterior_floors(model, random_seed=0) == {}


def test_there_are_none_without_a_ridge_without_priors_or_without_time():
    assert posterior_floors(ar1("rho", {"rho": NORMAL}, rho=0.5)) == {}
    assert posterior_floors(ar1("a*b", {}, a=0.5, b=0.5)) == {}
    assert posterior_floors(bayesid.load("an_schorfheide"), time_limit=1e-6) == {}


@pytest.mark.parametrize("seed", range(4))
def test_an_unused_size_on_its_bound_keeps_its_half_normal_prior(seed):
    priors = {"stderr e2": "normal_pdf, 0, 0.1", "r": "normal_pdf, 0.5, 0.1"}
    model = from_text("y = r*y(-1) + e; z = e2", {"r": 0.5}, priors=priors, sizes={"e2": 0})
    floors = posterior_floors(model, random_seed=seed)
    assert floors == pytest.approx({"stderr_e2": 0.1 * np.sqrt(1 - 2 / np.pi)}, rel=0.03)
