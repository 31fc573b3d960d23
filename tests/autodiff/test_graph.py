import numpy as np
import pytest
from oracles import finite_differences
from scipy import linalg, special

from bayesid.autodiff.equations import decay, power, power_series, riccati, stein
from bayesid.autodiff.graph import Graph
from bayesid.autodiff.opcodes import Operation

UNARY = [op.name.lower() for op in Operation if Operation.COPY < op < Operation.STEP]


def check(build, expected, point):
    """The value against NumPy, and the gradient of a weighted sum against differences."""
    graph = Graph(len(point))
    result = build(graph.input)
    np.testing.assert_allclose(graph.finish(result)(point), np.ravel(expected), atol=1e-11)
    program = graph.finish((result * np.random.default_rng(0).normal(size=result.shape)).sum())
    gradient = program.with_gradient(point)[1]
    np.testing.assert_allclose(gradient, finite_differences(program, point), atol=1e-7)


@pytest.mark.parametrize("name", UNARY)
def test_elementwise_functions(name):
    x = np.array([0.2, 0.7]) + (name == "acosh") - 0.5 * (name == "abs")
    check(lambda v: v.apply(name), (getattr(np, name, None) or getattr(special, name))(x), x)


def test_arithmetic_broadcasts():
    x = np.array([0.5, 2.0, 3.0])
    check(
        lambda v: (1.0 - v) * v.T + v ** v[0] - v.T**-1.0,
        np.outer(1 - x, x) + (x ** x[0])[:, None] - 1 / x,
        x,
    )


@pytest.mark.parametrize("n", [1, 3, 9])
def test_products_and_inverses_of_views(n):
    x = np.random.default_rng(n).normal(size=2 * n * n)
    A, B = x.reshape(n, 2 * n)[:, :n] + 3 * np.eye(n)[::-1], x.reshape(n, 2 * n)[:, n:]

    def build(v):
        both = v.reshape(n, 2 * n)
        inverse, log_determinant = (both[:, :n] + 3 * np.eye(n)[::-1]).inverse()
        return inverse.T @ both[:, n:] @ both[:, n:].T + log_determinant

    check(build, np.linalg.inv(A).T @ B @ B.T + np.linalg.slogdet(A)[1], x)


def test_stein_riccati_and_series_match_scipy():
    x = 0.3 * np.random.default_rng(1).normal(size=9)
    A, identity = x.reshape(3, 3), np.eye(3)
    blocks = np.random.default_rng(2).normal(size=(5, 3, 2))

    def matrices(v):
        return v.reshape(3, 3), v.graph.constant(identity)

    def lyapunov(v):
        M, Q = matrices(v)
        return stein(M, Q, M.T)

    def quadratic(v):
        M, Q = matrices(v)
        return riccati(Q, M.T, -Q, M)

    def series(v):
        M, Q = matrices(v)
        return power_series(M, Q, blocks, v.graph.constant(4.0))

    check(lyapunov, linalg.solve_discrete_lyapunov(A, identity), x)
    check(quadratic, linalg.solve_discrete_are(A, identity, identity, identity), x)
    check(series, sum(np.linalg.matrix_power(A, j) @ blocks[j] for j in range(4)), x)
    check(lambda v: power(v.reshape(3, 3), 7), np.linalg.matrix_power(A, 7), x)


def test_a_failed_attempt_leaves_no_trace_in_the_gradient():
    graph = Graph(1)
    x = graph.input
    program = graph.finish(graph.first_finite(lambda: x.apply("log"), lambda: x * x))
    values, gradients = program.with_gradient(np.array([[2.0], [-3.0]]))
    np.testing.assert_allclose([*values, *gradients[:, 0]], [np.log(2), 9, 0.5, -6])


def test_rejections_and_divergence_give_minus_infinity():
    graph = Graph(1)
    graph.require_positive(graph.input)
    program = graph.finish(decay(graph.input, 0.01))
    values = program(np.array([[0.5], [-0.5], [1.0], [2.0], [np.nan]]))
    assert values.tolist() == [pytest.approx(1 + np.log2(1e4))] + [-np.inf] * 4


def test_newton_backs_away_from_an_undefined_region():
    graph = Graph(1)

    def step_and_residual(x):
        residual = x.apply("log") - graph.input.detached()
        return residual * x, residual

    root = graph.newton(np.array([50.0]), step_and_residual)
    assert graph.finish(root)(np.array([-2.0])) == pytest.approx(np.exp(-2), rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_products_of_any_shape_and_layout(seed):
    rng = np.random.default_rng(seed)
    rows, depth, columns = rng.integers(1, 30 if seed else 400, 3)
    graph, point = Graph(rows * depth), rng.normal(size=rows * depth)
    a, values = graph.input.reshape(rows, depth), point.reshape(rows, depth)
    if rng.random() < 0.5:
        a, values = graph.input.reshape(depth, rows).T, point.reshape(depth, rows).T
    b = rng.normal(size=(depth, columns))
    right = graph.constant(b) if rng.random() < 0.5 else graph.constant(b.T.copy()).T
    product = graph.finish(a @ right)(point).reshape(rows, columns)
    np.testing.assert_allclose(product, values @ b, atol=1e-11)


def test_continuation_keeps_to_its_branch_and_gives_up_at_a_fold():
    """`sin(x - a)` has a root every π, and `x² - a` has none below zero."""
    graph = Graph(1)
    a = graph.input.detached()
    root = graph.continuation(np.zeros(1), lambda x, t: (x - t * a).apply("tan"))
    np.testing.assert_allclose(graph.finish(root)(np.array([[0.3], [2.0], [-8.0]])), [0.3, 2, -8])

    graph = Graph(1)
    a = graph.input.detached()
    root = graph.continuation(np.ones(1), lambda x, t: (x * x - (1 + t * (a - 1))) * (2 * x) ** -1)
    values = graph.finish(root)(np.array([[1e6], [1e-4], [-1.0]]))
    np.testing.assert_allclose(values, [1e3, 1e-2, -np.inf], rtol=1e-12)


@pytest.mark.parametrize("inputs", [5, 70])
def test_a_batch_gives_what_its_points_give_one_by_one(inputs):
    """Few inputs change at a time, through a loop, a fallback and rejections."""
    graph, rng = Graph(inputs), np.random.default_rng(0)
    a, b, c, d, e = (graph.input[i].detached() for i in (0, 1, 2, inputs - 2, inputs - 1))
    root = graph.newton(np.ones(1), lambda x: ((x * x - a.apply("exp")) * x**-1.0 * 0.5,) * 2)
    graph.require_positive(c + 1.0)
    either = graph.first_finite(lambda: b.apply("log"), lambda: d * 2.0)
    program = graph.finish(graph.stack(root, either, e * root, graph.input[1:3].sum()))
    steps = rng.normal(size=(400, inputs)) * (rng.random((400, inputs)) < 0.25)
    points = np.sin(np.cumsum(steps, axis=0)) * 1.3
    alone = np.array([program(point) for point in points])
    assert 0.1 < np.isinf(alone[:, 0]).mean() < 0.9
    np.testing.assert_array_equal(program(points), alone)
