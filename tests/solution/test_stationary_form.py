"""The stationary form against the moments of differences, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text
from opaque import opaque
from scipy import linalg, stats

from bayesid.errors import NotApplicable
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.missing import missing_pattern
from bayesid.model.model import Estimation
from bayesid.observables.seam import differencing_notes, stationary_form
from bayesid.solution.first_order import solve_first_order


def moments(model, lags=2, **values):
    space = solve_first_order(stationary_form(model, near_point=True), values).state_space
    return space.mean, space.autocovariances(lags)


def test_a_stationary_model_is_its_own_form():
    model = from_text("y = r*y(-1) + e; p = p(-1) + y", {"r": 0.5})
    assert stationary_form(model) is model
    assert differencing_notes(model) == ()


@pytest.mark.parametrize(
    ("equations", "expected", "note"),
    [
        ("l = l(-1) + e; y = mu + l + eu", [3, -1, 0], "y - y(-1)."),
        ("l = l(-1) + b(-1); b = b(-1) + e; y = mu + l + eu", [7, -4, 1], "y - 2*y(-1) + y(-2)."),
        ("s = -s(-1) + e; y = s + eu + 0*mu", [3, 1, 0], "y + y(-1)."),
        ("s = s(-4) + e; y = mu + s + eu", [3, 0, 0], "y - y(-4)."),
    ],
)
def test_each_kind_of_unit_root_gets_its_filter(equations, expected, note):
    model = from_text(equations, {"mu": 2.0})
    mean, covariances = moments(model)
    assert mean == pytest.approx([0], abs=1e-12)
    assert covariances.ravel() == pytest.approx(expected, abs=1e-9)
    assert differencing_notes(model)[0].endswith(note)


def test_a_measurement_error_is_differenced_with_its_level():
    model = from_text("y = y(-1) + s*e", {"s": 2.0}, extra="shocks; var y; stderr 3; end;")
    assert stationary_form(model).estimated == model.estimated
    assert moments(model, stderr_y=5.0)[1].ravel() == pytest.approx([54, -25, 0], abs=1e-9)


@pytest.mark.parametrize("prefilter", [False, True])
def test_drifts_and_trends_become_the_mean_even_under_prefilter(prefilter):
    model = from_text(
        "l = l(-1) + x; x = c + r*x(-1) + e; y = mu + k*l",
        {"c": 0.2, "r": 0.5, "mu": 3.0, "k": 2.0, "g": 0.1},
        observe="y x",
        extra="observation_trends; y (g); end;",
    )
    model = replace(model, estimation=Estimation(prefilter=prefilter))
    assert moments(model, r=0.6)[0] == pytest.approx([0.1 + 2 * 0.5, 0 if prefilter else 0.5])


def test_a_cointegrating_mean_is_kept_with_its_weights():
    values = {"a": 1.0, "b": 5.0, "k": 2.0}
    model = from_text("l = l(-1) + e; x = a + l + e1; y = b + k*l + e2", values, observe="x y")
    for changes in ({}, {"a": 4.0, "k": 3.0}):
        a, b, k = (values | changes).values()
        assert moments(model, **changes)[0] == pytest.approx([0, 0, b - k * a])
    demeaned = replace(model, estimation=Estimation(prefilter=True))
    assert len(stationary_form(demeaned).observables) == 2


def test_a_large_block_of_drifts_and_cointegrating_means_is_solved_numerically():
    ring = "; ".join(
        f"x{i} = x{i}(-1) + a*(x{(i + 1) % 5}(-1) - x{i}(-1)) + {'c + ' * (i == 0)}e{i}"
        for i in range(5)
    )
    model = from_text(ring, {"a": 0.3, "c": 1.0}, "x1 x2", extra="shocks; var x1; stderr 1; end;")
    assert stationary_form(model).equations.closed_form is None
    # All grow by c/5, so each but the first lags the next by c/(5a).
    first, second, gap = moments(model, a=0.4, c=3.0)[0]
    assert [first, second, abs(gap)] == pytest.approx([0.6, 0.6, 1.5])


def test_a_nonlinear_model_keeps_its_steady_state():
    model = from_text(
        "log(z) = log(z(-1)) + e; x = a*z*exp(e1); y = b + z",
        {"a": 2.0, "b": 3.0},
        observe="x y",
        extra="steady_state_model; z = 1; x = a; y = b + 1; end;",
    )
    mean, covariances = moments(model)
    assert mean == pytest.approx([0, 0, 3])
    assert covariances[0, :2, :2] == pytest.approx(np.array([[12, 2], [2, 1]]))


def test_a_root_that_is_one_by_an_estimate_has_a_form_only_where_that_is_safe():
    plain = from_text("x = r*x(-1) + e; y = mu + x", {"r": 1.0, "mu": 1.0})
    assert "only at this value" in differencing_notes(plain)[0]
    assert stationary_form(plain) is not plain
    drifting = from_text("y = c + r*y(-1) + e", {"r": 1.0, "c": 0.3})
    assert moments(drifting)[0] == pytest.approx([0.3])
    with pytest.raises(NotApplicable, match="only at this value"):
        stationary_form(drifting)


def test_an_annual_level_is_differenced_over_the_year():
    model = from_text("y = y(-1) + s*e", {"s": 1.0})
    annual = missing_pattern(np.tile([np.nan] * 3 + [0], 20)[:, None], ["y"])
    model = replace(model, missing=annual)
    assert moments(model, 4)[1].ravel() == pytest.approx([4, 3, 2, 1, 0], abs=1e-9)
    form = stationary_form(model)
    assert not form.missing.shows(*form.observables * 2, 1)


@pytest.mark.parametrize("kind", [lambda model: model, opaque])
def test_the_hodrick_prescott_trend_has_the_likelihood_of_its_second_differences(kind):
    """The double unit root is in companion form, where rounding splits it."""
    model = from_text("y = g + 3*e1; g = 2*g(-1) - g(-2) + e2", {})
    model = replace(model, estimation=replace(model.estimation, lik_init=3))
    y = np.random.default_rng(0).normal(size=40).cumsum().cumsum()
    covariance = linalg.toeplitz([1 + 9 * 6, -9 * 4, 9, *[0] * 35])
    expected = stats.multivariate_normal(cov=covariance).logpdf(np.diff(y, 2))
    wide = stats.multivariate_normal(cov=covariance + 3 * np.eye(38)).logpdf(np.diff(y, 2))
    likelihood = Likelihood(kind(model), y[:, None])
    sizes = [{"stderr_e1": 1.0, "stderr_e2": x} for x in (1.0, 2.0)]
    here, there = (likelihood.program(np.array([x[p] for p in model.estimated])) for x in sizes)
    assert here - there == pytest.approx(expected - wide)


def test_a_cointegrating_weight_may_hold_a_level_of_the_closed_form():
    """`w` moves `k` times as much as `p`, by the linearisation of `w = p^k` at `p = 1`."""
    model = from_text(
        "p = p(-1)*exp(e1); w = c*p^k*exp(e2)",
        {"k": 2.0, "c": 3.0},
        observe="p w",
        extra="steady_state_model; p = 1; w = c; end;",
    )
    assert moments(model)[1][0][:2, :2] == pytest.approx(np.array([[1, 6], [6, 36 + 2 * 9]]))
