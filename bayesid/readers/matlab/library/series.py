"""Filters, polynomials, interpolation and quantiles, as data scripts and calibrations use them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesid.readers.mat_files import is_text
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.library.mathematics import axis_of
from bayesid.readers.matlab.library.table import builtin, builtins
from bayesid.readers.matlab.operators import binary, solve
from bayesid.readers.matlab.tracing import lifted, lowered
from bayesid.readers.matlab.values import (
    EMPTY,
    array,
    integer,
    is_mixed,
    number,
    numbers,
    require_room,
    text,
)

_ZERO, _ONE = array(0.0), array(1.0)
#: The smoothing that Hodrick and Prescott chose for quarters, and the default of these filters.
_QUARTERLY = array(1600.0)


@builtin("filter", "special")
def _filter(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    from scipy.signal import lfilter

    b, a, x = (numbers(run.plain(x)) for x in arguments)
    run.spend((a.size + b.size) * x.size / 250)
    return lfilter(b.ravel(), a.ravel(), x, axis_of(x))


@builtin("detrend")
def _detrend(x: Any, degree: Any = _ONE) -> np.ndarray:
    order = ("constant", "linear").index(text(degree)) if is_text(degree) else integer(degree)
    columns = x.T if len(numbers(x)) == 1 else x
    if np.isnan(columns).any() or not 0 <= order <= limits.DEGREE:
        raise ValueError("detrend needs a low degree, and no missing value")
    trends = np.vander(np.linspace(-1, 1, len(columns)), order + 1)
    rest = columns - trends @ solve(trends, columns)
    return rest.T if len(x) == 1 else rest


def _require_series(y: np.ndarray, smoothing: Any) -> None:
    require_room(len(y), most=limits.PERIODS)
    if len(y) < 3 or not np.isfinite(y).all() or not 0 <= number(smoothing) < math.inf:
        raise ValueError("the filter needs columns with no missing value")


@builtin("hpfilter sample_hp_filter")
def _hp_filter(y: Any, smoothing: Any = _QUARTERLY) -> tuple[np.ndarray, np.ndarray]:
    """The trend `(I + smoothing D'D)⁻¹ y` of Hodrick and Prescott (1997), and the cycle."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    _require_series(y := numbers(y), smoothing)
    D = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(y) - 2, len(y)))
    try:
        trend = splu((sparse.identity(len(y)) + number(smoothing) * D.T @ D).tocsc()).solve(y)
    except RuntimeError:  # the matrix is singular to rounding
        raise ValueError("the smoothing parameter is too large") from None
    return trend, y - trend


@builtin("one_sided_hp_filter", "special")
def _one_sided_hp_filter(run: Any, arguments: list[Any], count: int) -> Any:
    """The Kalman filter of a trend whose second difference has the variance `1/smoothing`.

    As in Dynare, the trend starts on the line through the first two values, with variance 1e5.
    """
    y, smoothing, mean, spread, discard = [
        *(numbers(run.plain(x)) for x in arguments),
        *[EMPTY] * 4,
    ][:5]
    _require_series(y, smoothing := smoothing if smoothing.size else _QUARTERLY)
    if mean.size or spread.size or not number(smoothing):
        raise ValueError("this filter is known only with its own start and a positive smoothing")
    run.spend(len(y))
    step, noise = np.array([[2.0, -1.0], [1.0, 0.0]]), np.diag([1 / number(smoothing), 0.0])
    state, P, trend = np.array([2 * y[0] - y[1], 3 * y[0] - 2 * y[1]]), 1e5 * np.eye(2), y.copy()
    for t, seen in enumerate(y):
        gain = P[:, :1] / (P[0, 0] + 1)
        state = state + gain * (seen - state[0])
        trend[t] = state[0]
        state, P = step @ state, step @ (P - gain @ P[:1]) @ step.T + noise
    first = integer(discard) if discard.size else 0
    return trend[first:], (y - trend)[first:]


@builtin("lagmatrix")
def _lagmatrix(x: Any, lags: Any) -> np.ndarray:
    x = x.T if len(numbers(x)) == 1 else numbers(x)
    require_room(x.size, numbers(lags).size)
    sources = [np.arange(len(x)) - integer(array(lag)) for lag in lags.flat]
    inside = [((rows >= 0) & (rows < len(x)))[:, None] for rows in sources]
    return np.hstack(
        [np.where(ok, x[rows % len(x)], np.nan) for rows, ok in zip(sources, inside, strict=True)]
    )


def _vector(x: Any) -> np.ndarray:
    if numbers(x).size != max(x.shape):
        raise TypeError
    return numbers(x).ravel()


@builtin("interp1")
def _interp1(x: Any, y: Any, wanted: Any, method: Any = None, outside: Any = None) -> np.ndarray:
    from scipy import interpolate

    is_columns = numbers(y).size != max(y.shape)
    order, word = np.argsort(_vector(x)), "linear" if method is None else text(method)
    x, y = _vector(x)[order], (numbers(y) if is_columns else _vector(y))[order]
    if len(x) < 2 or not (np.diff(x) > 0).all():
        raise ValueError("interp1 needs distinct points")
    wanted = _vector(wanted) if is_columns else numbers(wanted)
    require_room(wanted.size, y[0].size)
    if word == "linear":
        found = interpolate.make_interp_spline(x, y, 1, check_finite=False)(wanted)
    elif word in ("spline", "pchip"):
        cubic = interpolate.CubicSpline if word == "spline" else interpolate.PchipInterpolator
        found = cubic(x, y)(wanted)
    elif word == "nearest":
        found = y[np.searchsorted((x[1:] + x[:-1]) / 2, wanted, "right")]
    else:
        raise ValueError(f"the method {word} is not known")
    if not (is_text(outside) or (outside is None and word in ("spline", "pchip"))):
        found[~((x[0] <= wanted) & (wanted <= x[-1]))] = (
            math.nan if outside is None else number(outside)
        )
    return found


@builtin("conv", "traces")
def _conv(a: Any, b: Any, part: Any = None) -> np.ndarray:
    u, v = (lifted(x) if is_mixed(a) or is_mixed(b) else x for x in (a, b))
    require_room(u.size, v.size, most=limits.FORMULAS if is_mixed(u) else None)
    whole = np.convolve(_vector(u), _vector(v))
    spans = {
        "full": slice(None),
        "same": slice(v.size // 2, v.size // 2 + u.size),
        "valid": slice(v.size - 1, u.size),
    }
    if (span := spans.get("full" if part is None else text(part))) is None:
        raise TypeError
    # The whole result lies as the longer vector does, and a part as the first.
    model = a if a.size > b.size or span.start is not None else b
    return lowered(whole[span][None] if len(model) == 1 else whole[span][:, None])


@builtin("polyfit")
def _polyfit(x: Any, y: Any, degree: Any) -> np.ndarray:
    require_room(integer(degree), most=limits.DEGREE)
    return solve(
        np.vander(numbers(x).ravel("F"), integer(degree) + 1), numbers(y).reshape(-1, 1, order="F")
    ).T


@builtin("polyval", "traces")
def _polyval(p: Any, x: Any) -> np.ndarray:
    terms = _coefficients(p).reshape(-1, 1, 1)
    return functools.reduce(lambda total, c: binary("+", binary(".*", total, x), c), terms, _ZERO)


def _coefficients(p: Any) -> np.ndarray:
    require_room(numbers(p).size - 1, most=limits.DEGREE)
    return _vector(p)


def _quantiles(whole: float) -> Callable[..., np.ndarray]:
    """MATLAB puts the i-th of n values at the share (i - 0.5)/n, and leaves out missing ones."""

    def quantiles(x: Any, shares: Any, dimension: Any = None) -> np.ndarray:
        axis = axis_of(x := numbers(x), dimension)
        require_room(x.size, numbers(shares).size)
        if np.isnan(x).all(axis).any():
            raise ValueError("a quantile needs a value")
        found = np.nanquantile(x, _vector(shares) / whole, axis, method="hazen")
        is_vector = dimension is None and x.size == x.shape[axis]
        return found.reshape(shares.shape) if is_vector else np.moveaxis(found, 0, axis)

    return quantiles


def _trapezoids(*arguments: Any) -> np.ndarray:
    from scipy.integrate import cumulative_trapezoid

    *points, y = map(numbers, arguments)
    (x,) = points or [_ONE]
    spacing = {"dx": number(x)} if x.size == 1 else {"x": _vector(x)}
    return cumulative_trapezoid(y, axis=axis_of(y), initial=0, **spacing)


builtins(
    "plain",
    {
        "roots": lambda p: np.roots(_coefficients(p))[:, None],
        "poly": lambda roots: np.poly(_coefficients(roots)),
        "polyder": lambda p: np.polyder(_coefficients(p)) if p.size > 1 else 0.0,
        "quantile": _quantiles(1),
        "prctile": _quantiles(100),
        "cumtrapz": _trapezoids,
        "trapz": lambda *given: np.take(_trapezoids(*given), [-1], axis_of(given[-1])),
    },
)
