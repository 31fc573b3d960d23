import numpy as np
import pytest
import sympy as sp

from bayesid.autodiff.opcodes import Operation
from bayesid.model.elementary import ELEMENTARY


@pytest.mark.parametrize("name", ELEMENTARY)
def test_value_slope_and_domain_agree_with_sympy(name):
    function, x = ELEMENTARY[name], 1.3 if name == "acosh" else 0.3
    assert name.upper() in Operation.__members__
    assert function.value(x) == pytest.approx(float(function.symbolic(sp.Float(x))))
    difference = (function.value(x + 1e-6) - function.value(x - 1e-6)) / 2e-6
    assert function.slope(x, function.value(x)) == pytest.approx(difference, abs=1e-8)
    if function.monotone_on:
        steps = np.diff(function.value(np.linspace(*np.clip(function.monotone_on, -3, 3))[1:-1]))
        assert (steps > 0).all() or (steps < 0).all()
