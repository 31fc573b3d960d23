"""The rank tests on the pruned solution's moments, and on those that an estimator matches."""

import numpy as np
import pytest
from model_text import from_text

import bayesid
from bayesid import iskrev, komunjer_ng, qu_tkachenko, strength

each_check = pytest.mark.parametrize("check", [iskrev, komunjer_ng, qu_tkachenko])
ARMA = "y = mu + x + theta*e(-1); x = rho*x(-1) + e"
VALUES = {"mu": 2.0, "theta": 0.3, "rho": 0.6}


def failing(finding):
    assert "inconclusive" not in finding.verdicts.values()
    return {name for name, verdict in finding.verdicts.items() if verdict != "identified"}


@each_check
def test_each_order_identifies_one_more_term(check):
    values = {"mu": 1.0, "b": 0.5, "c": 0.2, "rho": 0.8}
    model = from_text("x = rho*x(-1) + e; y = mu + x + b*x^2 + c*x^3", values, "x y")
    assert failing(check(model)) == {"b", "c"}
    assert failing(check(model, order=2, moments="mean_only")) == {"mu", "b", "c"}
    assert failing(second := check(model, order=2)) == {"c"}
    assert "autocovariances of the pruned solution at order 2" in second.notes[-1]
    assert failing(check(model, order=3)) == set()


@each_check
def test_a_ridge_stays_at_every_order(check):
    model = from_text("x = a*b*x(-1) + e; y = exp(x)", {"a": 0.5, "b": 1.2})
    assert [check(model, order=order).details["sets"] for order in (2, 3)] == [[["a", "b"]]] * 2


def test_a_shock_that_enters_only_squared_counts():
    model = from_text("y = e1 + a*e2^2; x = e2", {"a": 0.5}, "y x").fix("stderr_e1")
    assert failing(iskrev(model, order=2, means=False)) == set()


def test_a_model_that_is_too_large_is_refused_with_its_size():
    equations = "; ".join(f"x{i} = a*x{i}(-1) + x{(i + 1) % 24}(-1)^2 + e" for i in range(24))
    with pytest.raises(
        bayesid.NotApplicable, match=r"24 states .* become 3,548 .* about [\d.]+ GB"
    ):
        iskrev(from_text(equations, {"a": 0.5}, "x0"), order=3)
    linear = from_text(equations.replace("^2", "/9"), {"a": 0.5}, "x0")
    assert failing(iskrev(linear, order=3)) == set()


def test_a_failure_at_a_higher_order_says_what_it_rests_on():
    model = from_text("x = a*b*x(-1) + e; y = exp(x)", {"a": 0.5, "b": 1.2})
    text = " ".join(
        str(bayesid.diagnose(model, checks=["iskrev"], order=3, remedies=False)).split()
    )
    assert "autocovariances at order 3" in text and "amount of data" not in text


def matching(*moments, equations=ARMA, values=VALUES):
    return from_text(equations, values, extra=f"matched_moments; {'; '.join(moments)}; end;")


def test_matched_moments_can_lose_what_the_likelihood_identifies():
    model = matching("y", "y*y", "y*y(-1)")
    assert failing(iskrev(model)) == set()
    assert failing(iskrev(model, moments="matched_moments")) == {"theta", "rho", "stderr_e"}
    assert (
        failing(iskrev(matching("y", "y^2", "y*y(-1)", "y(+1)*y(-1)"), moments="matched_moments"))
        == set()
    )
    diagnosis = bayesid.diagnose(model, moments="matched_moments", progressbar=False)
    assert set(diagnosis.findings) == {"iskrev", "strength"} and not diagnosis.bugs
    assert "in matched_moments do not pin" in " ".join(str(diagnosis).split())


def test_a_fourth_moment_tells_a_mean_from_a_variance():
    def model(*moments):
        return matching(*moments, equations="y = mu + e", values={"mu": 2.0})

    assert failing(iskrev(model("y^2"), moments="matched_moments")) == {"mu", "stderr_e"}
    assert failing(iskrev(model("y^2", "y^4"), moments="matched_moments")) == set()
    # E y⁴ = mu⁴ + 6 mu² s² + 3 s⁴ stays the same along the ridge.
    found = iskrev(model("y^4"), moments="matched_moments").details["equivalent_point"]
    mu, size = found["mu"], found["stderr_e"]
    assert mu != 2 and mu**4 + 6 * mu**2 * size**2 + 3 * size**4 == pytest.approx(43)


def test_the_strength_of_matched_moments_is_that_of_yule_and_walker():
    equations, values = "y = mu + x; x = rho*x(-1) + e", {"mu": 2.0, "rho": 0.6}

    def variance(name, *moments):
        model = matching("y", "y*y", *moments, equations=equations, values=values)
        found = strength(model, periods=100, moments="matched_moments")
        return 100 * found.parameters[name]["standard_error"] ** 2

    assert variance("mu", "y*y(-1)") == pytest.approx(1 / 0.4**2)
    assert variance("rho", "y*y(-1)", "y*y(-3)") == pytest.approx(1 - 0.36)
    # Bartlett's variance of the second autocorrelation, over the squared slope of rho².
    second = 1.36 * (1 - 0.6**4) / 0.64 - 4 * 0.6**4
    assert variance("rho", "y*y(-2)") == pytest.approx(second / 1.2**2)


def test_matched_responses():
    def model(periods, weights=""):
        block = f"matched_irfs; var y; varexo e; periods {periods}; values 1; {weights} end;"
        return from_text(ARMA, VALUES, extra=block)

    assert failing(iskrev(model("1:2"), moments="matched_irfs")) == {"mu", "theta", "rho"}
    assert failing(iskrev(model("1:3"), moments="matched_irfs")) == {"mu"}
    found = strength(model("1:3", "weights 4;"), moments="matched_irfs").parameters
    # The responses are s, s (rho + theta) and s rho², each with the standard error 1/2.
    jacobian = np.array([[0, 0, 1], [1, 1, 0.9], [0, 1.2, 0.36]])
    errors = np.sqrt(np.diag(np.linalg.inv(4 * jacobian.T @ jacobian)))
    assert [found[p]["standard_error"] for p in ("theta", "rho", "stderr_e")] == pytest.approx(
        errors
    )
    with pytest.raises(bayesid.NotApplicable, match="how precisely"):
        strength(model("1:3"), moments="matched_irfs")


@pytest.mark.parametrize(
    ("check", "options", "words"),
    [
        (iskrev, {"moments": "matched_irfs"}, "no matched_irfs block"),
        (iskrev, {"moments": "matched_moments", "order": 2}, "only the first and second"),
        (iskrev, {"moments": "mean_only"}, "second order"),
        (iskrev, {"moments": "some"}, "names no moments"),
        (qu_tkachenko, {"moments": "matched_moments"}, "iskrev and strength"),
    ],
)
def test_what_cannot_be_matched_is_refused(check, options, words):
    with pytest.raises(bayesid.InputError, match=words):
        check(matching("y^3"), **options)
