import numpy as np
import pandas as pd
import pytest

from bayesid.checks.rank import iskrev
from bayesid.errors import InputError
from bayesid.readers.dynare import load
from bayesid.report.equivalent_points import plot_equivalent_points


def lines(axes):
    return [line.get_ydata() for line in axes.lines]


def test_equivalent_points_share_forecasts_and_not_responses():
    model = load("an_schorfheide_us").observe("INFL")
    other = iskrev(model).details["equivalent_point"]
    data = pd.DataFrame({"INFL": np.random.default_rng(0).normal(3, 1, 30)})
    figure = plot_equivalent_points(model, other, data, variables=["INFL", "R"], horizon=8)
    observed, hidden = np.reshape(figure.axes, (2, 6))
    assert not np.allclose(*lines(observed[0]), atol=1e-3)
    np.testing.assert_allclose(*lines(observed[-1]), atol=1e-8)
    np.testing.assert_allclose(lines(observed[-1])[0][:30], data["INFL"] - 3.2, atol=1e-8)
    assert not np.allclose(*lines(hidden[-1]), atol=1e-3)


def test_a_sample_is_simulated_and_bad_input_is_explained():
    model = load("an_schorfheide")
    figure = plot_equivalent_points(model, {"psi2": 0.5}, random_seed=0)
    assert figure.get_suptitle() == "psi2 0.125 → 0.5"
    with pytest.raises(InputError, match="every observable"):
        plot_equivalent_points(model, {}, pd.DataFrame({"R": [1.0]}))
    with pytest.raises(InputError, match="not a parameter"):
        plot_equivalent_points(model, {"psi9": 1})
