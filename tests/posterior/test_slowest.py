import numpy as np

from bayesid.autodiff.graph import Graph
from bayesid.numerics.budget import Budget
from bayesid.posterior.along_slowest import PENALTIES, Mismatch, fit_along_slowest
from bayesid.posterior.convergence import assess
from bayesid.posterior.coordinates import Affine, SinhTransformed, to_coordinates, to_unbounded
from bayesid.posterior.nuts import run_chains

WEIGHTS = np.array([0.7, 0.3])
CENTRES = np.array([[0.0, 0.0, 0.0], [2.4, 2.8, -1.0]])
SDS = np.array([[0.8, 0.8, 0.5], [0.6, 1.0, 1.2]])
PLAIN = Affine(np.zeros(3), np.eye(3))


def two_modes(coordinates):
    graph = Graph(3)
    u, log_jacobian = coordinates(graph.input)
    total = 0.0
    for weight, centre, sd in zip(WEIGHTS, CENTRES, SDS, strict=True):
        z = (u - centre) * (1 / sd)
        total = total + (-0.5 * (z * z).sum()).apply("exp") * float(weight / sd.prod())
    return graph.finish(total.apply("log") + log_jacobian)


def sampled(coordinates, rng):
    chains = run_chains(
        two_modes(coordinates),
        rng.standard_normal((4, 3)),
        rng,
        draws=2000,
        tune=300,
        target_accept=0.9,
        by_gradients=True,
        budget=Budget(),
        progress=lambda *_: None,
    )
    draws = to_unbounded(coordinates, chains.points)
    return draws, assess(draws, chains.statistics["diverging"].values, "abc")


def test_evening_out_crosses_between_modes_and_keeps_their_weights():
    rng = np.random.default_rng(0)
    first, before = sampled(PLAIN, rng)
    draws, after = sampled(fit_along_slowest(two_modes(PLAIN), first), rng)
    assert after.failure is None
    assert after.ess_bulk.min() > 2 * before.ess_bulk.min()
    mean = WEIGHTS @ CENTRES
    variance = WEIGHTS @ (SDS**2 + CENTRES**2) - mean**2
    assert (abs(draws.mean(axis=(0, 1)) - mean) < 4 * np.sqrt(variance / after.ess_bulk)).all()
    assert (abs(np.log(draws.var(axis=(0, 1)) / variance)) < 4 * after.variance_error).all()


def fitted(rng):
    mode = rng.choice(2, (4, 500), p=WEIGHTS)
    draws = rng.normal(CENTRES[mode], SDS[mode])
    return draws.reshape(-1, 3), fit_along_slowest(two_modes(PLAIN), draws)


def test_the_jacobian_is_the_determinant_of_the_map():
    rng = np.random.default_rng(0)
    _, coordinates = fitted(rng)
    graph = Graph(3)
    claimed = graph.finish(coordinates(graph.input)[1])
    for x in 2 * rng.standard_normal((20, 3)):
        step = 1e-6 * np.eye(3)
        slopes = (to_unbounded(coordinates, x + step) - to_unbounded(coordinates, x - step)) / 2e-6
        assert abs(np.linalg.slogdet(slopes)[1] - claimed(x)) < 1e-6


def test_a_flat_direction_is_left_alone():
    graph = Graph(3)
    flat = graph.finish(-0.5 * graph.input[0] * graph.input[0])
    assert fit_along_slowest(flat, np.random.default_rng(0).standard_normal((4, 500, 3))) is None


def test_a_point_is_located_where_it_was_carried_from():
    rng = np.random.default_rng(0)
    _, refitted = fitted(rng)
    for coordinates in (refitted, SinhTransformed(refitted), refitted.plane):
        for x in 3 * rng.standard_normal((10, 3)):
            np.testing.assert_allclose(
                to_coordinates(coordinates, to_unbounded(coordinates, x)), x, atol=1e-5
            )


def test_the_mismatch_is_the_programs_own_and_has_its_gradient():
    draws, fit = fitted(np.random.default_rng(0))
    draws, plane, bending = draws[:30], fit.plane, np.hstack([fit.means, fit.log_sds])
    points = np.linalg.solve(plane.axes, (draws - plane.centre).T).T
    mismatch = Mismatch(points, two_modes(PLAIN).with_gradient(draws)[1] @ plane.axes)
    weights = np.r_[fit.rising, bending.ravel()]
    loss, gradient = mismatch(weights)

    x = np.array([to_coordinates(fit, u) for u in draws])
    fisher = ((x + two_modes(fit).with_gradient(x)[1]) ** 2).sum(axis=1) / 2
    step = np.array([1e-6, 0, 0])
    slope = (
        (to_unbounded(fit, x + step) - to_unbounded(fit, x - step))
        @ np.linalg.inv(plane.axes)[0]
        / 2e-6
    )
    penalty = (np.r_[PENALTIES, PENALTIES[:-1]] * bending**2).sum() / 2
    expected = (fisher + 5 * (x[:, 0] ** 2 / 2 + np.log(slope))).mean() + penalty
    assert abs(loss - expected) < 1e-4
    moves = 1e-6 * np.eye(len(weights))
    slopes = [(mismatch(weights + h)[0] - mismatch(weights - h)[0]) / 2e-6 for h in moves]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)
