"""Twins and ridges that are easy to miss. Each right answer is in closed form."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from model_text import from_text

from bayesid import exact, load, search
from bayesid.checks.exact import groebner
from bayesid.checks.exact.rescaling import simplest_form
from bayesid.equivalence import comparison
from bayesid.equivalence.comparison import Comparison
from bayesid.equivalence.draws import images
from bayesid.equivalence.fields import Rationals, Reals, floats
from bayesid.equivalence.precise import Realization
from bayesid.equivalence.ridge import ridge_through
from bayesid.errors import InputError, NotApplicable
from bayesid.model.missing import missing_pattern
from bayesid.model.steady_state import SolverFailure
from bayesid.observables.prior_draws import draw_prior
from bayesid.solution.first_order import solve_first_order

both = pytest.mark.parametrize("check", [exact, search])
CASES = Path(__file__).parents[1] / "cases" / "verdicts"
SIZE = {"stderr e": "1, 0.1, 5"}


def having(finding, verdict):
    assert "inconclusive" not in finding.verdicts.values()
    return {name for name, said in finding.verdicts.items() if said == verdict}


@both
@pytest.mark.parametrize(
    ("case", "twins", "ridge"),
    [
        ("silent_component", {"stderr_e1", "stderr_e2"}, {"r2"}),
        ("far_twin", {"a"}, set()),
        ("kink", set(), {"a"}),
        ("tiny_error", set(), {"stderr_e", "stderr_y"}),
        ("local_level", set(), set()),
    ],
)
def test_hard_cases(check, case, twins, ridge):
    finding = check(load(CASES / f"{case}.mod"), random_seed=2)
    assert having(finding, "locally identified") == twins
    assert having(finding, "not identified") == ridge


@both
def test_the_other_sign_of_a_ridge_is_among_the_distant_points(check):
    points = check(load(CASES / "loading_sign.mod"), random_seed=1).details["distant_points"]
    products = [point["lam"] * point["stderr_e"] for point in points]
    assert np.abs(products) == pytest.approx(0.75) and min(products) < 0 < max(products)


@both
@pytest.mark.parametrize(("guess", "twin"), [(1, -0.25), (-1, 0.75)])
def test_a_twin_counts_at_any_steady_state(check, guess, twin):
    """The root is `a` at x = 1, and `-a` at x = -1."""
    a = -twin
    model = from_text(
        "y = y(-1) - (y(-1) - 1)*(y(-1) - a)*(y(-1) + 1)/2 + e",
        {"a": a},
        priors={"a": f"{a}, -0.9, 0.9"} | SIZE,
        extra=f"initval; y = {guess}; end;",
    )
    model = replace(model, estimation=replace(model.estimation, prefilter=True))
    finding = check(model, random_seed=1)
    assert finding.details["equivalent_points"] == [pytest.approx({"a": twin, "stderr_e": 1})]
    assert "another steady state" in " ".join(finding.notes)


def test_a_solution_that_cannot_be_computed_is_a_doubt(monkeypatch):
    def failing(field, model, point, near=None, solve=comparison.solve_precisely):
        if point["a"] > 900:
            raise SolverFailure("it failed.", "")
        return solve(field, model, point, near)

    monkeypatch.setattr(comparison, "solve_precisely", failing)
    for check in (exact, search):
        entry = check(load(CASES / "outvoted.mod"), random_seed=1).parameters["a"]
        assert entry["verdict"] == "inconclusive" and entry["doubt"] and "999.5" in entry["reason"]


def test_solows_steady_state_is_reached_across_its_prior():
    model = load(CASES / "solow.mod")
    for alpha in (0.02, 0.95, 0.99):
        capital = solve_first_order(model, {"alpha": alpha}).steady_state[0]
        assert capital == pytest.approx(3 ** (1 / (1 - alpha)))
    assert solve_first_order(model.set(alpha=0.95)).steady_state[0] == pytest.approx(3.0**20)
    draws = draw_prior(model, 60, np.random.default_rng(0), lambda rows: rows[:, 0] < 0.6)
    assert draws.rejected_share == draws.unknown_share == 0 and draws.values[:, 0].max() > 0.6


def test_a_parameter_that_cancels_at_first_order_keeps_its_place():
    model = from_text(
        "x = r*x(-1) + e; z = x + s*x^2",
        {"s": 0.85, "r": 0.5},
        observe="z",
        extra="steady_state_model; x = 0; z = 0; end;",
    )
    assert simplest_form(Comparison(model), ["s"]).estimated == ("s", "r", "stderr_e")
    assert having(exact(model), "not identified") == {"s"}


@both
def test_a_quadratic_adjustment_cost_is_zero_in_many_digits_too(check):
    model = from_text(
        "g = (1 - r)*mu + r*g(-1) + e; y = g + exp(g)*(exp(g) - exp(mu))^2",
        {"r": 0.5, "mu": 0.01},
        extra="steady_state_model; g = mu; y = mu; end;",
    )
    assert having(check(model), "identified") == {"r", "mu", "stderr_e"}


def test_fewer_draws_will_do_where_a_search_finds_few():
    """A sixth of the prior is stable, so that three times 30 draws hold about 15."""
    model = from_text(
        "y^3 + y = 2 + x; x = r*x(-1) + e", {"r": 0.5}, priors={"r": "uniform_pdf, , , 0, 6"}
    )
    few = draw_prior(model, 30, np.random.default_rng(0), fewest=5).values
    assert 5 <= len(few) < 30 and (few < 1).all()
    assert len(draw_prior(model, 30, np.random.default_rng(0)).values) == 30


def test_draws_that_fail_are_counted_apart_from_those_without_a_solution():
    """`y^2 = a` has no root below 0, which a search cannot tell. Above 1 the shock explodes."""
    priors = {"a": "uniform_pdf, , , -1, 3", "r": "uniform_pdf, , , 0, 2"}
    model = from_text(
        "y^2 = a + x; x = r*x(-1) + e",
        {"a": 1, "r": 0.5},
        priors=priors,
        extra="initval; y = 1; end;",
    )
    draws = draw_prior(model, 12, np.random.default_rng(0))
    assert draws.unknown_share > 0.1 and draws.rejected_share > 0.2
    assert (draws.values[:, 0] > 0).all() and (draws.values[:, 1] < 1).all()


@pytest.mark.parametrize("constant", ["c", "1/sqrt(2)"])
def test_an_irrational_constant_is_used_as_written(constant):
    """Both coefficients are multiples of `a*(sqrt(2) - a)`, but not once the root is rounded."""
    model = from_text(
        f"y = a*(2*{constant} - a)*y(-1) + e; x = a*(1 - a*{constant})*x(-1) + e2",
        {"a": 0.3, "c": 0},
        observe="y x",
        priors={"a": "0.3, -2, 2"} | SIZE,
        extra="c = 1/sqrt(2);",
    )
    finding = exact(model, random_seed=1)
    assert [twin["a"] for twin in finding.details["equivalent_points"]] == pytest.approx(
        [math.sqrt(2) - 0.3]
    )
    assert finding.parameters["stderr_e"]["evidence"] == "computed"
    assert "Proved" not in " ".join(finding.notes)


@pytest.mark.parametrize(("value", "evidence"), [(0.7, "proved"), (math.sqrt(0.5), "computed")])
def test_a_rounded_value_gives_no_proof(value, evidence):
    model = from_text("y = a*c*y(-1) + e", {"a": 0.3, "c": value}, priors={"a": "0.3, -1, 1"})
    assert exact(model, random_seed=1).parameters["a"]["evidence"] == evidence


@both
def test_transcendental_coefficients_are_solved_over_their_ranges(check):
    model = from_text(
        "y = a*exp(-b)*y(-1) + e; x = (a + log(1 + b))/2*x(-1) + (c*exp(-c))*e2",
        {"a": 0.3, "b": 0.6, "c": 2},
        observe="y x",
        priors={"a": "normal_pdf, 0.3, 1", "b": "gamma_pdf, 0.6, 0.2", "c": "gamma_pdf, 2, 1"},
    )
    (twin,) = check(model, random_seed=1).details["equivalent_points"]
    assert twin == pytest.approx({"a": 0.3, "b": 0.6, "c": 0.40637574})


@pytest.mark.parametrize("seed", range(3))
def test_a_twin_under_active_fiscal_policy_is_found_on_every_seed(seed):
    """With alpha < 1 < gamma inflation is an ARMA(2, 1), whose MA root can cancel alpha."""
    model = from_text(
        "y(+1) = alpha*y + m; b = gamma*b(-1) - y + ef; m = rho*m(-1) + em",
        {"alpha": 1.2, "gamma": 0.5, "rho": 0.6},
        priors={
            "alpha": "1.2, 0, 3",
            "gamma": "0.5, 0, 2",
            "rho": "0.6, 0, 0.99",
            "stderr ef": "1, 0.01, 5",
        },
    )
    finding = search(model, random_seed=seed)
    assert finding.verdicts["alpha"] == "locally identified"
    assert all(twin["alpha"] < 1 < twin["gamma"] for twin in finding.details["equivalent_points"])


def test_a_twin_that_fails_on_more_than_its_range_is_shown():
    """`y = x/(1 - a/2)` only changes sign at a = 3.5, where the model is indeterminate."""
    model = from_text("y = a*y(+1) + x; x = 0.5*x(-1) + e", {"a": 0.5}, priors={"a": "0.5, -9, 9"})
    finding = exact(model, random_seed=1)
    assert finding.verdicts["a"] == "identified"
    assert "No twin, since the model is indeterminate there: a = 3.5." in finding.notes


def test_data_seen_every_fourth_period_cannot_tell_a_root_from_its_negative():
    model = from_text("y = r*y(-1) + e", {"r": 0.8}, priors={"r": "0.8, -1, 1"} | SIZE)
    annual = replace(
        model, missing=missing_pattern(np.tile([np.nan] * 3 + [1], 30)[:, None], ["y"])
    )
    finding = search(annual, starts=40, random_seed=1)
    assert finding.details["missing_data"]
    assert finding.details["equivalent_points"] == [pytest.approx({"r": -0.8, "stderr_e": 1})]


def test_an_equation_that_forces_a_trend_to_zero_is_blamed():
    equations = "y = exp(e)*y(-1)^0.3*a^0.7;\na = 1.02*a(-1)"
    with pytest.raises(InputError, match="forces a to 0") as error:
        solve_first_order(from_text(equations, {}, extra="initval; y = 1; a = 1; end;"))
    assert "1.02" in error.value.where.text


def test_a_trend_and_a_cycle_are_told_apart_in_levels():
    """The difference is an ARMA(1, 1), whose three coefficients give the three parameters."""
    priors = {"r": "beta_pdf, 0.7, 0.2", "stderr e2": "1, 0.1, 5"} | SIZE
    model = from_text("l = l(-1) + e; c = r*c(-1) + e2; y = l + c", {"r": 0.6}, priors=priors)
    finding = exact(model, random_seed=1)
    assert {entry.get("evidence") for entry in finding.parameters.values()} == {"proved"}


def test_branches_close_brock_and_mirmans_model(monkeypatch):
    """Mean consumption is `(1 - ab)(ab)^(a/(1 - a))`, which peaks at b = 1, so b has a twin."""
    monkeypatch.setattr(groebner.StagedBasis, "_last_stage", lambda self: None)
    model = from_text(
        "1/y = a*b/y(+1)*exp(z(+1))*k^(a - 1); k = exp(z)*k(-1)^a - y; z = r*z(-1) + e",
        {"a": 0.35, "b": 0.99, "r": 0.9},
        priors={"a": "0.35, 0.01, 0.99", "b": "0.99, 0.5, 2", "r": "0.9, 0.01, 0.99"},
        extra="steady_state_model; z = 0; k = (a*b)^(1/(1 - a)); y = k^a - k; end;",
    )
    finding = exact(model, random_seed=1)
    assert having(finding, "identified") == {"a", "r"}
    (twin,) = finding.details["equivalent_points"]
    first, second = ((1 - 0.35 * b) * b ** (0.35 / 0.65) for b in (0.99, twin["b"]))
    assert twin["b"] > 1 and first == pytest.approx(second, rel=1e-12)


def test_chained_locals_take_no_exponential_work(tmp_path):
    chain = (f"#k{i + 1} = (k{i}*m{i})^(a/2); #m{i + 1} = (k{i} + m{i})/2;" for i in range(24))
    (tmp_path / "chain.mod").write_text(
        "var y; varexo e; parameters a; a = 0.5; model; #k0 = a; #m0 = 0.3; "
        f"{' '.join(chain)} y = a*y(-1) + k24*e; end; shocks; var e = 1; end; varobs y; "
        "estimated_params; a, 0.5, 0.1, 0.9; end;"
    )
    assert exact(load(tmp_path / "chain.mod"), random_seed=1).verdicts == {"a": "identified"}


@pytest.mark.parametrize(("size", "tiny"), [(1, 1e-8), (math.pi / 3, 1e-4)])
def test_a_size_moves_along_the_ridge_however_little(size, tiny):
    priors = dict.fromkeys(["stderr e", "stderr e2"], "uniform_pdf, , , 0, 5")
    model = from_text("y = e + e2", {}, priors=priors, sizes={"e": size, "e2": tiny})
    assert having(exact(model, random_seed=1), "not identified") == {"stderr_e", "stderr_e2"}


def test_a_failure_at_one_place_on_a_twins_ridge_does_not_hide_the_rest(monkeypatch):
    """h and rho swap, and only a*b enters."""
    values = {"h": 0.7, "rho": 0.4, "a": 1, "b": 2}
    priors = {"h": "0.7, 0, 1", "rho": "0.4, 0, 1", "a": "1, 0.1, 9", "b": "2, 0.1, 9"}
    model = from_text("y = h*y(-1) + u; u = rho*u(-1) + a*b*e", values, priors=priors)
    polish, calls = comparison.Comparison.polish, itertools.count()

    def failing_at_first(self, start, *args, **options):
        if abs(start.get("h", 0.7) - 0.4) < 0.01 and next(calls) < 2:
            return comparison.Rejection(dict(start), "a is out of range")
        return polish(self, start, *args, **options)

    monkeypatch.setattr(comparison.Comparison, "polish", failing_at_first)
    assert having(search(model, random_seed=1), "locally identified") == {"h", "rho"}


def test_a_search_with_too_few_arrivals_claims_no_evidence():
    finding = search(load("three_equation"), starts=1, random_seed=1)
    assert "identified" not in finding.verdicts.values()
    assert any("too few" in note for note in finding.notes)
    assert not any("evidence" in note for note in finding.notes)


def test_autocovariances_keep_their_digits_at_high_lags_of_a_system_with_large_entries():
    """The roots are 0.9 and 0.5, while those of the entries' sizes reach 1,000."""
    basis = np.array([[50, 49], [49, 48]])
    tenths = basis @ np.diag([9, 5]) @ np.array([[-48, 49], [49, -50]])

    def last(field):
        one = field.eye(2)
        A = np.frompyfunc(field.tidy, 1, 1)(field.array(tenths) / 10)
        return Realization(field, A, one, one, one, one).autocovariances(40)[-1]

    with (field := Reals(60, 42)).precision():
        exact_values = np.frompyfunc(field.number, 1, 1)(last(Rationals()))
        assert np.abs(floats(last(field) / exact_values - 1)).max() < 1e-40


def test_a_ridge_is_found_in_a_model_whose_transition_has_large_entries():
    model = from_text(
        "x = 0.9*x(-1) + a*b*e; z = 0.5*z(-1) + ez; "
        + "".join(f"x{i} = {'x' if i == 0 else f'x{i - 1}'}(-1); " for i in range(8))
        + "p = -959.5*p(-1) + 980*q(-1) + x7; q = -940.8*p(-1) + 960.9*q(-1) + z; y = p",
        {"a": 0.8, "b": 0.6},
        priors={"a": "gamma_pdf, 1, 0.5", "b": "gamma_pdf, 1, 0.5"},
    )
    assert ridge_through(Comparison(model)).moving == ("a", "b")


def test_descents_that_are_too_short_to_arrive_go_on(monkeypatch):
    monkeypatch.setattr("bayesid.checks.search.check.MOST_STEPS", 3)
    finding = search(load("an_schorfheide").fix("psi2"), starts=30, random_seed=1)
    assert finding.details["starts"] == 30 >= finding.details["arrivals"]
    assert set(finding.verdicts.values()) == {"identified"}


def test_rounding_does_not_move_a_double_root():
    """With equal roots only the sum of the variances shows, and neither root can differ."""
    roots = dict.fromkeys("ab", "beta_pdf, 0.7, 0.15")
    sizes = dict.fromkeys(("stderr e1", "stderr e2"), "gamma_pdf, 0.8, 0.4")
    text = "x = a*x(-1) + e1; z = b*z(-1) + e2; y = x + z"
    model = from_text(text, {"a": 0.8, "b": 0.8}, priors=roots | sizes, sizes={"e2": 0.5})
    points = search(model, starts=150, random_seed=1).equivalents
    assert points and {name for x in points for name in x.moved} == {"stderr_e1", "stderr_e2"}


@both
def test_a_twin_beside_a_root_that_is_estimated_at_one(check):
    priors = {"rho": "uniform_pdf, , , 0, 1", "b": "beta_pdf, 0.45, 0.2"}
    text = "x = rho*x(-1) + e; y = 6*b*(1 - b)*x + e2"
    finding = check(from_text(text, {"rho": 1, "b": 0.3}, "x y", priors), random_seed=1)
    assert [x["b"] for x in finding.details["equivalent_points"]] == pytest.approx([0.7])


def test_circuits_alone_fix_a_rule_that_is_seen_through_an_unknown_steady_state(monkeypatch):
    """Growth is `y/ȳ`, and `1/ȳ = 0` would satisfy the circuit's polynomials whatever the rule."""
    for stage in ("_last_stage", "_spectral_stage", "_relations_stage"):
        monkeypatch.setattr(groebner.StagedBasis, stage, lambda self: None)
    text = (
        "x = 0.9*x(-1) - 0.4*x(-2) + c*r(-1) + e; y + y^3 = m + x; "
        "g = log(y) - log(y(-1)) + r - 0.3*r(-1);"
        "r = a*r(-1) + nu*(y - y(-1)) + v; v = b*v(-1) + e2"
    )
    values = {"a": 0.7, "b": 0.2, "c": 0.2, "nu": 0.3, "m": 2}
    priors = {name: f"{x}, 0, 3" for name, x in values.items()}
    model = from_text(text, values, "g r", priors, extra="initval; y = 1; end;")
    verdicts = exact(model, random_seed=1).verdicts
    assert verdicts["a"] == verdicts["b"] == "identified"


def test_a_prior_that_never_solves_is_given_up_early_and_a_rare_one_is_not():
    model, rows = (
        from_text("y = a*y(-1) + e", {"a": 0.5}, priors={"a": "uniform_pdf, , , 0, 1"}),
        [],
    )

    def never(draws):
        rows.extend(draws)
        return np.zeros(len(draws), bool)

    with pytest.raises(NotApplicable, match="only 0 of"):
        draw_prior(model, 600, np.random.default_rng(0), never)
    rare = draw_prior(model, 600, np.random.default_rng(0), lambda draws: draws[:, 0] < 0.01)
    assert len(rows) < 5000 and rare.rejected_share == pytest.approx(0.99, abs=0.002)


def test_every_value_is_tried_at_its_complement_however_many_there_are():
    values = {f"r{i}": 0.01 * (i + 1) for i in range(30)}
    model = from_text("; ".join(f"y{i} = r{i}*y{i}(-1) + e" for i in range(30)), values, "y0")
    rows, point = images(model, 10, np.random.default_rng(0)), [*values.values(), 1.0]
    for i in range(30):
        assert (rows == [*point[:i], 1 - point[i], *point[i + 1 :]]).all(axis=1).any()
