"""MATLAB in and beside a model file, against closed forms and the same model without MATLAB."""

import warnings

import numpy as np
import pytest
from oracles import finite_differences
from pytest import approx
from scipy import io, stats

from bayesid import BayesidWarning, InputError, diagnose, load, solve
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.tape import Tape
from bayesid.readers.matlab import limits
from bayesid.solution.derivatives import differentiate
from bayesid.solution.first_order import solve_first_order

pytestmark = pytest.mark.filterwarnings("error::bayesid.BayesidWarning")

AR = """var y; varexo e u; parameters a b rho; a = 0.9; b = 0.2; rho = 0.1;
model; y = rho*y(-1) + e + u; end;
shocks; var e; stderr 1; end;
varobs y;
"""
ESTIMATE_B = "estimated_params; b, 0.2; end;\n"
HOURS = """var n c z; varexo e; parameters chi sig rho; chi = 2; sig = 2; rho = 0.8;
model; chi/(1 - n) = exp(z)*c^(-sig); c = exp(z)*n; z = rho*z(-1) + e; end;
shocks; var e; stderr 0.01; end;
varobs c;
estimated_params; chi, 2; sig, 2; rho, 0.8; end;
"""
BY_ROOT = "z = 0; n = fzero(@(n) chi*n^sig - (1 - n), 0.3); c = n;"


def steady_file(body):
    """As Dynare's examples have it. The body starts on line 4."""
    return f"""function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
check = 0; params = M_.params; y = 0;
for k = 1:M_.param_nbr, eval([M_.param_names{{k}} ' = M_.params(' int2str(k) ');']); end
{body}
for k = 1:M_.param_nbr, eval(['params(k) = ' M_.param_names{{k}} ';']); end
for k = 1:M_.orig_endo_nbr, ys(k) = eval(M_.endo_names{{k}}); end
"""


def old_steady_file(body):
    return f"""function [ys, check] = m_steadystate(ys, exo)
global M_
for k = 1:M_.param_nbr, eval([deblank(M_.param_names(k, :)) ' = M_.params(k);']); end
check = 0; y = 0; {body}
for k = 1:M_.param_nbr, eval(['M_.params(k) = ' deblank(M_.param_names(k, :)) ';']); end
for k = 1:M_.orig_endo_nbr, eval(['ys(k) = ' deblank(M_.endo_names(k, :)) ';']); end
"""


def persistence(model, **values):
    return np.sqrt(1 - 1 / solve(model.set(**values)).variance["y"])


@pytest.mark.parametrize(
    "lines",
    [
        "half = 1/2;\nset_param_value('rho', half^2)",
        "P = [1 2\n3 4]; v = eig(P*P');\nrho = 7.5/sum(v);",
        "s.x = [0.25 1];\nrho = s.x(1);",
        "rho = quarter(1, 'x');",
        "root = fzero(@(x) 4*x - 1, 0);\nrho = root;",
        "M_.params(strmatch('rho', M_.param_names)) = get_param_by_name('b') + 0.05;",
        "for k = 1:3\nrho = rho + 0.05;\nend",
        "if a > b\nrho = 0.25;\nelse\nrho = 0.5;\nend",
        "rho = 0.25;\nold = M_;\nrho = 0.5;\nM_ = old;",
        "calibrate",
        "grid = b*linspace(0, 2, 1e5);\nrho = mean(grid) + 0.05;",
        "x = mine.share(4);\nrho = x;",
        "rho = 0.25;\nfor t = 2:1e6, v(t) = randn; end\nprior moments\ngrid on",
    ],
)
def test_lines_that_set_a_parameter(project, tmp_path, lines):
    (tmp_path / "+mine").mkdir()
    files = {
        "+mine/share": "function y = share(n)\ny = 1/n;",
        "quarter": "function y = quarter(x, name)\ny = x/4;",
        "calibrate": "names = {'rho'}; rho = 0.25;\n"
        "for k = 1:1, set_param_value(names{k}, eval(names{k})); end",
    }
    assert project(f"{AR}{lines}\nstoch_simul;", **files).point["rho"] == approx(0.25)


def test_data_that_the_file_writes_are_named(project):
    with pytest.warns(BayesidWarning) as said:
        model = project(f"{AR}{ESTIMATE_B}b = rho;\ndatatomfile('d');\nestimation(datafile=d);")
    assert "writes these data itself" in " ".join(str(x.message) for x in said)
    assert model.point["b"] == 0.1


def test_options_that_are_restored_are_not_stale(project):
    with pytest.warns(BayesidWarning) as said:
        model = project(f"{AR}old = options_;\noptions_.prefilter = 1;\noptions_ = old;")
    assert not model.estimation.prefilter
    assert any("line 7" in str(x.message) for x in said)


def test_lines_that_set_the_shocks(project):
    point = project(f"{AR}M_.Sigma_e = M_.Sigma_e + [3 1; 1 1];\nM_.H = 9;").point
    names = ("stderr_e", "stderr_u", "corr_e_u", "stderr_y")
    assert [point[name] for name in names] == approx([2, 1, 0.5, 3])


def test_values_stay_exact_through_matlab(project):
    model = project(f"{AR}third = 1/3;\nset_param_value('rho', third*a)")
    assert str(model.exact_point["rho"]) == "3/10"


def test_a_line_that_does_not_matter_is_named_and_not_run(project, tmp_path):
    with pytest.warns(BayesidWarning, match="line 5: system is refused.*does not depend on it"):
        project(f"{AR}system('touch {tmp_path}/ran')\nplot(oo_.irfs.y_e)")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "lines",
    [
        "x = mystery(1);\nrho = x;",
        "if mystery(1)\nrho = 0.5;\nend",
        "M_.params(3) = mystery(1);",
        "mystery(1)",
        "x = oo_.var;\nrho = x;",
    ],
)
def test_a_value_that_is_not_known_stops_the_model_until_it_is_set(project, lines):
    with pytest.raises(InputError, match=r"(?s)line 5.*rho.*--set"):
        project(AR + lines)
    values = {"rho": 0.3, "stderr_e": 1, "stderr_u": 0}
    with pytest.warns(BayesidWarning, match="line 5"):
        assert project(AR + lines, values).point["rho"] == 0.3


@pytest.mark.parametrize("layout", [steady_file, old_steady_file])
def test_a_parameter_that_acts_only_through_the_file_is_identified(project, layout):
    model = project(AR + ESTIMATE_B, m_steadystate=layout("rho = a - b;"))
    assert persistence(model, b=0.5) == approx(0.4)
    verdicts = diagnose(model, checks=["iskrev"], remedies=False).to_dict()["parameters"]
    assert verdicts["b"]["verdict"] == "identified"
    verdicts = diagnose(model.estimate("a"), checks=["iskrev"], remedies=False).to_dict()
    assert verdicts["parameters"]["b"]["verdict"] == "not identified"


def test_values_below_steady_see_what_the_file_set(project):
    model = project(
        f"{AR}steady;\nshocks; var e; stderr rho; end;",
        m_steadystate=steady_file("rho = a - b;"),
        values={"stderr_u": 0},
    )
    assert model.point["stderr_e"] == approx(0.7)


@pytest.mark.parametrize(
    "body",
    [
        "rho = fsolve(@(r) r + b - a, 0, optimset('Display', 'off'));",
        "[v, code] = csolve(@(v, s) [v(1) - v(2); sum(v) - 2*s], [0; 0], [], 1e-8, 9, a - b);"
        " check = code; rho = v(1);",
        "rho = fzero(@(r) fzero(@(q) exp(q - r) - exp(b), 0) - a, [0 1]);",
        "v = [1 b; 0 1] \\ [a; 1]; rho = v(1);",
        "rho = norminv(normcdf(a)) - b;",
        "rho = max([a - b, -1]);",
        "[rho, ~, ~, found] = lsqnonlin(@(r) r^2 - (a - b)^2, 0.5, 0, 1); check = found < 1;",
        "rho = 0; for k = 1:4, rho = rho + (a - b)/4; end; disp(num2str(rho))",
    ],
)
def test_formulas_hold_away_from_the_point(project, body):
    model = project(AR + ESTIMATE_B, m_steadystate=steady_file(body))
    assert [persistence(model, b=b) for b in (0.2, 0.6)] == approx([0.7, 0.3])


@pytest.mark.parametrize(
    ("text", "files"),
    [
        ("", {"m_steadystate": steady_file(BY_ROOT)}),
        (
            "steady_state_model; z = 0; [n, c] = hours(chi, sig); end; steady;",
            {"hours": f"function [n, c] = hours(chi, sig)\n{BY_ROOT}"},
        ),
    ],
)
def test_a_root_has_the_derivatives_of_the_model_solved_numerically(project, text, files):
    plain = project(f"{HOURS}initval; n = 0.4; c = 0.4; end;").set(chi=3)
    model = project(HOURS + text, **files).set(chi=3)
    assert solve(model).steady_state["n"] == approx((np.sqrt(13) - 1) / 6)
    ours, theirs = (differentiate(solve_first_order(x)).steady_state for x in (model, plain))
    np.testing.assert_allclose(ours.tangent[:, :3], theirs.tangent, atol=1e-12)
    data, point = 0.43 + 0.01 * np.sin(np.arange(20.0))[:, None], np.array([3.1, 2.05, 0.7])
    program = Likelihood(model, data).program
    value, gradient = program.with_gradient(point)
    assert value == approx(Likelihood(plain, data).program.with_gradient(point)[0], rel=1e-9)
    slopes = finite_differences(lambda x: program.with_gradient(x)[0], point, 1e-6)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5)


def test_a_root_under_loglinear(project):
    text = HOURS.replace("z = rho*z(-1)", "log(z) = rho*log(z(-1))").replace("exp(z)", "z")
    body = "z = 1; n = 0.5; c = n; chi = fzero(@(x) x*n^sig - (1 - n), 1);"
    text = text.replace("chi, 2;", "") + "stoch_simul(loglinear);"
    solved = solve(project(text, m_steadystate=steady_file(body)))
    assert solved.variance["c"] == approx(3.08642e-5 / 0.25, rel=1e-5)


def test_a_file_that_misses_the_equations_is_refused(project):
    with pytest.raises(InputError, match="does not solve the model"):
        solve(project(HOURS, m_steadystate=steady_file(BY_ROOT.replace("c = n", "c = 2*n"))))


def test_a_file_that_holds_only_at_the_point_is_named(project):
    with pytest.warns(BayesidWarning, match="no longer solves the model once chi change"):
        project(HOURS, m_steadystate=steady_file(BY_ROOT.replace("chi", "2")))


def test_a_file_that_sets_the_shocks_is_refused(project):
    with pytest.raises(InputError, match="covariance"):
        project(AR, m_steadystate=old_steady_file("M_.Sigma_e(1, 1) = b;"))


def test_both_sides_of_a_branch_are_followed(project):
    body = "if b < 0.5, rho = sqrt(0.5 - b); elseif b < 2, rho = log(b + 0.5); else, rho = 0; end"
    model = project(AR + ESTIMATE_B, m_steadystate=steady_file(body))
    assert [persistence(model, b=b) for b in (0.25, 1, 3)] == approx([0.5, np.log(1.5), 0])
    for b, slope in ((0.25, -1), (1, 1 / 1.5)):
        derivatives = differentiate(solve_first_order(model.set(b=b)))
        assert derivatives.policy.tangent.ravel() == approx([slope])


def test_a_point_on_the_edge_of_a_branch_is_named(project):
    body = "if b == 0.2, rho = 0.5; else, rho = b; end"
    with pytest.warns(BayesidWarning, match="line 4: the point lies on the edge.* b "):
        project(AR + ESTIMATE_B, m_steadystate=steady_file(body))


@pytest.mark.parametrize("failure", ["check = 1; return", "error('no')", "y = NaN"])
def test_a_side_that_fails_is_rejected(project, failure):
    body = f"rho = a - b; if b > 0.5 || b < 0, {failure}; end"
    model = project(AR + ESTIMATE_B, m_steadystate=steady_file(body))
    program = Likelihood(model, np.ones((5, 1))).program
    finite = [np.isfinite(program.with_gradient(np.array([b]))[0]) for b in (-0.05, 0, 0.5, 0.6)]
    assert finite == [False, True, True, False]


@pytest.mark.parametrize(
    "body",
    [
        "rho = round(10*b)/10;",
        "rho = integral(@(t) 2*b*t, 0, 1);",
        "rho = 1; while rho > b + 1e-9, rho = rho - 0.1; end",
        "rho = 1; for k = 1:30, rho = rho - 0.04; if rho < b + 1e-9, break; end; end",
        "if b > 1, rho = mystery(b); else, rho = 0.2; end",
    ],
)
def test_what_has_no_formula_is_never_frozen_in_silence(project, body):
    with pytest.raises(InputError, match=r"line 4.*estimated b"):
        project(AR + ESTIMATE_B, m_steadystate=steady_file(body))
    with pytest.warns(BayesidWarning, match="line 4.*cannot be estimated or checked: b"):
        model = project(AR, m_steadystate=steady_file(body))
    assert persistence(model) == approx(0.2) and "b" not in model.estimated
    with pytest.raises(InputError, match="b cannot be set"):
        model.set(b=0.5)


def test_many_switches_are_held_and_the_estimated_parameter_is_not(project):
    text = AR.replace("a b rho;", "a b rho s1 s2 s3 s4 s5; s1=1; s2=0; s3=0; s4=0; s5=0;")
    body = "rho = b; if a*b > 1, error('no'); end; "
    body += " ".join(f"if s{k}, rho = rho/2; end;" for k in range(1, 6))
    with pytest.warns(BayesidWarning, match="checked: s1, s2, s3, s4, s5"):
        model = project(text + ESTIMATE_B, m_steadystate=steady_file(body))
    assert persistence(model, b=0.8) == approx(0.4)


def test_set_replaces_what_the_file_computes(project):
    with pytest.warns(BayesidWarning, match="rho is set to 0.3"):
        model = project(AR, {"rho": 0.3}, m_steadystate=steady_file("rho = a - b;"))
    assert persistence(model) == approx(0.3)


def test_an_external_function(project):
    text = AR.replace("model;", "external_function(name=f, nargs=2);\nmodel;")
    text = text.replace("rho*y(-1)", "f(y(-1), b)")
    model = project(text, f="function v = f(x, b)\nv = sum(x*[b b]) + x^2/9;")
    assert persistence(model, b=0.25) == approx(0.5)


@pytest.mark.parametrize("inputs", ["M_, oo_, options_, d, i", "M_, dr, s, x, xd, options_, d, i"])
def test_prior_restrictions(project, inputs):
    code = f"""function v = m_prior_restrictions({inputs})
    v = log(normpdf(M_.params(3), 0, 2)); if M_.params(3) > 0.5, v = -Inf; end"""
    text = f"{AR}estimated_params; rho, uniform_pdf, , , 0, 1; end;"
    model = project(text, m_prior_restrictions=code)
    assert solve(model).log_prior == approx(stats.norm.logpdf(0.1, 0, 2))
    assert solve(model.set(rho=0.6)).log_prior == -np.inf


def test_prior_restrictions_that_need_the_solution_are_named(project):
    code = "function v = m_prior_restrictions(M_, oo_, options_, d, i)\nv = oo_.dr.ghx(1);"
    with pytest.warns(BayesidWarning, match=r"line 2: oo_\.dr.*not applied"):
        project(AR, m_prior_restrictions=code)


def cells(*names):
    return np.array(names, object)[:, None]


ESTIMATION = """estimated_params; rho, 0.5; stderr y, 1; corr e, u, 0; stderr e, 1; end;
shocks; var u = 1; end;
"""
MODE = {"stderr_e": 2.0, "stderr_y": 3.0, "corr_e_u": 0.4, "rho": 0.6}


@pytest.mark.parametrize(
    "names",
    [
        None,
        ("e", "y", "corr e, u", "rho"),
        ("SE_e", "SE_EOBS_y", "CC_u_e", "rho"),
        ("stderr e", "stderr y", "corr e, u", "rho"),
    ],
)
def test_a_mode_file(project, tmp_path, names):
    saved = {"xparam1": np.c_[[*MODE.values()]]} | (
        {"parameter_names": cells(*names)} if names else {}
    )
    io.savemat(tmp_path / "m_mode.mat", saved)
    with pytest.warns(BayesidWarning, match="--at mode"):
        model = project(f"{AR}{ESTIMATION}estimation(datafile=d, mode_file=m_mode);")
    for point in ("mode", tmp_path / "m_mode.mat"):
        assert MODE.items() <= model.at(point).point.items()
        assert model.at(point).point_name == "mode"
    assert (model.point["rho"], model.at("initial").point["rho"]) == (0.1, 0.5)


def test_a_missing_mode_is_named(project):
    with pytest.raises(InputError, match=r"m_mode\.mat does not exist"):
        project(AR + ESTIMATION).at("mode")


def save_results(path, **fields):
    model = {"param_names": cells("a", "b", "rho"), "params": np.c_[[0.9, 0.2, 0.6]]}
    model |= {"exo_names": cells("e", "u"), "Sigma_e": [[4.0, 1], [1, 1]], "endo_names": ["y"]}
    path.parent.mkdir(parents=True, exist_ok=True)
    io.savemat(path, {"M_": model, "oo_": {"steady_state": 0.0, **fields}})


def test_results_at_the_mean_or_the_mode(project, tmp_path):
    def estimates(rho):
        sizes = {"shocks_std": {"e": 2.0}, "measurement_errors_std": {"y": 3.0}}
        return {"parameters": {"rho": rho}, "shocks_corr": {"e_u": 0.4}, **sizes}

    model, file = project(AR + ESTIMATION), tmp_path / "run_results.mat"
    save_results(file, posterior_mode=estimates(0.6), posterior_mean=estimates(0.55))
    assert MODE.items() <= model.at(f"{file}:mode").point.items()
    assert model.at(file).point["rho"] == model.at(f"{file}:mean").point["rho"] == 0.55
    save_results(file, mle_mode=estimates(0.6))
    assert model.at(file).point["rho"] == 0.6
    with pytest.raises(InputError, match="no mean"):
        model.at(f"{file}:mean")
    io.savemat(file, {"x": 1})
    with pytest.raises(InputError, match="xparam1"):
        model.at(file)


def test_results_supply_what_cannot_be_followed(project, tmp_path):
    file = steady_file("rho = mystery(a);")
    with pytest.raises(InputError, match=r"(?s)line 4: mystery.*could set rho.*_results\.mat"):
        project(AR, m_steadystate=file)
    save_results(tmp_path / "m" / "Output" / "m_results.mat")
    with pytest.warns(BayesidWarning) as said:
        assert persistence(project(AR, m_steadystate=file)) == approx(0.6)
    assert "rho stay fixed" in str(said[0].message) and "frozen" in str(said[-1].message)

    (tmp_path / "other.mod").write_text(f"{AR}mystery;\nstoch_simul;")
    with pytest.warns(BayesidWarning) as said:
        model = load(tmp_path / "other.mod", results=tmp_path / "m" / "Output" / "m_results.mat")
    assert solve(model).variance["y"] == approx(7 / 0.64)
    assert "frozen" in str(said[-1].message)


def test_long_chains_share_their_parts(project):
    body = "x = b; for k = 1:40, x = (x + b)^0.5/(2 + x); end; rho = x;"
    x = 0.3
    for _ in range(40):
        x = (x + 0.3) ** 0.5 / (2 + x)
    model = project(AR + ESTIMATE_B, m_steadystate=steady_file(body))
    assert persistence(model, b=0.3) == approx(x)
    assert len(Tape(model.equations.derived.values()).steps) < 400


def test_mutated_projects_solve_or_get_a_clean_error(project, mutated, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 10_000)
    file = steady_file(f"{BY_ROOT}\nif n > 0.9, check = 1; return; end\nv = [n 1]';")
    lines = "v = [chi 1; 0 2];\nfor k = 1:2\nsig = v(k, k);\nend\nM_.Sigma_e(1) = 1e-4;\n"
    refused = 0
    for k in range(30):
        texts = (lines, mutated(file, file)) if k % 2 else (mutated(lines, lines + file), file)
        try:
            with warnings.catch_warnings(action="ignore", category=BayesidWarning):
                solved = solve(project(HOURS + texts[0], m_steadystate=texts[1]))
        except InputError as error:
            assert error.cause and error.fix and error.where, texts
            refused += 1
        else:
            assert np.isfinite([*solved.steady_state.values()]).all()
    assert 0 < refused < 30
