"""Bounds arithmetic against plain evaluation, and its roots against closed forms."""

import math

import numpy as np
import pytest
import sympy as sp

from bayesid.checks.exact.intervals import Enclosure, IntervalSystem
from bayesid.model.symbols import Step
from bayesid.model.tape import Tape
from bayesid.numerics.budget import Budget

a, b = sp.symbols("a b")
FUNCTIONS = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc Abs"
EXPRESSIONS = [getattr(sp, name)(a * b - a) for name in FUNCTIONS.split()]
EXPRESSIONS += [Step(a) * b, a**b, sp.sqrt(a + b), *((a - b) ** n for n in (-3, -2, -1, 2, 3))]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_an_enclosure_holds_every_value(expression):
    rng, tape = np.random.default_rng(0), Tape([expression])
    ends = np.sort(
        np.round(rng.normal(size=(2, 3, 2000)) * rng.choice([0.3, 2, 30], 2000), 1), axis=1
    )
    ends[:, 0, ::7], ends[:, 2, ::11] = -np.inf, np.inf
    boxes = {name: (own[0], own[2]) for name, own in zip("ab", ends, strict=True)}
    enclosure = Enclosure(tape, boxes, 2000)
    (values,) = tape({"a": ends[0, 1], "b": ends[1, 1]})
    is_defined = np.isfinite(values) & ((ends[0, 1] > 0) | (expression != a**b))
    inside = (enclosure.low[:, 0] <= values) & (values <= enclosure.high[:, 0])
    assert is_defined.sum() > 100 and (inside & ~enclosure.is_undefined)[is_defined].all()


def roots(expressions, *box):
    equations = IntervalSystem(expressions, [a, b][: len(box)], {})
    found = equations.roots(np.array(box).T, lambda low, high: (low > 1e12).any(axis=1), Budget())
    return found and sorted(map(tuple, found))


def test_all_roots_are_listed():
    half = sp.S.Half
    expected = [(k * math.pi / 6,) for k in (1, 5, 13, 17)]
    assert np.array(roots([sp.sin(a) - half], (0, 10))) == pytest.approx(np.array(expected))
    found = roots([a**b - 16, a * b - 8], (1, math.inf), (0, math.inf))
    assert np.array(found) == pytest.approx(np.array([(2, 4), (4, 2)]))
    assert roots([sp.exp(a) - a], (-50, 50)) == []


def test_a_stretch_of_roots_is_not_passed_off_as_a_list():
    assert roots([Step(a) * a], (-1, 1)) is None
