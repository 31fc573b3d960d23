"""Likelihoods and systems for comparing with, none of which uses the package's filters."""

import numpy as np
from builders import quick_model
from scipy import linalg, stats


def dense_log_density(space, data):
    """The Gaussian density of the cells that are observed, from their full covariance."""
    A, B, C, D = space.transition, space.shock_loading, space.observation, space.feedthrough
    P = linalg.solve_discrete_lyapunov(A, B @ B.T)
    lags = [C @ P @ C.T + D @ D.T]
    lags += [C @ np.linalg.matrix_power(A, j) @ (A @ P @ C.T + B @ D.T) for j in range(len(data))]
    periods = range(len(data))
    whole = np.block([[lags[t - s] if t >= s else lags[s - t].T for s in periods] for t in periods])
    values = (data - space.mean).ravel()
    seen = np.isfinite(values)
    return stats.multivariate_normal(cov=whole[np.ix_(seen, seen)]).logpdf(values[seen])


def random_model(rng, states, shocks, observables, noisy=0, differenced=0):
    """A stable system in which every coefficient is a parameter.

    The first `differenced` observables are growth rates, and the last `noisy` have errors.
    """
    A = rng.normal(size=(states, states))
    A *= rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(A)).max()
    values, equations = {}, []

    def combination(prefix, weights):
        terms = [f"s{j}(-1)" for j in range(states)] + [f"e{j}" for j in range(shocks)]
        values.update({f"{prefix}_{j}": float(w) for j, w in enumerate(weights)})
        return " + ".join(f"{prefix}_{j}*{term}" for j, term in enumerate(terms))

    for i in range(states):
        equations.append(f"s{i} = " + combination(f"a{i}", [*A[i], *rng.normal(size=shocks)]))
    for i in range(observables):
        equations.append(f"x{i} = " + combination(f"c{i}", rng.normal(size=states + shocks)))
        equations.append(f"y{i} = mu{i} + x{i}" + f" - x{i}(-1)" * (i < differenced))
        values[f"mu{i}"] = float(rng.normal())
    observed = [f"y{i}" for i in range(observables)]
    errors = tuple(observed[observables - noisy :])
    innovations = [f"e{j}" for j in range(shocks)]
    values |= {f"stderr_{name}": float(rng.uniform(0.5, 1.5)) for name in [*innovations, *errors]}
    variables = [f"s{i}" for i in range(states)] + [f"x{i}" for i in range(observables)] + observed
    names = (" ".join(group) for group in (variables, innovations))
    return quick_model(*names, equations, values, " ".join(observed), noisy=errors)


def finite_differences(function, point, step=1e-5):
    """The gradient, to fourth order in the step."""
    moves = step * np.eye(len(point))
    near = function(point + moves) - function(point - moves)
    far = function(point + 2 * moves) - function(point - 2 * moves)
    return (8 * near - far) / (12 * step)
