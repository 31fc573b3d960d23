"""Which analysis of a file is taken, and what becomes of its options and priors."""

import warnings

import pytest
from pytest import approx
from scipy import stats

import bayesid
from bayesid import BayesidWarning, InputError, solve
from bayesid.solution.first_order import solve_first_order
from bayesid.solution.restrictions import broken_restriction

pytestmark = pytest.mark.filterwarnings("error::bayesid.BayesidWarning")

AR = """var y x; varexo e; parameters a; a = 0.5;
model; y = a*y(-1) + e; x = y(-1); end; shocks; var e = 4; end; varobs y;
"""
PRIOR = "estimated_params; a, beta_pdf, 0.6, 0.2; end;\n"


def test_estimation_goes_before_an_earlier_simulation(read):
    model = read(f"{AR}stoch_simul;\na = 0.9;\nshocks; var e = 9; end;\nestimation;\na = 0;")
    assert dict(model.point) == {"a": 0.9, "stderr_e": 3}


def test_with_several_the_first_is_named_and_the_user_may_choose(read):
    text = f"{AR}stoch_simul;\na = 0.9;\nstoch_simul;\n{PRIOR}"
    with pytest.warns(BayesidWarning, match="line 3.*analysis 1.*2: stoch_simul, line 5"):
        assert read(text).point["a"] == 0.5
    second = read(text, analysis=2)
    assert second.point["a"] == 0.9 and list(second.priors) == ["a"]
    with pytest.raises(InputError, match="no analysis 3"):
        read(text, analysis=3)


def test_each_estimation_has_its_own_priors_and_sample(read):
    later = "estimated_params; a, normal_pdf, 0, 1; stderr e, 1; end;\nestimation(first_obs=3);"
    text = f"{AR}{PRIOR}estimation(nobs=7);\n{later}"
    first = read(text, analysis=1)
    with pytest.warns(BayesidWarning, match="estimation is not run"):
        second = read(text, analysis=2)
    assert (first.estimated, first.estimation.first_obs) == (("a",), 1)
    assert second.priors["a"].family == "normal"
    assert (second.estimation.nobs, second.estimation.first_obs) == (7, 3)


def test_identification_gives_its_order_and_point_and_takes_the_later_sample(read):
    text = f"{AR}{PRIOR}identification(order=2, parameter_set=prior_mean);\nestimation(nobs=7);"
    with pytest.warns(BayesidWarning, match="--analysis"):
        model = read(text)
    assert (model.order, model.point["a"], model.estimation.nobs) == (2, 0.6, 7)


def test_perfect_foresight_above_a_stochastic_analysis_is_passed_over(read):
    assert read(f"{AR}simul(periods=9);\nstoch_simul;").point["a"] == 0.5


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ("estimation(from_a_later_version=2);", "from_a_later_version"),
        ("options_.from_a_later_version = 0;\nestimation;", "options_.from_a_later_version"),
        ("estimation(conditional_likelihood);", "conditional_likelihood"),
        ("estimation(nobs=[5:9]);", "nobs=9"),
        ("options_.prefilter = unheard_of(1);\nestimation;", "options_.prefilter"),
        ("M_.maximum_lag = 2;\nestimation;", "M_.maximum_lag"),
        ("estim_params_.param_vals(7, 2) = 1;\nestimation;", "estim_params_"),
        ("stoch_simul(hp_filter=1600);", "hp_filter"),
        ("identification(order=4);", "order=4"),
        ("identification(parameter_set=posterior_mode);", "parameter_set"),
        ("method_of_moments(mom_method=GMM);", "method_of_moments"),
        ("deterministic_trends; y (1); end;", "deterministic_trends"),
        ("a.prior(shape=beta, mean=.5, stdev=.1);", "`.prior`"),
        ("estimation(prior_trunc=0.4);", "prior_trunc"),
    ],
)
def test_what_is_not_followed_is_named_with_its_line(read, lines, name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(AR + PRIOR + lines)
    messages = [str(warning.message) for warning in caught]
    assert any(name in message and "model.mod, line" in message for message in messages), messages
    assert not any("does not depend on" in message for message in messages)


def test_what_cannot_matter_is_silent(read):
    lines = "options_.TeX = 1;\noptions_.hp_filter = 0;\nestimation(mh_replic=0, optim=('a', 1));"
    assert read(AR + PRIOR + lines).estimation.nobs is None


def test_a_setting_of_the_data_blocks_only_the_data(read):
    model = read(f"{AR}estimation(lik_init=5, nobs=0);")
    assert solve(model).variance["y"] == approx(16 / 3)
    assert {entry[0] for entry in model.estimation.unknown} == {"lik_init", "nobs"}
    assert not model.estimation.overridden(lik_init=1, nobs=9).unknown


def test_the_data_command(read):
    lines = "set_time(1950Q1);\ndata(file='d.csv', first_obs=1951q2, last_obs=1960Q4);\nestimation;"
    sample = read(AR + lines).estimation
    dates = (sample.initial_date, sample.first_date, sample.last_date)
    assert dates == ("1950Q1", "1951Q2", "1960Q4") and sample.datafile.name == "d.csv"


def test_prior_trunc_cuts_both_tails(read):
    model = read(f"{AR}{PRIOR}estimation(prior_trunc=0.05);")
    assert model.support("a") == approx(stats.beta(3, 2).ppf([0.05, 0.95]))


def test_the_dotted_syntax_gives_the_same_priors(read):
    dotted = read(f"""{AR}a.prior(shape=beta, mean=0.2, variance=0.1^2, domain=[-1 1]);
        std(e).prior(shape=inv_gamma, mean=1, stdev=inf);
        a.options(init=0.3);""")
    block = read(f"""{AR}estimated_params; a, 0.3, , , beta_pdf, 0.2, sqrt(0.1^2), -1, 1;
        stderr e, inv_gamma_pdf, 1, inf; end;""")
    assert (dotted.priors, dotted.initial) == (block.priors, block.initial)


@pytest.mark.parametrize(
    ("block", "subject", "value"),
    [
        ("irf_calibration", "y, e", 2),
        ("irf_calibration", "x(3), e", 1),
        ("irf_calibration", "y(2:4), e", 0.25),
        ("irf_calibration(relative_irf)", "y(2), e", 50),
        ("moment_calibration", "y, y", 16 / 3),
        ("moment_calibration", "y, x", 0.5),
        ("moment_calibration", "y, x(+1)", 1),
        ("moment_calibration", "y, x(-(1:2))", 0.125),
    ],
)
def test_restrictions_on_responses_and_moments(read, block, subject, value):
    def broken(centre):
        text = f"{AR}{block}; {subject}, [{centre} - a/1000, {centre} + .001]; end;"
        with warnings.catch_warnings(action="ignore"):
            return broken_restriction(solve_first_order(read(text)))

    assert broken(value) is None
    assert "line 3" in broken(value + 0.01)


def test_estimation_counts_a_forward_unit_root_as_unstable(read):
    text = "var y x; varexo e; model; x = x(-1)/2 + e; y = y(+1) + x; end; shocks; var e=1; end;"
    assert solve(read(text + "estimation;")).variance["y"] == approx(16 / 3)
    assert solve(read(text + "stoch_simul(qz_criterium=.99);")).variance["y"] == approx(16 / 3)
    with pytest.raises(InputError, match="indeterminate"):
        solve(read(text + "stoch_simul;"))


def test_commitment_has_the_textbook_solution(read):
    """Galí (2015), chapter 5: the gap follows x = d*x(-1) - kappa*d/weight*u."""
    model = read("""var pi x; varexo u; parameters beta kappa weight; beta=.99; kappa=.2; weight=.1;
        model(linear); pi = beta*pi(+1) + kappa*x + u; end; shocks; var u = 1; end;
        planner_objective pi^2 + weight*x^2; ramsey_model(planner_discount=beta); stoch_simul;""")
    a = 0.1 / (0.1 * 1.99 + 0.04)
    d = (1 - (1 - 4 * 0.99 * a**2) ** 0.5) / (2 * a * 0.99)
    assert list(solve(model).variance) == ["pi", "x"]
    assert solve(model).variance["x"] == approx((2 * d) ** 2 / (1 - d**2))


def test_the_planner_finds_the_modified_golden_rule(read):
    model = read("""var c k; varexo e; model; c + k = exp(e)*k(-1)^0.3; end;
        initval; k = 0.2; end; steady_state_model; c = k^0.3 - k; end; shocks; var e = 1; end;
        planner_objective log(c); ramsey_policy(planner_discount=0.95, instruments=(k));""")
    capital = (0.3 * 0.95) ** (1 / 0.7)
    assert solve(model).steady_state["k"] == approx(capital)
    assert solve(model).variance["k"] == approx(capital**2 / (1 - 0.3**2))


def test_matched_moments_and_responses(read):
    model = read(f"""{AR}w = [2, 3];
        matched_moments; y; y^2*x(-1); end;
        matched_irfs; var y; varexo e; periods 1, 3:4; values 0, 0; weights 5, (w);
        varexo e; var x; periods 2; values 1; end;""")
    assert model.matched_moments == ((("y", 0),), (("y", 0), ("y", 0), ("x", -1)))
    assert model.matched_irfs == (
        ("y", "e", 1, 5),
        ("y", "e", 3, 2),
        ("y", "e", 4, 3),
        ("x", "e", 2, 1),
    )


def test_a_matlab_switch_is_named_and_can_be_set(read):
    text = """var y; varexo e; parameters rho; rho = 0.5; model; y = rho*y(-1) + e; end;
    shocks; var e = 1; end; varobs y; estimated_params; rho, 0.5; end;
    DO_ESTIMATION = 0;
    if DO_ESTIMATION == 1
    estimation(datafile=d, nobs=30);
    end
    """
    with pytest.warns(BayesidWarning, match="--set DO_ESTIMATION=VALUE"):
        assert read(text).estimation.nobs is None
    assert read(text, values={"DO_ESTIMATION": 1}).estimation.nobs == 30


@pytest.mark.parametrize(("a", "said"), [(0, "other verdicts: b is identified"), (0.4, "the same")])
def test_a_bare_identification_is_compared_with_the_prior_mean(read, a, said):
    warnings.simplefilter("ignore", BayesidWarning)
    warnings.simplefilter("ignore", BayesidWarning)
    model = read(
        f"""var y x; varexo e u; parameters a b; a = {a}; b = 0.5;
        model; y = a*b*y(-1) + e; x = a*x(-1) + u; end; shocks; var e = 1; var u = 1; end;
        varobs y x; estimated_params; a, normal_pdf, 0.5, 0.2; b, beta_pdf, 0.5, 0.2; end;
        identification;"""
    )
    found = bayesid.diagnose(model, checks=["iskrev"], remedies=False, progressbar=False)
    assert any("prior mean" in line and said in line for line in found.to_dict()["cautions"])
