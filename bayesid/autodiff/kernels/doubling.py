"""Matrix equations and series solved by repeated squaring. Each gives NaN where it diverges."""

import math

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
    norm,
    release,
)

#: Enough to tell a root of 1 - 1e-6 from 1.
_DOUBLINGS = 36


@kernel
def stein(X: View, A: View, C: View, B: View) -> None:
    """Solve `X = C + A X B`."""
    n, m = X.rows, X.columns
    memory = allocate(2 * n * n + 2 * m * m + n * m)
    left, rest = dense(memory, n, n)
    next_left, rest = dense(rest, n, n)
    right, rest = dense(rest, m, m)
    next_right, rest = dense(rest, m, m)
    half, rest = dense(rest, n, m)
    combine(left, 0.0, A, 1.0)
    combine(right, 0.0, B, 1.0)
    combine(X, 0.0, C, 1.0)
    size = 0.0
    for _ in range(_DOUBLINGS):
        size = norm(left) * norm(right)
        multiply(half, 0.0, left, X, 1.0)
        multiply(X, 1.0, half, right, 1.0)
        if not 3e-9 < size < 1e150:
            break
        multiply(next_left, 0.0, left, left, 1.0)
        multiply(next_right, 0.0, right, right, 1.0)
        left, next_left, right, next_right = next_left, left, next_right, right
    if not size <= 3e-9:
        fill(X, math.nan, math.nan)
    release(memory)


@kernel
def riccati(X: View, X0: View, F0: View, Y0: View, E0: View) -> None:
    """Solve `X = X0 + F0 X (I - Y0 X)⁻¹ E0` for the limit of its iteration from zero.

    This is the structure-preserving doubling algorithm: each pass doubles the iterations done.
    """
    n, m = X.rows, X.columns
    memory = allocate(2 * n * n + 4 * m * m + 4 * n * m)
    F, rest = dense(memory, n, n)
    next_F, rest = dense(rest, n, n)
    E, rest = dense(rest, m, m)
    next_E, rest = dense(rest, m, m)
    W, rest = dense(rest, m, m)
    WE, rest = dense(rest, m, m)
    Y, rest = dense(rest, m, n)
    YF, rest = dense(rest, m, n)
    WYF, rest = dense(rest, m, n)
    FX, rest = dense(rest, n, m)
    combine(X, 0.0, X0, 1.0)
    combine(F, 0.0, F0, 1.0)
    combine(Y, 0.0, Y0, 1.0)
    combine(E, 0.0, E0, 1.0)
    size = 0.0
    for _ in range(_DOUBLINGS):
        size = norm(E) * norm(F)
        if not 1e-16 < size < 1e150:
            break
        fill(W, 0.0, 1.0)
        multiply(W, 1.0, Y, X, -1.0)
        invert(W, False)
        multiply(WE, 0.0, W, E, 1.0)
        multiply(YF, 0.0, Y, F, 1.0)
        multiply(WYF, 0.0, W, YF, 1.0)
        multiply(FX, 0.0, F, X, 1.0)
        multiply(X, 1.0, FX, WE, 1.0)
        multiply(Y, 1.0, E, WYF, 1.0)
        multiply(next_E, 0.0, E, WE, 1.0)
        multiply(next_F, 0.0, F, F, 1.0)
        multiply(next_F, 1.0, FX, WYF, 1.0)
        E, next_E, F, next_F = next_E, E, next_F, F
    if not size <= 1e-16:
        fill(X, math.nan, math.nan)
    release(memory)


@kernel
def decay(M: View, level: float) -> float:
    """About the least `j` with `‖M^j‖ < level²`, or NaN if the powers do not die out."""
    memory = allocate(2 * M.rows * M.rows)
    power, rest = dense(memory, M.rows, M.rows)
    spare, rest = dense(rest, M.rows, M.rows)
    combine(power, 0.0, M, 1.0)
    exponent = math.nan
    for k in range(_DOUBLINGS):
        size = norm(power)
        if not level <= size < 1e150:
            if size < level:
                exponent = (1 << k) * max(1.0, 2 * math.log(level) / math.log(size)) + 1.0
            break
        multiply(spare, 0.0, power, power, 1.0)
        power, spare = spare, power
    release(memory)
    return exponent


@kernel
def power_series(out: View, M: View, L: View, G: View, terms: int) -> None:
    """`Σ M^j L G[j]` over the first `terms` of the blocks stacked in `G`, by Horner's rule."""
    memory = allocate(out.rows * out.columns)
    inner, _ = dense(memory, out.rows, out.columns)
    fill(out, 0.0, 0.0)
    for j in range(terms - 1, -1, -1):
        combine(inner, 0.0, out, 1.0)
        multiply(out, 0.0, L, block(G, j * L.columns, 0, L.columns, G.columns), 1.0)
        multiply(out, 1.0, M, inner, 1.0)
    release(memory)


@kernel
def power_series_adjoint(
    out_bar: View, M_bar: View, L_bar: View, M: View, L: View, G: View, terms: int
) -> None:
    n, k = out_bar.rows, out_bar.columns
    memory = allocate((terms + 2) * n * k)
    weight, rest = dense(memory, n, k)
    spare, rest = dense(rest, n, k)
    tails, rest = dense(rest, terms * n, k)  # block j is the sum of the terms after j, over M^(j+1)
    fill(block(tails, (terms - 1) * n, 0, n, k), 0.0, 0.0)
    for j in range(terms - 1, 0, -1):
        tail = block(tails, (j - 1) * n, 0, n, k)
        multiply(tail, 0.0, L, block(G, j * L.columns, 0, L.columns, k), 1.0)
        multiply(tail, 1.0, M, block(tails, j * n, 0, n, k), 1.0)
    combine(weight, 0.0, out_bar, 1.0)
    for j in range(terms):
        multiply(L_bar, 1.0, weight, flip(block(G, j * L.columns, 0, L.columns, k)), 1.0)
        multiply(M_bar, 1.0, weight, flip(block(tails, j * n, 0, n, k)), 1.0)
        multiply(spare, 0.0, flip(M), weight, 1.0)
        weight, spare = spare, weight
    release(memory)
