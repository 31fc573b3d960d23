"""The rank tests where the answer is known by hand or in exact arithmetic."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from builders import quick_model
from model_text import from_text

from bayesid.checks.rank import iskrev, komunjer_ng, qu_tkachenko
from bayesid.errors import InputError, NotApplicable
from bayesid.model.missing import MissingPattern
from bayesid.model.model import Estimation
from bayesid.readers.dynare import load
from bayesid.solution.derivatives import differentiate
from bayesid.solution.first_order import solve_first_order
from studies.error_rates.rank_accuracy import outcomes

each_check = pytest.mark.parametrize("check", [iskrev, komunjer_ng, qu_tkachenko])
ARMA = "y = r*y(-1) + x - t*x(-1); x = e"
TWO = "y = x + z; x = r*x(-1) + e; z = q*z(-1) + u"


def small(text, observables="y", fields=None, **values):
    """The shocks are those whose sizes are given, as `e=` and `u=`."""
    equations = text.split("; ")
    variables = " ".join(equation.split()[0] for equation in equations)
    shocks = [name for name in values if name in ("e", "u")]
    values = {f"stderr_{name}" if name in shocks else name: x for name, x in values.items()}
    return quick_model(variables, " ".join(shocks), equations, values, observables, **fields or {})


def letters(finding):
    for entry in finding.parameters.values():
        assert ("reason" in entry) == (entry["verdict"] == "inconclusive")
    marks = {"identified": "I", "not identified": "N", "inconclusive": "?"}
    return "".join(marks[verdict] for verdict in finding.verdicts.values())


# A verdict a parameter, in order: Identified, Not identified, or inconclusive.
CASES = {
    "no states": (small("y = e + u", e=1, u=0.5), "NN"),
    "an end of the curve": (small("y = e + u", e=1, u=0), "NN"),
    "held by its bounds": (small("y = e + u", e=0, u=0), "??"),
    "cancelling roots": (small(ARMA, r=0.5, t=0.5, e=1), "NNI"),
    "nearly cancelling roots": (small(ARMA, r=0.5, t=0.500001, e=1), "III"),
    "no gap": (small(ARMA, r=0.5, t=0.5 + 1e-11, e=1), "???"),
    "not fundamental": (small(ARMA, r=0.5, t=3, e=1), "III"),
    "an inflection": (small("y = (1/2 + a**3)*y(-1) + e", a=0, e=1), "?I"),
    "a very flat minimum": (small("y = (1/2 + a**8)*y(-1) + e", a=0, e=1), "?I"),
    "a curve that turns": (small("y = (a - b**2)*y(-1) + e", a=0.5, b=0, e=1), "NNI"),
    "a curve that barely turns": (small("y = (a - b**2/10**9)*y(-1) + e", a=0.5, b=0, e=1), "NNI"),
    "a tiny second shock": (small("y = e + u", e=1, u=1e-8), "NN"),
    "a product at zero": (small("y = a*b*y(-1) + e", a=0, b=0.5, e=1), "INI"),
    "a dead shock": (small(TWO, r=0.9, q=0.5, e=1, u=0), "INII"),
    "equal roots": (small(TWO, r=0.5, q=0.5, e=1, u=1), "??NN"),
    "persistent roots": (small(TWO, r=0.9999, q=0.999, e=1, u=1), "IIII"),
    "a tiny shock": (small(TWO, r=0.9, q=0.5, e=1, u=1e-7), "IIII"),
    "a column of rounding": (small("y = (sin(a)**2 + cos(a)**2)/3*y(-1) + e", a=0.2, e=1), "NI"),
    "only expected": (small("y = b*y(+1) + e", b=0.9, e=1), "NI"),
    "news": (small("y = r*y(-1) + x(-1) + u; x = e", r=0.5, e=1, u=1), "INN"),
    "singular": (small("y = r*y(-1) + e; z = a*y", "y z", r=0.5, a=2, e=1), "III"),
    "singular and delayed": (
        small("x = r*x(-1) + e; y = a*x(-1); z = b*x(-1)", "y z", r=0.5, a=2, b=3, e=1),
        "INNN",
    ),
    "a constant observable": (small("y = r*y(-1) + e; z = c", "y z", r=0.5, c=2, e=1), "III"),
    "growth of a random walk": (
        small("y = m + x - x(-1); x = x(-1) + z; z = r*z(-1) + e", m=1, r=0.4, e=1),
        "III",
    ),
    "an unseen random walk": (small("y = r*y(-1) + e; x = x(-1) + a*y", r=0.5, a=1, e=1), "INI"),
    "differenced, with noise": (
        small("y = x - x(-1) + z - z(-1); x = r*x(-1) + e; z = u", r=0.5, e=1, u=1),
        "III",
    ),
    "a correlation": (
        small("y = e; z = a*e + u", "y z", {"correlations": {"c": "eu"}}, a=0.5, e=1, u=1, c=0.3),
        "NINN",
    ),
}


@each_check
@pytest.mark.parametrize("case", CASES)
def test_verdicts_known_by_hand(check, case):
    model, expected = CASES[case]
    assert letters(check(model)) == expected


@each_check
def test_a_parameter_of_an_unobserved_equation_is_never_identified(check):
    """Its effect is a zero that QZ and pivoting turn into rounding error."""
    text = "x = r*x(-1) + e; y = b*y(-1) + y(+1)/3 + k*x + u; w = a*w(-1) + x"
    for r, b, k, a in np.random.default_rng(0).uniform(0.3, [0.9, 0.5, 0.9, 0.9], (40, 4)):
        assert letters(check(small(text, "x y", r=r, b=b, k=k, a=a, e=1, u=1))) == "IIINII"


@each_check
def test_two_shocks_in_one_observable_have_rank_one_of_two(check):
    details = check(CASES["no states"][0]).details
    assert (details["rank"], details["required"]) == (1, 2)
    assert details["sets"] == [["stderr_e", "stderr_u"]]


def test_the_fold_of_a_moving_average_is_never_called_unidentified():
    model = small("y = x - t*x(-1); x = e", t=1, e=1)
    found = [letters(check(model)) for check in (iskrev, komunjer_ng, qu_tkachenko)]
    assert found == ["??", "II", "??"]


@pytest.mark.parametrize(
    ("case", "form"),
    [
        ("singular", "structural"),
        ("not fundamental", "innovations"),
        ("news", "innovations"),
        ("singular and delayed", "covariance"),
        ("differenced, with noise", "covariance"),
    ],
)
def test_komunjer_ng_chooses_its_form(case, form):
    assert komunjer_ng(CASES[case][0]).details["form"] == form


def test_komunjer_ng_has_the_rank_of_the_literal_matrix():
    model = load("an_schorfheide")
    system = differentiate(solve_first_order(model)).system
    parts = [system.A, system.B, system.C, system.D, system.covariance]
    A, B, C, D, S = (part.value for part in parts)
    units = np.eye(9).reshape(9, 3, 3)

    def columns(changes):
        return np.array([np.concatenate([x.ravel() for x in change]) for change in changes]).T

    L = columns(zip(*(part.tangent for part in parts), strict=True))
    T = columns((X @ A - A @ X, X @ B, -C @ X, 0 * D, 0 * S) for X in units)
    U = columns((0 * A, B @ X, 0 * C, D @ X, -X @ S - S @ X.T) for X in units)
    blocks = ([L], [L, T], [L, U], [L, T, U])
    literal = [np.linalg.matrix_rank(np.hstack(block), tol=1e-9) for block in blocks]
    ours = komunjer_ng(model, means=False).details["matrices"]
    assert [block["rank"] for block in ours.values()] == literal


def test_lags_are_added_until_the_rank_settles():
    details = iskrev(small("y = a*x(-1) + e; x = z(-1); z = y(-1)", a=0.5, e=1)).details
    assert details["rank_by_lags"] == {"0": 1, "1": 1, "2": 1, "4": 2}


@each_check
def test_means_trends_and_prefilter(check):
    model = small("y = m + e", fields={"trends": {"y": sp.Symbol("g")}}, m=1, g=0.1, e=1)
    assert letters(check(model)) == "III"
    assert letters(check(replace(model, estimation=Estimation(prefilter=True)))) == "NII"
    assert letters(check(model, means=False)) == "NII"


@each_check
def test_a_steady_state_formula_that_holds_only_at_the_point_is_set_aside(check):
    model = small("y = m + r*y(-1) + e", m=1, r=0.5, e=1)
    equations = replace(model.equations, steady_state={"y": sp.Integer(2)})
    assert letters(check(replace(model, equations=equations))) == "III"


@each_check
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_change_no_verdict(check, factor, tmp_path):
    text = Path(load("an_schorfheide_us").source).read_text().split("estimated_params")[0]
    text = text.replace("psi2*(y", f"psi2/{factor}*(y").replace("kappa*(y", f"kappa*{factor}*(y")
    text = text.replace("INFL = pi_a + 4*pi", f"INFL = {factor}*(pi_a + 4*pi)")
    (path := tmp_path / "rescaled.mod").write_text(text.replace("= pi_a;", f"= {factor}*pi_a;"))
    rescaled = load(path).set(psi2=0.125 * factor, kappa=0.33 / factor)
    assert check(rescaled).verdicts == check(load("an_schorfheide_us")).verdicts


@pytest.mark.filterwarnings("ignore:.*nothing in the model uses it")
def test_random_models_get_the_verdicts_of_exact_arithmetic(tmp_path):
    found = {outcome for seed in range(15) for _, outcome in outcomes(seed, tmp_path)}
    assert found == {"identified", "not identified"}


@each_check
def test_checks_that_cannot_apply_say_why(check):
    model = small("y = r*y(-1) + e", r=0.5, e=1)
    with pytest.raises(NotApplicable, match="no mean at order 2"):
        check(model.set(r=1), order=2)
    with pytest.raises(NotApplicable, match="observes nothing"):
        check(model.observe())
    with pytest.raises(NotApplicable, match="estimates nothing"):
        check(model.fix("r", "stderr_e"))
    with pytest.raises(NotApplicable, match="no prior for r"):
        check(model, prior_draws=5)
    with pytest.raises(InputError, match="order 1, 2 or 3"):
        check(model, order=4)


def test_importing_the_checks_leaves_the_samplers_alone():
    modules = ", ".join(f"bayesid.checks.{m}" for m in ("rank", "strength", "impulse_responses"))
    code = f"import sys, {modules}; sys.exit(bool({{'pymc', 'numba'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("check", [iskrev, qu_tkachenko, komunjer_ng])
def test_a_long_model_is_ranked_at_few_lags_without_losing_a_distant_effect(check):
    """`c` shows only at lag 30, and `a` and `b` only as their product."""
    values = {"a": 0.5, "b": 0.8, "c": 0.3, "d": 0.4}
    model = from_text("y = a*b*y(-1) + e1; z = e2 + c*e2(-30) + d*e1", values, observe="y z")
    details = check(model).details
    assert details["sets"] == [["a", "b"]] and details["rank"] == details["required"] - 1


def test_few_lags_never_count_a_moment_that_the_sample_hides():
    """`d` and `c` show apart only in a covariance of two series that are never seen together."""
    values = {"a": 0.5, "c": 0.3, "d": 0.4, "f": 0.9}
    model = from_text("y = a*y(-1) + e1 + f*e1(-30); z = c*e2 + d*e1", values, observe="y z")
    model = model.fix("stderr_e2")
    apart = replace(model, missing=MissingPattern("y and z never overlap", apart=(("y", "z"),)))
    assert iskrev(model).details["sets"] == [] and iskrev(apart).details["sets"] == [["c", "d"]]
