"""The estimates' derivatives by the calibration, against closed forms and estimating again."""

import numpy as np
import pytest
from model_text import from_text
from scipy import optimize

from bayesid import load
from bayesid.checks.calibration_sensitivity import calibration_sensitivity
from bayesid.errors import InputError, NotApplicable
from bayesid.solution.first_order import solve_first_order

PRODUCT = from_text("y = a*b*y(-1) + e", {"a": 0.5, "b": 0.8})


def test_a_product_with_one_factor_calibrated():
    entries = calibration_sensitivity(PRODUCT.fix("b")).parameters
    assert entries["a"]["by_value"] == pytest.approx({"b": -0.5 / 0.8})
    assert entries["stderr_e"]["by_value"] == pytest.approx({"b": 0}, abs=1e-9)


def test_a_prior_takes_up_its_share_of_the_change():
    model = from_text("y = a + b + e", {"a": 1, "b": 2}, priors={"a": "normal_pdf, 1, 0.1"})
    entry = calibration_sensitivity(model, periods=300, by=["b"]).parameters["a"]
    assert entry["by_value"] == pytest.approx({"b": -1})
    assert entry["by_value_with_prior"] == pytest.approx({"b": -0.75})
    assert entry["per_step"] == pytest.approx({"b": -0.2 * 300**0.5})


def test_a_calibrated_value_carries_those_computed_from_it():
    values = {"a": 1, "b": 3, "c": 0, "d": 0}
    model = from_text("y = a + c + d + e", values, extra="c = b^2; d = 2*c;").estimate("a")
    found = calibration_sensitivity(model).parameters["a"]["by_value"]
    assert found == pytest.approx({"b": -18, "c": -3, "d": -1, "stderr_e": 0}, abs=1e-9)
    frozen = calibration_sensitivity(model.set(d=1)).parameters["a"]["by_value"]
    assert frozen["b"] == pytest.approx(-6)


def test_a_restriction_passes_the_calibration_on():
    model = from_text("y = a*y(-1) + b + e", {"a": 0.5, "b": 1}).fix("b")
    entry = calibration_sensitivity(model, restrictions=["b = 2*a"]).parameters["a"]
    assert entry["by_value"] == pytest.approx({"b": 0.5})


def test_what_has_no_derivative_is_named():
    values = {"r": 1, "k": 0, "m": 1, "g": 1}
    model = from_text("y = r*y(-1) + m*g + max(k, 0) + e", values).fix("r", "k", "g")
    finding = calibration_sensitivity(model)
    assert finding.parameters["m"]["by_value"] == pytest.approx({"g": -1})
    assert "no derivative by r, k" in finding.notes[0]
    ridge = calibration_sensitivity(PRODUCT.fix("stderr_e")).parameters["a"]
    assert ridge["by_value"] is None and ridge["reason"]
    with pytest.raises(NotApplicable, match="no calibrated"):
        calibration_sensitivity(PRODUCT)
    with pytest.raises(InputError, match="a is not a calibrated"):
        calibration_sensitivity(PRODUCT.fix("b"), by=["a"])


def test_it_agrees_with_maximising_the_expected_likelihood_again():
    model = load("an_schorfheide").fix("psi2", "tau", "rho_g")
    grid = np.exp(1j * np.pi * (np.arange(100) + 0.5) / 100)

    def spectrum(values):
        space = solve_first_order(model, values).state_space
        H = np.array([space.transfer(z) for z in grid])
        return H @ H.conj().mT

    whiten = np.linalg.inv(np.linalg.cholesky(spectrum({})))
    start = np.array([model.point[name] for name in model.estimated])

    def misfit(x):
        # To second order, its square is the Kullback-Leibler divergence.
        values = dict(zip(model.estimated, x, strict=True), tau=2.001)
        gap = whiten @ spectrum(values) @ whiten.conj().mT - np.eye(3)
        return 1e3 * (gap.real + gap.imag).ravel()

    moved = (optimize.least_squares(misfit, start, x_scale=start).x - start) / 0.001
    found = [x["by_value"]["tau"] for x in calibration_sensitivity(model).parameters.values()]
    assert found == pytest.approx(moved, rel=0.01, abs=1e-4)
