"""How often `weak` agrees with a posterior that is computed by brute force.

Each model has two parameters and autocovariances in closed form. Its exact Gaussian likelihood is
evaluated on a grid of the priors' normal scores, for many samples from the point. The true share is
the median over those samples of a score's posterior variance. `strength` is given no data.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special, stats

import bayesid

#: The least and the greatest share of the middle level.
TAUGHT, WEAK = 0.5, 0.9
SAMPLES, SCORES = 40, np.linspace(-4, 4, 101)


class Family(NamedTuple):
    equations: list[str]
    #: Of `a` and `b`: a `root` between 0 and 1, a positive `size`, or any `real` number.
    kinds: tuple[str, str]
    #: From `a`, `b` and the lag to the autocovariance.
    covariance: Callable[..., np.ndarray]
    has_mean: bool = False


FAMILIES = {
    "autoregression": Family(
        ["y = a*y(-1) + b*e"], ("root", "size"), lambda a, b, k: b**2 * a**k / (1 - a**2)
    ),
    "noise": Family(
        ["x = a*x(-1) + e", "y = x + b*u"],
        ("root", "size"),
        lambda a, b, k: a**k / (1 - a**2) + b**2 * (k == 0),
    ),
    "faint signal": Family(
        ["x = a*x(-1) + e", "y = b*x/4 + u"],
        ("root", "size"),
        lambda a, b, k: b**2 / 16 * a**k / (1 - a**2) + (k == 0),
    ),
    "two roots": Family(
        ["x = a*x(-1) + e", "y = b*y(-1) + x"],
        ("root", "root"),
        lambda a, b, k: (
            (a ** (k + 1) / (1 - a**2) - b ** (k + 1) / (1 - b**2)) / (a - b) / (1 - a * b)
        ),
    ),
    "persistent mean": Family(
        ["x = a*x(-1) + e", "y = b + x"], ("root", "real"), lambda a, b, k: a**k / (1 - a**2), True
    ),
    "flat tail": Family(
        ["y = a*y(-1) + (1 + 0.05/b)*e"],
        ("root", "size"),
        lambda a, b, k: (1 + 0.05 / b) ** 2 * a**k / (1 - a**2),
    ),
}


def draw_prior(kind: str, rng: np.random.Generator) -> tuple[Any, str]:
    """A prior of random place and tightness, as SciPy's law and in Dynare's words."""
    mean, share = rng.uniform(0.3, 0.9), np.exp(rng.uniform(np.log(0.03), np.log(0.6)))
    if kind == "root":
        sd = share * min(mean, 1 - mean)
        count = mean * (1 - mean) / sd**2 - 1
        return stats.beta(mean * count, (1 - mean) * count), f"beta_pdf, {mean}, {sd}"
    if kind == "size":
        return stats.gamma(share**-2, scale=mean * share**2), f"gamma_pdf, {mean}, {mean * share}"
    return stats.norm(mean, 2 * share), f"normal_pdf, {mean}, {2 * share}"


def true_shares(
    family: Family, laws: list[Any], point: np.ndarray, periods: int, rng: np.random.Generator
) -> np.ndarray:
    """The likelihood is by Durbin and Levinson's recursion, at all grid points at once."""
    scores = np.array(np.meshgrid(SCORES, SCORES + 1e-3)).reshape(2, -1)
    a, b = (law.ppf(special.ndtr(x))[:, None] for law, x in zip(laws, scores, strict=True))
    lags, means = np.arange(periods), b * family.has_mean
    root = linalg.cholesky(linalg.toeplitz(family.covariance(*point, lags)), lower=True)
    data = root @ rng.standard_normal((periods, SAMPLES)) + point[1] * family.has_mean
    covariances, weights = family.covariance(a, b, lags), np.zeros((len(a), 0))
    variance, heights = covariances[:, :1], -(scores**2).sum(axis=0)[:, None] / 2
    for t in range(periods):
        if t:
            explained = (weights * covariances[:, t - 1 : 0 : -1]).sum(axis=1, keepdims=True)
            last = (covariances[:, [t]] - explained) / variance
            weights = np.hstack([weights - last * weights[:, ::-1], last])
            variance = variance * (1 - last**2)
        errors = data[t] - weights @ data[:t][::-1] - means * (1 - weights.sum(1, keepdims=True))
        heights = heights - (np.log(variance) + errors**2 / variance) / 2
    posterior = special.softmax(heights, axis=0)
    return np.median(scores**2 @ posterior - (scores @ posterior) ** 2, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=90)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    rng, counts = np.random.default_rng(options.seed), Counter[str]()
    for number in range(2 if options.quick else options.models):
        name, family = list(FAMILIES.items())[number % len(FAMILIES)]
        laws, words = zip(*(draw_prior(kind, rng) for kind in family.kinds), strict=True)
        point = np.array([law.rvs(random_state=rng) for law in laws])
        periods, sizes = int(rng.choice([40, 80, 160])), {"e": 1.0}
        sizes |= {"u": 1.0} if "u" in family.equations[-1] else {}
        model = bayesid.from_equations(
            family.equations,
            shocks=sizes,
            parameters=dict(zip("ab", point.tolist(), strict=True)),
            observables=["y"],
            priors=dict(zip("ab", words, strict=True)),
        ).fix(*(f"stderr_{shock}" for shock in sizes))
        entries = bayesid.strength(model, periods=periods).parameters
        truths = true_shares(family, list(laws), point, periods, rng).tolist()
        for p, truth in zip("ab", truths, strict=True):
            entry, share = entries[p], entries[p]["prior_share"]
            counts.update(parameters=1, truly_weak=truth > WEAK, left_open=entry["weak"] is None)
            if entry["weak"] is not None and entry["weak"] != (truth > WEAK):
                is_gross = min(share, truth) <= TAUGHT and not entry["leans_on"]
                counts.update(wrong=1, gross=is_gross, by_other_priors=bool(entry["leans_on"]))
                others = " with other priors" * bool(entry["leans_on"])
                print(f"{number} {name}, {p}: share {share:.2f}{others}, truly {truth:.2f}")
    print(", ".join(f"{what.replace('_', ' ')} {int(count)}" for what, count in counts.items()))


if __name__ == "__main__":
    main()
