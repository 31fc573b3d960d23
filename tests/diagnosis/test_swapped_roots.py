"""The three-equation model with only inflation observed, which is then a sum of AR(1) processes.

Two of them can swap their roots, if their sizes adjust. So no root is more than locally identified.
"""

import pytest
from model_text import from_text

import bayesid
from bayesid.equivalence.verifier import Verifier

EQUATIONS = (
    "pi = beta*pi(+1) + (1 - th)*(1 - beta*th)/th*(sigma + f)*x;"
    "x = x(+1) - (i - pi(+1) + sigma*(1 + f)/(sigma + f)*(1 - ra)*a)/sigma;"
    "i = phi*pi + g*x + v; a = ra*a(-1) + ea; v = rv*v(-1) + ev"
)
VALUES = {"beta": 0.99, "th": 0.7, "sigma": 1, "f": 1, "g": 0.125, "phi": 1.5, "ra": 0.9, "rv": 0.5}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("size", [0.002, 0.02])
def test_the_search_finds_the_swap_of_a_small_process(size, seed):
    model = from_text(EQUATIONS, VALUES, "pi", sizes={"ea": size, "ev": 0.25})
    verdicts = bayesid.search(model, random_seed=seed).verdicts
    assert verdicts["ra"] == verdicts["rv"] == "locally identified"


def test_a_shock_that_is_switched_off_has_twins_and_the_checks_agree():
    model = from_text(EQUATIONS, VALUES, "pi", sizes={"ea": 0.0})
    checks = ["iskrev", "search", "learning_rate"]
    result = bayesid.diagnose(
        model, checks=checks, remedies=False, random_seed=1, progressbar=False
    )
    assert result.verdict("stderr_ea") == result.verdict("rv") == "locally identified"
    assert result.generic("ra").verdict == result.generic("rv").verdict == "locally identified"
    assert not result.bugs


def test_an_unseen_price_level_does_no_harm_where_two_roots_are_equal():
    equations = EQUATIONS.replace("+ v;", "+ v + z;") + "; z = rz*z(-1) + ez; p = p(-1) + pi"
    model = from_text(equations, VALUES | {"rz": 0.5}, "pi")
    assert {"stderr_ev", "stderr_ez"} <= {*Verifier(model).ridge.moving}
