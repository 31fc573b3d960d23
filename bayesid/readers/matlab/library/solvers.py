"""Solvers. A root is searched for in numbers, and then traced as the solution of its equations."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesid.model.roots import Problem, newton
from bayesid.readers.mat_files import objects
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.library.language import as_handle
from bayesid.readers.matlab.library.table import builtin
from bayesid.readers.matlab.tracing import Traced, lifted, lowered, untraced
from bayesid.readers.matlab.values import (
    ErrorCalled,
    Handle,
    array,
    number,
    numbers,
    require_room,
    unknown,
)

type Gaps = Callable[[np.ndarray], np.ndarray]
type Method = Callable[[Gaps, np.ndarray], np.ndarray]

#: The largest residual of a root, beyond what rounding its value could leave.
_TOLERANCE = 1e-7


def _brent(gaps: Gaps, start: np.ndarray) -> np.ndarray:
    """Brent's method in the given interval, or in one that is widened as `fzero` does."""
    from scipy.optimize import brentq

    def gap(x: float) -> float:
        return gaps(np.array([x]))[0]

    def intervals() -> Iterator[tuple[float, float]]:
        if start.size == 2:
            yield start[0], start[1]
            return
        low = high = start[0]
        width = abs(low) / 50 or 1 / 50
        for _ in range(120):
            width *= math.sqrt(2)
            yield start[0] - width, low
            yield high, start[0] + width
            low, high = start[0] - width, start[0] + width

    for low, high in intervals():
        if gap(low) * gap(high) <= 0:
            with contextlib.suppress(ValueError, RuntimeError):  # it is undefined in between
                return np.array([brentq(gap, low, high, xtol=1e-300, maxiter=300)])
    return start[:1]


def _problem(gaps: Gaps) -> Problem:
    def jacobian(x: np.ndarray) -> np.ndarray:
        steps, here = 1e-8 * np.maximum(np.abs(x), 1e-2), gaps(x)
        return np.column_stack([gaps(x + step) - here for step in np.diag(steps)]) / steps

    return Problem(gaps, jacobian)


def _newton(gaps: Gaps, start: np.ndarray) -> np.ndarray:
    """Newton's full steps, shortened until they reduce the residuals, as in `csolve`."""
    return newton(_problem(gaps), start)


def _trust_region(gaps: Gaps, start: np.ndarray) -> np.ndarray:
    """Steps within a radius, as in `fsolve`, which keeps them from leaping to a distant root."""
    from scipy.optimize import least_squares

    def finite(values: np.ndarray) -> np.ndarray:
        return np.clip(np.nan_to_num(values, nan=1e50), -1e50, 1e50)

    problem = _problem(gaps)
    moved = least_squares(
        lambda step: finite(gaps(start + step)),
        np.zeros(start.size),
        lambda step: finite(problem.jacobian(start + step)),
        x_scale=max(float(np.linalg.norm(start)), 1.0),  # the first radius
        ftol=1e-12,
        gtol=None,
        max_nfev=150,
    )
    return newton(problem, start + moved.x)


def _search(gaps: Gaps, start: np.ndarray, methods: list[Method]) -> tuple[np.ndarray, bool]:
    """The first root that one of the methods finds, or else the start."""
    for method in methods:
        there = gaps(x := method(gaps, start))
        rounding = np.nan_to_num(np.abs(gaps(x * (1 + 1e-9)) - there)) * 1e-3
        if (np.abs(there) < _TOLERANCE + np.minimum(rounding, 1)).all():
            return x, True
    return x if methods == [_brent] else start, False


def _solved(
    run: Any, function: Handle, start: Any, extra: list[Any], methods: list[Method]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The root, the residuals there, and whether it was found."""
    guess = np.nan_to_num(untraced(numbers(start)), nan=1.0)
    is_fzero = methods[0] is _brent
    shape = (1, 1) if is_fzero else guess.shape
    if guess.size == 1:
        methods = [*methods, _newton if is_fzero else _brent]
    if not 0 < guess.size <= (2 if is_fzero else math.inf):
        raise ValueError("a solver needs a starting value")
    require_room(guess.size, most=limits.UNKNOWNS)

    def residuals(x: np.ndarray) -> np.ndarray:
        values = numbers(function.call([x.reshape(shape, order="F"), *extra], 1)[0])
        if values.size != x.size:
            raise ValueError(f"there are {values.size} equations for {x.size} unknowns")
        return values.ravel("F")

    def gaps(x: np.ndarray) -> np.ndarray:
        try:
            return untraced(residuals(x)).astype(float)
        except ErrorCalled:
            return np.full(x.size, math.nan)

    def in_numbers() -> tuple[np.ndarray, bool]:
        outer, run.searching = run.searching, True
        try:
            return _search(gaps, guess.ravel("F").astype(float), methods)
        finally:
            run.searching = outer

    def in_formulas(unknowns: list[Traced]) -> list[Traced]:
        return list(lifted(residuals(objects(unknowns))).flat)

    if run.searching:
        x, found = in_numbers()
        return x.reshape(shape, order="F"), np.zeros(shape), found
    unknowns, found = run.tracer.root(in_formulas, in_numbers, run.where)
    return lowered(objects(unknowns, shape)), np.zeros(shape), found


@builtin("fzero", "lenient", comes_first=True)
def _fzero(run: Any, arguments: list[Any], count: int) -> Any:
    function, start = as_handle(run, arguments[0]), numbers(arguments[1])
    x, gaps, found = _solved(run, function, start, arguments[3:], [_brent])
    if start.size == 2:
        low, high = sorted(start.reshape(2, 1, 1), key=lambda x: untraced(x).item())
        if not run.truth(run.binary("&", run.binary(">=", x, low), run.binary("<=", x, high))):
            raise ErrorCalled(
                "fzero has no root in its interval.", "widen the interval.", run.where
            )
    return x, gaps, 1 if found else -3, {}


@builtin("fsolve", "lenient", comes_first=True)
def _fsolve(run: Any, arguments: list[Any], count: int) -> Any:
    function, start = as_handle(run, arguments[0]), arguments[1]
    x, gaps, found = _solved(run, function, start, arguments[3:], [_trust_region, _newton])
    return x, gaps, 1 if found else -2, {}


@builtin("lsqnonlin", "lenient", comes_first=True)
def _lsqnonlin(run: Any, arguments: list[Any], count: int) -> Any:
    """Only as a solver of equations: a least square that is not zero is not known."""
    function, start = as_handle(run, arguments[0]), arguments[1]
    x, gaps, found = _solved(run, function, start, arguments[5:], [_trust_region, _newton])
    bounds = [(sign, numbers(b)) for sign, b in zip((">=", "<="), arguments[2:4], strict=False)]
    inside = (run.binary(sign, x.reshape(-1, 1), b.reshape(-1, 1)) for sign, b in bounds if b.size)
    if not found:
        raise unknown("lsqnonlin finds no root, and a least square is not computed.")
    if not all(map(run.truth, inside)):
        raise ErrorCalled("lsqnonlin has no root within its bounds.", "widen them.", run.where)
    return x, 0.0, gaps, 1, {}


@builtin("integral quad quadl quadgk", "special")
def _integral(run: Any, arguments: list[Any], count: int) -> float:
    from scipy.integrate import quad

    call, (low, high) = as_handle(run, arguments[0]).call, map(run.plain, arguments[1:3])

    def integrand(x: float) -> float:
        return number(run.plain(call([array(x)], 1)[0]))

    value, error, *_ = quad(
        integrand, number(low), number(high), epsabs=1e-12, epsrel=1e-12, full_output=1
    )
    if not error < 1e-8 * max(1, abs(value)):
        raise unknown("this integral does not converge.")
    return value


@builtin("csolve", "lenient", comes_first=True)
def _csolve(run: Any, arguments: list[Any], count: int) -> Any:
    function, start = as_handle(run, arguments[0]), arguments[1]
    x, _, found = _solved(run, function, start, arguments[5:], [_newton, _trust_region])
    return x, array(0 if found else 4)
