"""The terms by period and the smoother, against the compiled likelihood and filterpy."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text
from scipy import stats

import bayesid
from bayesid.conclusions.solutions import Solver
from bayesid.likelihood.by_draw import DrawFilter
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.smoother import run_filter
from bayesid.solution.first_order import solve_first_order

VALUES = {"a": 0.6, "b": 0.3}
NOISY = "shocks; var y; stderr 0.4; corr e1, e2 = 0.5; end;"
MODELS = {
    "stationary": ("x = a*x(-1) + e1; y = 2 + b*x + a*y(-1) + e2", NOISY),
    "trend": ("x = a*x(-1) + e1; y = b*x + e2", "observation_trends; y (b); end;"),
    "two unit roots": ("g = g(-1) + b*e1; y = y(-1) + g(-1) + e2; x = a*x(-1) + e3", ""),
    "no states": ("x = a + e1; y = b*x + e2", ""),
}
OPTIONS = [{}, {"presample": 4, "first_obs": 3}, {"lik_init": 2}, {"prefilter": True}]


def case(name, options, periods=70):
    equations, extra = MODELS[name]
    model = from_text(equations, VALUES, "x y", extra=extra).estimate("a", "b")
    data = bayesid.simulate(model, periods, random_seed=1).to_numpy(copy=True)
    data[[0, 7, 60], 1] = data[[7, 9], 0] = np.nan
    return replace(model, estimation=replace(model.estimation, **options)), data


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_the_terms_sum_to_the_likelihood(name, options):
    likelihood = Likelihood(*case(name, options))
    rows = np.array([[0.6, 0.3], [0.1, 0.9], [1.5, 0.3]])
    terms = DrawFilter(likelihood).terms(rows)
    assert terms.sum(axis=1) == pytest.approx(likelihood.program(rows), abs=1e-8)
    assert not terms[:2, 7].any() and not terms[:2, : options.get("presample", 0)].any()


def test_a_term_is_the_predictive_density():
    y = np.array([0.3, -0.2, 1.1, np.nan, 0.7])
    for equation, a in (("y = a*y(-1) + e", 0.6), ("y = y(-1) + e + 0*a", 1.0)):
        model = from_text(equation, {"a": 0.6}).estimate("a")
        (terms,) = DrawFilter(Likelihood(model, y[:, None])).terms(np.array([[0.6]]))
        assert terms[1:3] == pytest.approx(stats.norm.logpdf(y[1:3], a * y[:2]))
        assert terms[4] == pytest.approx(stats.norm.logpdf(y[4], a**2 * y[2], np.hypot(1, a)))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_the_smoother_matches_filterpy(name, options):
    model, data = case(name, options)
    likelihood, row = Likelihood(model, data), np.array([[0.6, 0.3]])
    history, solved = DrawFilter(likelihood).smooth(row), Solver(model, "ab")(row)
    path = solved.paths(history, range(solved.levels.size))[0].T + solved.levels
    theirs = run_filter(solve_first_order(model), data).smoothed[-len(path) :]
    # filterpy's diffuse start is only a wide one.
    within = 1e-4 if name == "two unit roots" else 1e-8
    assert path[:, : theirs.shape[1]] == pytest.approx(theirs, abs=within)


def test_simulated_shocks_have_the_conditional_variance():
    model = from_text("y = a*e1 + e2", {"a": 2.0}).estimate("a")
    smoother = DrawFilter(Likelihood(model, np.array([[1.0], [np.nan]])))
    assert smoother.smooth(np.full((1, 1), 2.0)).shocks[0, 0] == pytest.approx([0.4, 0.2])
    shocks = smoother.smooth(np.full((4000, 1), 2.0), np.arange(4000)).shocks[:, :, 0]
    assert shocks.mean(axis=0) == pytest.approx([0.4, 0], abs=0.06)
    assert shocks.var(axis=0) == pytest.approx([0.2, 1], rel=0.1)
