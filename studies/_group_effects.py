"""Diagnose a PyMC model with an intercept and four group effects, and print the verdicts.

It uses only released names, so that any checkout can run it.
"""

from collections import Counter

import numpy as np
import pymc as pm

import bayesid

type Data = tuple[np.ndarray, np.ndarray]


def simulate(size: int, rng: np.random.Generator) -> Data:
    groups = np.arange(size) % 4
    return groups, 1 + np.array([0.5, -0.3, 0.1, 0.8])[groups] + rng.standard_normal(size)


def build(data: Data) -> pm.Model:
    with pm.Model() as model:
        mean = pm.Normal("intercept", 0, 2) + pm.Normal("effect", 0, 1, shape=4)[data[0]]
        pm.Normal("y", mean, pm.HalfNormal("noise"), observed=data[1])
    return model


if __name__ == "__main__":
    result = bayesid.diagnose_pymc(build, simulate, random_seed=1, progressbar=False)
    print(dict(Counter(str(result.verdict(name)) for name in result.values)))
