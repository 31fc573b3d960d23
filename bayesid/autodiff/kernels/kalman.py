"""The Kalman recursion and its adjoint.

`(s[t], y[t]) = line (1, t, x[t]) + Z s[t-1] + noise`, where `line` may leave out the states' rows.
A row of the data holds `y[t]`, the regressors `x[t]` and, if `noise` stacks several covariances,
the place of the next period's.

Before period t is seen, that stacked vector has covariance `J` and mean `m`. They are kept side by
side, as the prediction `[J, m]`. `m` may have further columns, which are filtered against data of
zero: they are the responses to unknown initial states.

With `F` the observed block of `J`, gain `K` and innovations `V`, the results are `Σ V'F⁻¹V` and
`Σ log det F`. NaN in the data is a missing value.
"""

import math
from typing import Any, NamedTuple

from bayesid.autodiff.kernels.views import (
    View,
    allocate,
    block,
    combine,
    dense,
    fill,
    flip,
    invert,
    kernel,
    multiply,
    offset,
    release,
    symmetrise,
)

#: The adjoint keeps one prediction for each span of this many periods, and recomputes the rest.
_SPAN = 512


class Record(NamedTuple):
    """What one period leaves for the adjoint."""

    updated: View  # the states' [P, x]
    gain: View
    precision: View  # F⁻¹, zero in the rows and columns of missing values
    innovation: View
    weighted: View  # F⁻¹ V
    carried: View  # Z P


@kernel
def _record_size(n: int, r: int, k: int) -> int:
    return n * (n + k) + n * r + r * r + 2 * r * k + (n + r) * n


@kernel
def _record(memory: Any, n: int, r: int, k: int) -> Record:
    updated, rest = dense(memory, n, n + k)
    gain, rest = dense(rest, n, r)
    precision, rest = dense(rest, r, r)
    innovation, rest = dense(rest, r, k)
    weighted, rest = dense(rest, r, k)
    carried, rest = dense(rest, n + r, n)
    return Record(updated, gain, precision, innovation, weighted, carried)


@kernel
def _regressor(data: View, t: int, r: int, column: int) -> float:
    """An entry of `(1, t, x[t])`."""
    if column < 2:
        return t + 1.0 if column else 1.0
    return data.data[t * data.down + (r + column - 2) * data.across]


@kernel
def _next_noise(noise: View, data: View, t: int) -> View:
    size, last = noise.columns, t * data.down + (data.columns - 1) * data.across
    return block(noise, size * int(data.data[last]) if noise.rows > size else 0, 0, size, size)


@kernel
def _advance(
    prediction: View, now: Record, Z: View, noise: View, line: View, data: View, t: int
) -> float:
    """See period t, predict the next, and return log det F."""
    n, r, k = Z.columns, Z.rows - Z.columns, now.innovation.columns
    mean = block(prediction, n + r - line.rows, n + r, line.rows, 1)
    for j in range(line.columns):
        combine(mean, 1.0, block(line, 0, j, line.rows, 1), _regressor(data, t, r, j))
    F, V, y = now.precision, now.innovation, block(data, t, 0, 1, r)
    combine(F, 0.0, block(prediction, n, n, r, r), 1.0)
    combine(V, 0.0, block(prediction, n, n + r, r, k), -1.0)
    for i in range(r):
        value = y.data[i * y.across]
        if math.isnan(value):
            fill(block(F, i, 0, 1, r), 0.0, 0.0)
            fill(block(F, 0, i, r, 1), 0.0, 0.0)
            F.data[i * r + i] = 1.0
        else:
            V.data[i * k] += value
    log_determinant = invert(F, True)
    for i in range(r):
        if math.isnan(y.data[i * y.across]):
            F.data[i * r + i] = 0.0
    cross = block(prediction, 0, n, n, r)
    P, x = block(now.updated, 0, 0, n, n), block(now.updated, 0, n, n, k)
    multiply(now.weighted, 0.0, F, V, 1.0)
    multiply(now.gain, 0.0, cross, F, 1.0)
    combine(P, 0.0, block(prediction, 0, 0, n, n), 1.0)
    multiply(P, 1.0, now.gain, flip(cross), -1.0)
    symmetrise(P)
    combine(x, 0.0, block(prediction, 0, n + r, n, k), 1.0)
    multiply(x, 1.0, cross, now.weighted, 1.0)

    J = block(prediction, 0, 0, n + r, n + r)
    multiply(now.carried, 0.0, Z, P, 1.0)
    combine(J, 0.0, _next_noise(noise, data, t), 1.0)
    multiply(J, 1.0, now.carried, flip(Z), 1.0)
    multiply(block(prediction, 0, n + r, n + r, k), 0.0, Z, x, 1.0)
    return log_determinant


@kernel
def kalman(gram: View, first: View, Z: View, noise: View, line: View, data: View) -> float:
    n, r, k = Z.columns, Z.rows - Z.columns, gram.rows
    memory = allocate(first.rows * first.columns + _record_size(n, r, k))
    prediction, rest = dense(memory, first.rows, first.columns)
    now = _record(rest, n, r, k)
    combine(prediction, 0.0, first, 1.0)
    fill(gram, 0.0, 0.0)
    total = 0.0
    for t in range(data.rows):
        total += _advance(prediction, now, Z, noise, line, data, t)
        multiply(gram, 1.0, flip(now.innovation), now.weighted, 1.0)
        if math.isnan(total):
            break
    release(memory)
    return total


@kernel
def _retreat(
    bar: View,
    now: Record,
    Z: View,
    gram_bar: View,
    log_determinant_bar: float,
    Z_bar: View,
    noise_bar: View,
    memory: Any,
) -> None:
    """Turn `bar`, the adjoint of the next prediction, into that of this period's.

    With `H = [I, -K]`, the update is `P = H J H'` and `x = H m + K y`.
    """
    n, r, k = Z.columns, now.gain.columns, gram_bar.rows
    J_bar, m_bar = block(bar, 0, 0, n + r, n + r), block(bar, 0, n + r, n + r, k)
    pulled, rest = dense(memory, n, n + r + k)
    scaled, rest = dense(rest, r, k)
    combine(noise_bar, 1.0, J_bar, 1.0)
    multiply(Z_bar, 1.0, J_bar, now.carried, 2.0)
    multiply(Z_bar, 1.0, m_bar, flip(block(now.updated, 0, n, n, k)), 1.0)
    multiply(pulled, 0.0, flip(Z), bar, 1.0)

    P_bar, x_bar = block(J_bar, 0, 0, n, n), block(m_bar, 0, 0, n, k)
    cross_bar, F_bar = block(J_bar, 0, n, n, r), block(J_bar, n, n, r, r)
    y_bar = block(m_bar, n, 0, r, k)
    multiply(P_bar, 0.0, block(pulled, 0, 0, n, n + r), Z, 1.0)
    combine(x_bar, 0.0, block(pulled, 0, n + r, n, k), 1.0)
    multiply(cross_bar, 0.0, P_bar, now.gain, -1.0)
    combine(block(J_bar, n, 0, r, n), 0.0, flip(cross_bar), 1.0)
    multiply(cross_bar, 1.0, x_bar, flip(now.weighted), 1.0)
    multiply(scaled, 0.0, now.weighted, gram_bar, 1.0)
    combine(F_bar, 0.0, now.precision, log_determinant_bar)
    multiply(F_bar, 1.0, flip(now.gain), cross_bar, -1.0)
    multiply(F_bar, 1.0, scaled, flip(now.weighted), -1.0)
    symmetrise(J_bar)
    combine(y_bar, 0.0, scaled, -2.0)
    multiply(y_bar, 1.0, flip(now.gain), x_bar, -1.0)


@kernel
def kalman_adjoint(
    gram_bar: View,
    log_determinant_bar: float,
    bars: tuple[View, View, View, View],
    first: View,
    Z: View,
    noise: View,
    line: View,
    data: View,
) -> None:
    """Add to `bars`, the adjoints of `first`, `Z`, `noise` and `line`."""
    first_bar, Z_bar, noise_bar, line_bar = bars
    n, r, k, periods = Z.columns, Z.rows - Z.columns, gram_bar.rows, data.rows
    height, width, size = first.rows, first.columns, _record_size(n, r, k)
    spans, kept = (periods + _SPAN - 1) // _SPAN, min(periods, _SPAN)
    memory = allocate((spans + 3) * height * width + kept * size)
    prediction, rest = dense(memory, height, width)
    bar, rest = dense(rest, height, width)
    checkpoints, rest = dense(rest, spans * height, width)
    scratch, records = rest, offset(rest, height * width)
    symmetrise(gram_bar)
    fill(bar, 0.0, 0.0)
    combine(prediction, 0.0, first, 1.0)
    for span in range(spans):
        combine(block(checkpoints, span * height, 0, height, width), 0.0, prediction, 1.0)
        if span < spans - 1:
            for t in range(span * _SPAN, (span + 1) * _SPAN):
                _advance(prediction, _record(records, n, r, k), Z, noise, line, data, t)
    for span in range(spans - 1, -1, -1):
        start, stop = span * _SPAN, min(periods, (span + 1) * _SPAN)
        combine(prediction, 0.0, block(checkpoints, span * height, 0, height, width), 1.0)
        for t in range(start, stop):
            now = _record(offset(records, (t - start) * size), n, r, k)
            _advance(prediction, now, Z, noise, line, data, t)
        for t in range(stop - 1, start - 1, -1):
            now = _record(offset(records, (t - start) * size), n, r, k)
            own_bar = _next_noise(noise_bar, data, t)
            _retreat(bar, now, Z, gram_bar, log_determinant_bar, Z_bar, own_bar, scratch)
            mean_bar = block(bar, n + r - line.rows, n + r, line.rows, 1)
            for j in range(line.columns):
                weight = _regressor(data, t, r, j)
                combine(block(line_bar, 0, j, line.rows, 1), 1.0, mean_bar, weight)
    combine(first_bar, 1.0, bar, 1.0)
    release(memory)
