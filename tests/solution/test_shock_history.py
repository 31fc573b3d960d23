import numpy as np
from builders import quick_model

from bayesid.solution.first_order import solve_first_order
from bayesid.solution.shock_history import shock_contributions


def test_paths_are_the_conditional_means_of_a_joint_normal():
    values = {"a": 0.9, "b": -0.4, "stderr_e": 1, "stderr_u": 2}
    model = quick_model(
        "x z y", "e u", ["x = a*x(-1) + e", "z = b*z(-1) + u", "y = x + z"], values, "y"
    )
    y = np.random.default_rng(1).standard_normal(12)
    y[4] = np.nan
    paths = shock_contributions(solve_first_order(model), y[:, None], horizon=3)

    gaps, seen = np.abs(np.subtract.outer(range(15), range(15))), np.flatnonzero(np.isfinite(y))
    x, z = 0.9**gaps / (1 - 0.81), 4 * (-0.4) ** gaps / (1 - 0.16)
    expected = x[:, seen] @ np.linalg.solve((x + z)[np.ix_(seen, seen)], y[seen])
    np.testing.assert_allclose(paths[:, 0].sum(axis=1), expected, atol=1e-10)
    np.testing.assert_allclose(paths[seen, 2].sum(axis=1), y[seen], atol=1e-10)
    assert np.abs(paths[:, 0, 1]).max() < 1e-12  # u has no part in x
