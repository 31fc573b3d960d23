from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracles import dense_log_density, finite_differences, random_model
from scipy import linalg, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayesid
from bayesid.errors import InputError
from bayesid.likelihood.lag_sums import LEAST_REACH
from bayesid.likelihood.likelihood import Likelihood, admissible
from bayesid.likelihood.smoother import run_filter
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.restrictions import broken_restriction
from bayesid.solution.simulation import simulate_path
from bayesid.solution.state_space import StateSpace
from studies._statsmodels import statsmodels_smoother

CASES = Path(__file__).parents[1] / "cases" / "verdicts"
FORMS = ("lag_sum", "recursion")
REFERENCE = Path(__file__).parents[1] / "reference" / "an_schorfheide_200.csv"
#: States, shocks, observables, measurement errors, growth rates.
SHAPES = {
    "square": (3, 2, 2, 0, 0),
    "more shocks": (2, 4, 2, 0, 0),
    "fewer shocks, with errors": (3, 1, 3, 2, 0),
    "all with errors": (2, 2, 2, 2, 0),
    "one growth rate": (3, 3, 3, 0, 1),
    "only growth rates": (2, 2, 2, 0, 2),
    "growth rates, more shocks": (2, 3, 3, 1, 2),
    "large enough for BLAS": (8, 4, 4, 1, 1),
}


@pytest.fixture
def written(tmp_path):
    def load(text):
        (tmp_path / "model.mod").write_text(text)
        return bayesid.load(tmp_path / "model.mod")

    return load


def point(model):
    return np.array([model.point[name] for name in model.estimated])


def sample(model, periods, seed=0):
    return simulate_path(solve_first_order(model).state_space, periods, seed)


def with_options(model, **options):
    return replace(model, estimation=replace(model.estimation, **options))


def assert_value_and_gradient(model, data, expected, form=None, step=1e-5):
    program = Likelihood(model, data, form=form).program
    value, gradient = program.with_gradient(point(model))
    assert value == pytest.approx(expected, rel=1e-9)
    numerical = finite_differences(program, point(model), step)
    np.testing.assert_allclose(gradient, numerical, atol=1e-6 * np.abs(numerical).max())


@pytest.mark.parametrize("form", FORMS)
def test_reference_value(form):
    model, data = bayesid.load("an_schorfheide"), np.loadtxt(REFERENCE, delimiter=",", skiprows=1)
    assert_value_and_gradient(model, data, -227.22870679, form)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("seed", "periods"), [(0, 2), (1, 60), (2, 600)])
def test_both_forms_match_filterpy_and_statsmodels(shape, seed, periods):
    model = random_model(np.random.default_rng(seed), *SHAPES[shape])
    solution, data = solve_first_order(model), sample(model, periods, seed)
    expected = statsmodels_smoother(solution.state_space, data).loglike()
    assert run_filter(solution, data, False).log_likelihood == pytest.approx(expected, rel=1e-9)
    assert_value_and_gradient(model, data, expected)
    for form in FORMS:
        assert_value_and_gradient(model, data, expected, form)


@pytest.mark.parametrize("shape", ["square", "one growth rate", "growth rates, more shocks"])
def test_lag_sums_of_a_sample_longer_than_the_stored_lags(shape):
    model = random_model(np.random.default_rng(3), *SHAPES[shape])
    data = sample(model, 5 * LEAST_REACH)
    expected = statsmodels_smoother(solve_first_order(model).state_space, data).loglike()
    program = Likelihood(model, data, form="lag_sum").program
    value, gradient = program.with_gradient(point(model))
    assert value == pytest.approx(expected, rel=1e-9)
    # Not the recursion's gradient, which gathers rounding over so many periods. The value's
    # own rounding swamps a shorter step.
    slopes = finite_differences(program, point(model), step=1e-4)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7 * np.abs(slopes).max())


@pytest.mark.parametrize("periods", [150, 3000])
@pytest.mark.parametrize(
    "roots", [(0.97, 0.5), (-0.98, 0.9), (0.2, 0.1), (0.6 + 0.78j, 0.6 - 0.78j)]
)
def test_the_poles_do_not_change_the_value(written, roots, periods):
    """They are chosen for the model's point, which the other roots are far from."""
    model = written(
        "var y; varexo e; parameters a b; a = -1.47; b = 0.485;"
        "model(linear); y = e + a*e(-1) + b*e(-2); end; shocks; var e; stderr 1; end; varobs y;"
    )
    _, a, b = np.poly(roots).real
    other = model.set(a=a, b=b)
    data = sample(other, periods)
    likelihood = Likelihood(model, data, form="lag_sum")
    assert len(likelihood._lag_sums.poles) > 1
    value, gradient = likelihood.program.with_gradient(point(other))
    expected = statsmodels_smoother(solve_first_order(other).state_space, data).loglike()
    assert value == pytest.approx(expected, rel=1e-9)
    _, slow = Likelihood(model, data, form="recursion").program.with_gradient(point(other))
    np.testing.assert_allclose(gradient, slow, rtol=1e-6)


def test_a_very_long_sample_keeps_the_lags_for_a_slow_filter(written):
    model = written(
        "var y; varexo e; parameters b; b = -0.5; model(linear); y = e + b*e(-1); end;"
        "shocks; var e; stderr 1; end; varobs y;"
    )
    slow = model.set(b=-0.999)
    data = sample(slow, 600_000)
    fast = Likelihood(model, data, form="lag_sum").program(point(slow))
    expected = Likelihood(model, data, form="recursion").program(point(slow))
    assert fast == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("theta", [0.0, 0.5, 2.0, -1.0, 1.0, -0.9999])
def test_moving_average_against_its_closed_form(written, theta):
    model = written(
        f"var y; varexo e; parameters theta; theta = {theta}; model(linear); y = e + theta*e(-1);"
        "end; shocks; var e; stderr 0.7; end; varobs y;"
    )
    data = sample(model, 80)
    covariance = 0.49 * linalg.toeplitz([1 + theta**2, theta] + [0] * 78)
    assert_value_and_gradient(model, data, stats.multivariate_normal(cov=covariance).logpdf(data.T))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "text",
    [
        "var y; varexo e u; parameters m; m = 2; model(linear); y = m + e + u; end;",
        "var y x; varexo e u; parameters m; m = .6;"
        "model(linear); x = m*x(-1) + e + u; y = x(-1); end;",
        "var y x p; varexo e u; parameters m; m = .6;"
        "model(linear); x = m*x(-1) + e; p = p(-1) + x; y = p - p(-1) + u; end;",
    ],
    ids=["no states", "no impact on the observable", "a unit root that is not seen"],
)
def test_awkward_systems(written, text, form):
    model = written(text + "shocks; var e; stderr 0.7; var u; stderr 0.3; end; varobs y;")
    data = sample(model, 40)
    space = solve_first_order(model).state_space.stationary_part()
    assert_value_and_gradient(model, data, dense_log_density(space, data), form)


def test_missing_cell_and_empty_period():
    model = bayesid.load("an_schorfheide_us")
    data = sample(model, 30)
    data[4, 1] = data[11] = data[0, 0] = np.nan
    solution = solve_first_order(model)
    expected = dense_log_density(solution.state_space, data)
    assert_value_and_gradient(model, data, expected)
    assert run_filter(solution, data).log_likelihood == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "options",
    [{"presample": 4}, {"lik_init": 2}, {"lik_init": 2, "presample": 3}, {"prefilter": True}],
)
def test_estimation_options_match_filterpy(options):
    model = with_options(random_model(np.random.default_rng(4), 2, 3, 3, 1, 1), **options)
    data = sample(model, 50)
    expected = run_filter(solve_first_order(model), data).log_likelihood
    for form in FORMS:
        assert_value_and_gradient(model, data, expected, form)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("observed", ["x + 1", "x - x(-1)"])
def test_observation_trend(written, observed, form):
    model = written(
        "var y x; varexo e; parameters rho g; rho = .7; g = .02;"
        f"model(linear); x = rho*x(-1) + e; y = {observed}; end; shocks; var e; stderr 1; end;"
        "varobs y; observation_trends; y (2*g); end;"
    )
    data = sample(model, 40)
    expected = dense_log_density(solve_first_order(model).state_space, data)
    trend = 0.04 * np.arange(5, 45)[:, None]
    assert_value_and_gradient(with_options(model, first_obs=5), data + trend, expected, form)


@pytest.mark.parametrize("slope", [False, True])
def test_diffuse_likelihood_matches_statsmodels(written, slope):
    model = written(
        "var y level drift cycle; varexo e u w; parameters rho; rho = .6; model(linear);"
        f"level = level(-1) + drift(-1) + e; drift = {'drift(-1) + w' if slope else '0*w'};"
        "cycle = rho*cycle(-1) + u; y = level + cycle; end;"
        "shocks; var e; stderr .5; var u; stderr .8; var w; stderr .1; end; varobs y;"
    )
    data = sample(model, 60) + 100
    data[7] = np.nan
    peer = UnobservedComponents(
        data,
        level=True,
        stochastic_level=True,
        trend=slope,
        stochastic_trend=slope,
        irregular=True,
        autoregressive=1,
        use_exact_diffuse=True,
    )
    assert_value_and_gradient(model, data, peer.loglike([0, 0.25, *[0.01] * slope, 0.64, 0.6]))


@pytest.mark.parametrize(
    "steady_state",
    [
        "initval; k = 3; c = 1; end;",
        "steady_state_model; k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));"
        "c = k^alpha - delta*k; a = 0; end;",
    ],
    ids=["solved", "closed form"],
)
def test_gradient_passes_through_a_nonlinear_steady_state(written, steady_state):
    model = written(
        "var c k a; varexo e; parameters alpha beta delta rho;"
        "alpha = .3; beta = .96; delta = .1; rho = .8; model;"
        "1/c = beta/c(+1)*(alpha*exp(a(+1))*k^(alpha - 1) + 1 - delta);"
        "k = exp(a)*k(-1)^alpha + (1 - delta)*k(-1) - c; a = rho*a(-1) + e; end;"
        f"{steady_state} shocks; var e; stderr .1; end; varobs c;"
    )
    data = sample(model, 40)
    assert_value_and_gradient(
        model, data, dense_log_density(solve_first_order(model).state_space, data)
    )
    distant = model.set(alpha=0.5, beta=0.99, delta=0.03)
    expected = statsmodels_smoother(solve_first_order(distant).state_space, data).loglike()
    assert Likelihood(model, data).program(point(distant)) == pytest.approx(expected, rel=1e-9)


def test_smoothed_variables_match_statsmodels():
    model = random_model(np.random.default_rng(5), 3, 4, 2, 1, 1)
    solution, data = solve_first_order(model), sample(model, 40)
    data[9, 0] = np.nan
    peer = statsmodels_smoother(solution.state_space, data).smooth()
    whole, ours = solution.variables, run_filter(solution, data)
    loading = np.hstack([whole.observation, whole.feedthrough]).T
    np.testing.assert_allclose(
        ours.filtered, peer.filtered_state.T @ loading + whole.mean, atol=1e-8
    )
    np.testing.assert_allclose(
        ours.smoothed, peer.smoothed_state.T @ loading + whole.mean, atol=1e-6
    )


@pytest.mark.parametrize("name", ["an_schorfheide", "an_schorfheide_us"])
def test_wild_points_give_the_right_value_or_minus_infinity(name):
    model, rng = bayesid.load(name), np.random.default_rng(6)
    data = sample(model, 50)
    points = point(model) * rng.uniform(0.3, 1.3, (120, len(model.estimated)))
    index = model.estimated.index
    points[:30, index("rho_g")] = 1 - 10 ** rng.uniform(-5.5, -2, 30)
    points[30:60, index("psi1")] = 1 + rng.choice([-1, 1], 30) * 10 ** rng.uniform(-5, -2, 30)
    points[60:62, index("tau")] = 0.0, np.nan
    values, gradients = Likelihood(model, data).program.with_gradient(points)
    assert np.isfinite(gradients).all()
    assert 30 < np.isfinite(values).sum() < 100
    for row, value, admitted in zip(points, values, admissible(model)(points), strict=True):
        try:
            solution = solve_first_order(model, dict(zip(model.estimated, row, strict=True)))
        except InputError:
            assert value == -np.inf
            assert not admitted
        else:
            assert admitted
            assert value == pytest.approx(run_filter(solution, data).log_likelihood, rel=1e-7)


def test_a_second_determinate_regime_is_solved_too(written):
    """Active money and passive fiscal policy at the point, and the reverse elsewhere."""
    model = written(
        "var p b; varexo e u; parameters alpha gamma; alpha = 1.5; gamma = .5;"
        "model(linear); p(+1) = alpha*p + e; b = gamma*b(-1) - p + u; end;"
        "shocks; var e; stderr 1; var u; stderr 1; end; varobs p b;"
    )
    other, data = model.set(alpha=0.5, gamma=1.5), sample(model, 30)
    expected = dense_log_density(solve_first_order(other).state_space, data)
    assert Likelihood(model, data).program(point(other)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("relation", ["2*y", "y(-1)", "y - y(-1)"])
def test_singularity_is_named_although_the_counts_match(written, relation):
    model = written(
        "var y z w; varexo e u v; parameters rho; rho = .5;"
        f"model(linear); y = rho*y(-1) + e + u; z = {relation}; w = v; end;"
        "shocks; var e; stderr 1; var u; stderr 1; var v; stderr 1; end; varobs y z w;"
    )
    with pytest.raises(InputError, match=r"stochastic singularity.* ties y, z together"):
        Likelihood(model, np.ones((10, 3)))


def test_units_do_not_matter(written):
    def log_likelihood(unit):
        model = written(
            "var y z x; varexo e u; parameters rho; rho = .9;"
            f"model(linear); x = rho*x(-1) + e; y = {unit}*(x - x(-1)); z = x + u; end;"
            "shocks; var e; stderr 1; var u; stderr .5; end; varobs y z;"
        )
        data = np.random.default_rng(7).normal(size=(300, 2)) * [unit, 1]
        return Likelihood(model, data, form="lag_sum").program(point(model)) + 300 * np.log(unit)

    for unit in (1e-6, 1e6):
        assert log_likelihood(unit) == pytest.approx(log_likelihood(1), rel=1e-9)


def test_a_numerical_steady_state_is_reached_across_the_prior():
    """Solow's capital is `(s / δ)^(1 / (1 - α))`, which is 10^16 times the point's at α = 0.97."""
    model = bayesid.load(CASES / "solow.mod")
    points = np.tile(point(model), (60, 1))
    points[:, 0] = np.linspace(0.001, 0.97, 60)
    assert admissible(model)(points).all()
    model, data = with_options(model, prefilter=False), sample(model, 20)
    program = Likelihood(model, data).program
    for alpha, row in zip(points[::12, 0], points[::12], strict=True):
        root = 0.9 + 0.1 * alpha
        space = StateSpace(
            np.array([[root, 0.0995], [0, 0.995]]),
            np.array([[0.001], [0.01]]),
            np.array([[root, 0.0995]]),
            np.array([[0.001]]),
            np.array([np.log(3) / (1 - alpha)]),
        )
        assert program(row) == pytest.approx(dense_log_density(space, data), rel=1e-7)


def test_perfectly_correlated_shocks_have_a_likelihood(written):
    model = written(
        "var y; varexo e u; parameters r; r = .6; model(linear); y = r*y(-1) + e + u(-1); end;"
        "shocks; var e; stderr 1; var u; stderr .5; corr e, u = 1; end; varobs y;"
    )
    model, data = model.estimate("r", "corr_e_u"), sample(model, 30)
    program = Likelihood(model, data).program
    expected = dense_log_density(solve_first_order(model).state_space, data)
    assert program(point(model)) == pytest.approx(expected, rel=1e-9)
    assert program(np.array([0.6, 1.0001])) == -np.inf


def test_series_that_are_never_seen_together_are_not_singular(written):
    model = written(
        "var y z; varexo e; parameters r; r = .7; model(linear); y = r*y(-1) + e; z = 2*y; end;"
        "shocks; var e; stderr 1; end; varobs y z;"
    )
    data = sample(model, 20)
    data[:8, 1] = data[8:, 0] = np.nan
    expected = dense_log_density(solve_first_order(model).state_space, data)
    assert_value_and_gradient(model, data, expected)


@pytest.mark.filterwarnings("ignore::bayesid.BayesidWarning")
@pytest.mark.parametrize(
    "bands",
    [
        "irf_calibration; y(2:3), e, [0.2, 0.6]; x, u, +; end;",
        "irf_calibration(relative_irf); y(2), e, [20, 60]; end;",
        "moment_calibration; y, x(-1), [0.1, 0.5]; y, y, [1, 4]; end;",
        "moment_calibration; y, x(1:2), [0.1, 0.5]; end;",
    ],
)
def test_the_likelihood_is_zero_just_where_a_band_is_broken(written, bands):
    model = written(
        "var y x p; varexo e u; parameters a b; a = .5; b = .5; model(linear);"
        "x = a*x(-1) + e + b*u; y = b*x(-1) + x + u; p = p(-1) + y; end;"
        f"shocks; var e; stderr .4; var u; stderr 1; end; varobs y; {bands}"
    ).estimate("a", "b")
    points = np.random.default_rng(0).uniform(-0.5, 0.9, (60, 2))
    allowed = [
        not broken_restriction(solve_first_order(model, {"a": a, "b": b})) for a, b in points
    ]
    assert 3 < sum(allowed) < 57
    assert admissible(model)(points).tolist() == allowed
    assert np.isfinite(Likelihood(model, sample(model, 10)).program(points)).tolist() == allowed
