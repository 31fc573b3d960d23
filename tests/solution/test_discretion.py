"""Policy under discretion, against the closed form of Clarida, Galí and Gertler (1999)."""

import numpy as np
import pytest

import bayesid
from bayesid import InputError
from bayesid.observables.seam import solution_at

MODEL = """var pi x u; varexo e; parameters beta kappa w rho;
beta = 0.99; kappa = 0.2; w = 0.25; rho = 0.6;
model(linear); pi = beta*pi(+1) + kappa*x + u; u = rho*u(-1) + e; end;
shocks; var e; stderr 0.5; end;
planner_objective pi^2 + w*x^2;
discretionary_policy(instruments=(x), planner_discount=beta);
varobs pi x;
estimated_params; kappa, 0.2; w, 0.25; rho, 0.6; stderr e, 0.5; end;
"""


def load(tmp_path, text=MODEL):
    (tmp_path / "m.mod").write_text(text)
    return bayesid.load(tmp_path / "m.mod")


def test_the_closed_form(tmp_path):
    q = 1 / (0.2**2 + 0.25 * (1 - 0.99 * 0.6))
    impact = solution_at(load(tmp_path)).impact[:, 0]
    np.testing.assert_allclose(impact, [0.25 * q, -0.2 * q, 1], 1e-11)


def test_the_rank_test_finds_the_ridge_of_the_closed_form(tmp_path):
    """The data show `rho`, `kappa/w` and one scale, which leaves a ridge among the other three."""
    found = bayesid.diagnose(load(tmp_path), checks=["iskrev"], remedies=False, progressbar=False)
    assert found.having("not identified") == ["kappa", "w", "stderr_e"]
    assert found.verdict("rho") == "identified"


def test_an_objective_that_is_not_quadratic(tmp_path):
    with pytest.raises(InputError, match="quadratic form"):
        load(tmp_path, MODEL.replace("w*x^2", "w*x^4"))
