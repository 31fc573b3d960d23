"""Root finding, one iteration a call. The program computes Newton's step between the calls."""

import math

from bayesid.autodiff.kernels.views import View, combine, dense, fill, kernel, norm, offset

_MOST_ITERATIONS, _SHORTEST_STRIDE = 2000.0, 1e-7


@kernel
def newton(x: View, step: View, residual: View, state: View) -> bool:
    """Move `x` against Newton's `step`, halving moves that raise the residual. True when done.

    `state` is the iterations, the share of the move, and the last residual, point and step.
    """
    notes, n = state.data, x.rows
    last_x, rest = dense(offset(notes, 3), n, 1)
    last_step, rest = dense(rest, n, 1)
    size, scale = norm(residual) + 0.0 * norm(step), norm(x) + 1e-3
    if norm(step) <= 1e-13 * scale or (norm(step) < 1e-8 * scale and size > notes[2] / 2):
        return True
    notes[0] += 1.0
    if notes[0] > 300.0 or notes[1] < 1e-9 or (notes[0] == 1.0 and not math.isfinite(size)):
        fill(x, math.nan, math.nan)
        return True
    if size < notes[2]:
        notes[1], notes[2] = min(1.0, 4 * notes[1]), size
        combine(last_x, 0.0, x, 1.0)
        combine(last_step, 0.0, step, 1.0)
    else:
        notes[1] *= 0.5
    combine(x, 0.0, last_x, 1.0)
    combine(x, 1.0, last_step, -notes[1])
    return False


@kernel
def continuation(x: View, step: View, state: View) -> bool:
    """Follow the root of `f(x, t)` from `t = 0`, where `x` starts, to `t = 1`. True when done.

    The first stride is tiny, and gives the branch's tangent. The second tries the whole way.
    A stride in `t` stands only if Newton's steps are short, and each at most half the last, so as
    to keep to one branch. Otherwise it is shortened. `x` is NaN if the branch ends.

    `state` is the `t` being tried, the last two that were solved, the last step's size, the
    iterations at this `t` and in all, and then the last two roots.
    """
    notes, n = state.data, x.rows
    last, before = offset(notes, 6), offset(notes, 6 + n)
    if notes[5] == 0.0:
        for i in range(n):
            last[i] = before[i] = x.data[i]
    size, is_short = 0.0, True
    for i in range(n):
        move, level = abs(step.data[i * step.down]), abs(x.data[i])
        size += (move / (level + abs(last[i]) + 1e-3)) ** 2
        is_short = is_short and move < level + 1.0
    size = math.sqrt(size)
    contracts = is_short and (notes[4] == 0.0 or size <= notes[3] / 2)
    notes[3] = size
    notes[4] += 1.0
    notes[5] += 1.0
    stride = notes[0] - notes[1]
    if contracts or size < 1e-7:
        combine(x, 1.0, step, -1.0)
        if notes[0] == 1.0 and (size < 1e-10 or not contracts):
            return True
        if notes[0] == 1.0 or size > 1e-3:
            return False
        for i in range(n):
            before[i], last[i] = last[i], x.data[i]
        notes[2], notes[1] = notes[1], notes[0]
        stride = 1.0 if notes[2] == 0.0 else stride * (2.0 if notes[4] <= 4.0 else 1.0)
    else:
        stride /= 3.0
    if stride < _SHORTEST_STRIDE or notes[5] > _MOST_ITERATIONS:
        fill(x, math.nan, math.nan)
        return True
    notes[0], notes[4] = min(1.0, notes[1] + stride), 0.0
    ahead = (notes[0] - notes[1]) / (notes[1] - notes[2]) if notes[1] > 0.0 else 0.0
    for i in range(n):
        # A level that keeps its sign is carried on in logs, since it may grow many times over.
        if 0.1 < last[i] / before[i] < 1e6 and abs(before[i]) > 1e-100:
            x.data[i] = last[i] * (last[i] / before[i]) ** ahead
        else:
            x.data[i] = last[i] + ahead * (last[i] - before[i])
    return False
