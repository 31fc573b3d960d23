"""The posterior density on one sample, of unbounded and standardised parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import sympy as sp

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.priors import Prior
from bayesid.model.tape import Tape
from bayesid.posterior.coordinates import Coordinates
from bayesid.posterior.modes import Density

#: The share of a normal below one standard deviation under its mean.
_ONE_SD = 0.158655
#: How many standard deviations from its bounds a parameter is sampled untransformed.
_CLEARANCE = 2.5
_NO_ENDS = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class Scale:
    """`centre + width * u` is each parameter's log or logit between its `ends`, or else itself."""

    priors: Sequence[Prior]
    ends: np.ndarray
    centre: np.ndarray
    width: np.ndarray

    @classmethod
    def of_priors(cls, priors: Sequence[Prior]) -> "Scale":
        """The scale on which each prior is near a standard normal."""
        landmarks = np.array([p.quantile(np.array([_ONE_SD, 0.5, 1 - _ONE_SD])) for p in priors]).T
        low, middle, high = landmarks
        ends = np.array([(prior.lower, prior.upper) for prior in priors]).T
        # Transforming a remote bound away would cost digits, so it stays as a wall.
        ends = np.where(np.abs(ends - middle) < 1e3 * (high - low), ends, _NO_ENDS)
        low, middle, high = _stretch(landmarks, ends)
        return cls(priors, ends, middle, (high - low) / 2)

    def straightened(self, centre: np.ndarray, sd: np.ndarray) -> "Scale":
        """Replace the transform by its tangent for parameters that keep clear of their bounds.

        A log bends what is straight in the parameters, such as a thin ridge among the means.
        """
        gaps = np.abs(self.ends - centre)
        clear = gaps.min(axis=0) > _CLEARANCE * sd
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.where(np.isfinite(gaps).any(axis=0), 1 / (1 / gaps).sum(axis=0), 1.0)
        width = self.width * np.where(clear, slope, 1.0)
        return Scale(
            self.priors,
            np.where(clear, _NO_ENDS, self.ends),
            np.where(clear, centre - width * self.unbounded(centre), self.centre),
            width,
        )

    def unbounded(self, values: np.ndarray) -> np.ndarray:
        """A value on or beyond a bound is brought just inside it."""
        u = (_stretch(values, self.ends) - self.centre) / self.width
        return np.nan_to_num(u, posinf=3.0, neginf=-3.0)

    def values(self, u: np.ndarray) -> np.ndarray:
        """The parameters, from `u` on the last axis."""
        (lower, upper), x = self.ends, self.centre + self.width * u
        with np.errstate(all="ignore"):
            cases = [np.isfinite(upper - lower), np.isfinite(lower), np.isfinite(upper)]
            between = lower + (upper - lower) / (1 + np.exp(-x))
            return np.select(cases, [between, lower + np.exp(x), upper - np.exp(-x)], x)

    def parameters(self, u: Matrix) -> tuple[Matrix, Matrix]:
        """The parameters, and the log prior density of `u`."""
        inputs = self.centre + self.width * u
        *entries, total = u.graph.evaluate(self._tape, {f"x{i}": inputs[i] for i in range(u.rows)})
        column = u.graph.stack(*entries)
        u.graph.require_positive(column.detached() - np.array([p.lower for p in self.priors]))
        u.graph.require_positive(np.array([p.upper for p in self.priors]) - column.detached())
        return column, u.graph.constant(total)

    @cached_property
    def _tape(self) -> Tape:
        values, density = [], sp.Float(np.log(self.width).sum())
        for i, (prior, lower, upper) in enumerate(zip(self.priors, *self.ends, strict=True)):
            x = sp.Symbol(f"x{i}")
            if np.isfinite(lower) and np.isfinite(upper):
                values.append(lower + (upper - lower) / (1 + sp.exp(-x)))
                density += float(np.log(upper - lower)) - x - 2 * sp.log(1 + sp.exp(-x))
            elif np.isfinite(lower) or np.isfinite(upper):
                values.append(lower + sp.exp(x) if np.isfinite(lower) else upper - sp.exp(-x))
                density += x if np.isfinite(lower) else -x
            else:
                values.append(x)
            density += prior.log_density_of(values[-1])
        return Tape([*values, density])


def _stretch(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    lower, upper = ends
    with np.errstate(all="ignore"):
        above = np.where(np.isfinite(lower), np.log(np.maximum(values - lower, 0)), 0)
        below = np.where(np.isfinite(upper), np.log(np.maximum(upper - values, 0)), 0)
    return np.where(np.isfinite(ends).any(axis=0), above - below, values)


class Posterior(Protocol):
    """What the sampler needs. The densities take `u`, on which the prior is near a unit normal."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def periods(self) -> int: ...

    @property
    def log_posterior(self) -> Density: ...

    @property
    def log_likelihood(self) -> Density: ...

    def log_posterior_in(self, coordinates: Coordinates) -> Density: ...

    def values(self, points: np.ndarray) -> np.ndarray:
        """From `u` on the last axis to the quantities that `names` lists."""


class Target:
    """A model's `Posterior` on one sample, as programs."""

    def __init__(self, likelihood: Likelihood, scale: Scale) -> None:
        self.likelihood, self.scale, self.names = likelihood, scale, likelihood.free
        self.periods = likelihood.periods

    @property
    def model_point(self) -> np.ndarray:
        point = self.likelihood.model.point
        return self.scale.unbounded(np.array([point[name] for name in self.names]))

    @cached_property
    def log_posterior(self) -> Program:
        return self.log_posterior_in(lambda u: (u, 0.0))

    @cached_property
    def log_likelihood(self) -> Program:
        graph = Graph(len(self.names))
        return graph.finish(self.likelihood.build(self.scale.parameters(graph.input)[0]))

    def log_posterior_in(self, coordinates: Coordinates) -> Program:
        graph = Graph(len(self.names), only_guides=True)
        u, log_jacobian = coordinates(graph.input)
        parameters, log_prior = self.scale.parameters(u)
        log_likelihood = self.likelihood.build(parameters, with_prior_term=True)
        return graph.finish(log_likelihood + log_prior + log_jacobian)

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.scale.values(points)

    def unbounded(self, values: np.ndarray) -> np.ndarray:
        return self.scale.unbounded(values)
