import json
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from builders import quick_model
from scipy import linalg

from bayesid.checks.strength import strength
from bayesid.errors import NotApplicable
from bayesid.model.priors import prior_from_moments
from bayesid.readers.dynare import load
from bayesid.solution.first_order import solve_first_order

# From the closed-form likelihood of the model's exact VAR(1).
LIMITS = {
    "tau": 0.00936, "kappa": 1.327, "psi1": 0, "psi2": 0, "rho_m": 0, "rho_z": 5.753,
    "rho_g": 10.256, "stderr_e_z": 0.5657, "stderr_e_g": 5.556, "stderr_e_m": 0,
}  # fmt: skip


def figures(model, key="information"):
    return {name: entry[key] for name, entry in strength(model).parameters.items()}


def test_an_schorfheide_has_the_reference_limits():
    finding = strength(load("an_schorfheide"))
    entries = json.loads(json.dumps(finding.parameters, allow_nan=False))
    assert finding.scope is None and not finding.verdicts
    assert {p: e["information"] for p, e in entries.items()} == pytest.approx(LIMITS, rel=1e-3)
    assert entries["tau"]["periods_to_match_prior"] == pytest.approx(4 / 0.00936, rel=1e-3)
    assert entries["psi1"]["periods_to_match_prior"] is None
    for entry in entries.values():
        split = entry["sensitivity"] * (1 - entry["collinearity"] ** 2)
        assert entry["information"] == pytest.approx(split)


@pytest.mark.parametrize(("r", "t"), [(0.5, -0.3), (0.9999, 0.2), (0.3, 0.9995), (-0.99, 0.0)])
def test_arma_has_the_textbook_information(r, t):
    equations = ["y = m + x", "x = r*x(-1) + u - t*u(-1)", "u = e"]
    model = quick_model("y x u", "e", equations, {"m": 1, "r": r, "t": t, "stderr_e": 2}, "y")
    share = ((r - t) / (1 - r * t)) ** 2
    expected = {
        "m": ((1 - r) / (1 - t) / 2) ** 2,
        "r": share / (1 - r * r),
        "t": share / (1 - t * t),
        "stderr_e": 2 / 2**2,
    }
    assert figures(model) == pytest.approx(expected, rel=1e-5)
    assert figures(model, "sensitivity")["r"] == pytest.approx(1 / (1 - r * r), rel=1e-5)


def exact_precision(model, periods):
    """From the Fisher information of the whole sample's joint normal law, by differences."""

    def law(values):
        solution = solve_first_order(model, values)
        lags = solution.state_space.autocovariances(periods - 1)
        both = np.concatenate([lags[:0:-1].mT, lags])
        blocks = both[periods - 1 + np.subtract.outer(range(periods), range(periods))]
        mean = solution.state_space.mean + np.outer(range(periods), model.trend(solution.point))
        return mean.ravel(), blocks.swapaxes(1, 2).reshape(mean.size, mean.size)

    root = linalg.cholesky(law({})[1], lower=True)
    whiten, scores = linalg.solve_triangular(root, np.eye(len(root)), lower=True), []
    for name in model.estimated:
        up, down = (law({name: model.point[name] + step}) for step in (1e-5, -1e-5))
        mean, covariance = ((a - b) / 2e-5 for a, b in zip(up, down, strict=True))
        scores.append(np.append(whiten @ mean, whiten @ covariance @ whiten.T / np.sqrt(2)))
    return 1 / np.diag(np.linalg.inv(np.inner(scores, scores)))


COINTEGRATED = quick_model(
    "a b z w",
    "e u",
    ["a = g + z", "b = h + k*z + w - w(-1)", "z = r*z(-1) + e", "w = q*w(-1) + r*e + u"],
    {"g": 0.5, "h": 0.4, "k": 1.2, "r": 0.3, "q": 0.2, "stderr_e": 1, "stderr_u": 0.7},
    "a b",
)
SEASONAL = quick_model(
    "y l x",
    "e",
    ["y = m + x + l(-1)", "l = x(-1)", "x = r*x(-1) + e"],
    {"m": 1, "r": 0.4, "stderr_e": 1},
    "y",
)
TRENDING = quick_model(
    "y",
    "e",
    ["y = m + r*y(-1) + e"],
    {"m": 1, "g": 0.1, "r": 0.3, "stderr_e": 1},
    "y",
    trends={"y": sp.Symbol("g")},
)


@pytest.mark.parametrize(
    ("model", "fast"),
    [
        (COINTEGRATED, ["k"]),
        (COINTEGRATED.fix("g"), ["h", "k"]),
        (SEASONAL, []),
        (TRENDING, ["g"]),
    ],
)
def test_singular_spectra_and_trends_match_the_exact_information(model, fast):
    finding = strength(model)
    assert finding.details["faster_than_T"] == fast
    short, long = exact_precision(model, 150), exact_precision(model, 300)
    for (name, entry), before, after in zip(finding.parameters.items(), short, long, strict=True):
        if name in fast:
            assert entry["information"] is None and after / before > 3.5
        else:
            assert entry["information"] == pytest.approx((after - before) / 150, rel=0.01), name


def test_periods_to_match_the_prior_hold_for_growth_rates():
    model = load("an_schorfheide_us").fix("psi2", "rho_g", "stderr_e_g")
    periods = figures(model, "periods_to_match_prior")
    lengths = [100, 200]
    exact = np.log([exact_precision(model, length) for length in lengths])
    for name, sd in {"tau": 0.5, "r_a": 0.5, "gamma_q": 0.2}.items():
        low, high = exact[:, model.estimated.index(name)]
        expected = 100 * 2 ** ((-2 * np.log(sd) - low) / (high - low))
        assert periods[name] == pytest.approx(expected, rel=0.15), name
    assert 4 / figures(model)["tau"] < periods["tau"] / 4  # the limit alone would mislead


def test_persistent_means_get_their_exact_information_in_short_samples():
    model = load("smets_wouters")
    model = model.fix(*(p for p in model.estimated if p not in ("l_bar", "pi_bar", "gamma_bar")))
    errors = [entry["standard_error"] for entry in strength(model, periods=60).parameters.values()]
    assert errors == pytest.approx(exact_precision(model, 60) ** -0.5, rel=0.02)


def test_a_trend_matches_its_prior_by_the_cube_of_the_length():
    model = replace(TRENDING, priors={"g": prior_from_moments("normal", 0, 1e-4)})
    expected = (12 * 1e8 / (1 - 0.3) ** 2) ** (1 / 3)
    assert figures(model, "periods_to_match_prior")["g"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("family", ["gamma", "inv_gamma1", "inv_gamma2", "weibull"])
@pytest.mark.parametrize("sd", [0.02, 0.08])
def test_the_prior_precision_is_that_of_the_stated_sd(family, sd):
    priors = {"stderr_e": prior_from_moments(family, 0.3, sd)}
    model = quick_model("y", "e", ["y = e"], {"stderr_e": 1}, "y", priors=priors)
    periods = figures(model, "periods_to_match_prior")["stderr_e"]
    assert periods == pytest.approx(1 / sd**2 / 2, rel=1e-3)


def test_a_singular_model_has_no_strength():
    with pytest.raises(NotApplicable, match="stochastically singular"):
        strength(load("an_schorfheide").observe("R", "x", "pi", "z"))


def test_no_figure_is_given_without_a_gap():
    values = {"r": 0.5, "t": 0.5 + 1e-11, "stderr_e": 1}
    model = quick_model("y u", "e", ["y = r*y(-1) + u - t*u(-1)", "u = e"], values, "y")
    entry = strength(model).parameters["r"]
    assert entry["information"] is None and "no gap" in entry["reason"]
