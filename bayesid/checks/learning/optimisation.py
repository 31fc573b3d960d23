"""Draws for long samples by randomised optimisation, which needs no chain to mix.

Let `u` be the parameters on a scale where the prior is near a unit normal, and `T |r(u)|² / 2` the
expected loss of log-likelihood on `T` periods. One draw is

    argmin over u of |u - ξ|² + |√T r(u) - ε|²,

with `ξ` from the prior, and `ε` standard normal in the directions in which `r` can move (Oliver,
He and Reynolds, 1996; Bardsley and others, 2014). These are the posterior's draws only if `r` is
linear. They shrink at the posterior's rate in any case, which is all that the ladder needs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesid.autodiff.graph import Graph
from bayesid.likelihood.whittle import Systems, WhittleLoss, whittle_loss
from bayesid.model.model import Model
from bayesid.model.rule import is_costly
from bayesid.model.size import is_very_large
from bayesid.numerics.budget import Budget
from bayesid.numerics.least_squares import Residuals, descend, principal_axes
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.target import Scale

#: The longest sample. Beyond it, the rounding of a large model's solution would move the draws.
TOP = 10**12
#: A value within the first share of its prior's width from a bound is on it, where no log or logit
#: reaches. So is one within the second, if going to the bound changes `r` by less than that too.
_ON_BOUND, _NEAR_BOUND = 1e-6, 1e-3
#: Corrections bend each step along a ridge. A draw has arrived once its sum can fall by no more
#: than `enough`, which is 0.1 sd from its minimum.
_DESCENT: dict[str, Any] = {"steps": 40, "progress": 0.001, "corrections": 8, "enough": 0.01}
#: For a costly function, where each correction takes calls of it.
_FRUGAL = _DESCENT | {"corrections": 3}
#: Where no verdict rests on the draws: the most steps, and the error in each parameter, in sds.
_ROUGH_STEPS, _ROUGH_ERROR = 8, 0.2
#: The numbers in the derivatives that are held at once, which then stay in the processor's cache.
_BATCH = 50_000


class LongSamples:
    """What ever longer samples from a model's point would show. Its observables are stationary."""

    def __init__(self, model: Model, band: tuple[float, float], budget: Budget) -> None:
        self.model, self.band, self.budget = model, band, budget
        self.descent = _FRUGAL if is_costly(model.equations) else _DESCENT
        self.is_very_large = is_very_large(model)
        self.systems, curved = Systems(model), Scale.of_priors(priors_in_force(model))
        point = np.array([model.point[name] for name in model.estimated])
        low, middle, high = curved.values(np.outer([-1, 0, 1], np.ones(len(point))))
        gaps = np.abs(curved.ends - point).min(axis=0) / (high - low)
        self._use(curved.straightened(middle, np.where(gaps < _ON_BOUND, 0.0, np.inf)), point)
        effects = np.linalg.norm(self._point_slopes()[0], axis=1) / np.abs(curved.width)
        if (is_near := (gaps >= _ON_BOUND) & (np.maximum(gaps, effects) < _NEAR_BOUND)).any():
            self._use(self.scale.straightened(middle, np.where(is_near, 0.0, np.inf)), point)

    def _use(self, scale: Scale, point: np.ndarray) -> None:
        self.scale = scale
        bounds = np.transpose([(prior.lower, prior.upper) for prior in scale.priors])
        bounds = np.where(np.isfinite(scale.ends), [[-np.inf], [np.inf]], bounds)
        self.lower, self.upper = (bounds - scale.centre) / scale.width
        self.origin = np.clip(scale.unbounded(point), self.lower, self.upper)

        #: The rounding error of `r`. A first guess serves to measure it.
        self.noise = 1e-12
        here = self.origin[None], self.systems.at_point
        self.slopes_at_point = self._differences(*here, True)[0]
        #: The loss that tells equivalent points from others. Its terms are all of ordinary size.
        self.loss = whittle_loss(self.systems, self.slopes_at_point, TOP, self.band, span=1000)
        self.noise = self._measured_noise()
        self.slopes_at_point = self._differences(*here, True)[0]
        # Central differences with the short step have no error from the curvature.
        close = self._differences(*here, True, is_short=True)
        self._errors = self._differences(*here, False) - close, self.slopes_at_point - close

    @property
    def longest(self) -> int:
        """The longest sample on which central differences err by far less than the prior."""
        return int(np.clip(10 ** math.floor(-3 - math.log10(self.noise) * 4 / 3), 10**5, TOP))

    def at(self, u: np.ndarray, nearby: np.ndarray | None = None) -> np.ndarray:
        """The rows of `Systems`, which are NaN outside the priors' support too."""
        self.budget.spend(0)
        rows = self.systems(self.scale.values(u), nearby)
        rows[~((self.lower <= u) & (u <= self.upper)).all(axis=1)] = np.nan
        return rows

    def needs_central(self, loss: WhittleLoss, periods: float) -> bool:
        """Whether one-sided differences would tilt a ridge enough to stop a draw on this sample.

        They err by the root of the noise, and by more where `r` is strongly curved. Where it is
        extremely so, the longer step of central ones errs by more still.
        """
        one_sided, central = (
            float((loss.slopes(self.systems.at_point, x) ** 2).sum()) for x in self._errors
        )
        from_curvature = one_sided / 20 if central < one_sided else 0.0
        return periods * max(self.noise, from_curvature) > 1e-4

    def slopes(self, loss: WhittleLoss, u: np.ndarray, is_central: bool) -> np.ndarray:
        """The derivatives of `r` at each row of `u`."""
        found, size = [], max(1, _BATCH // self.slopes_at_point.size)
        for part in np.split(u, range(size, len(u), size)):
            rows = self.at(part)
            found.append(loss.slopes(rows, self._differences(part, rows, is_central)))
        return np.concatenate(found)

    def _differences(
        self, u: np.ndarray, rows: np.ndarray, is_central: bool, is_short: bool = False
    ) -> np.ndarray:
        """The rows' derivatives. Beside a wall they are taken on the side that is left."""
        step = self.noise ** (1 / 3 if is_central and not is_short else 1 / 2) / 2
        moves = step * np.eye(u.shape[1])

        def towards(side: int) -> np.ndarray:
            points = (u[:, None] + side * moves).reshape(-1, len(moves))
            moved = self.at(points, np.repeat(rows, len(moves), axis=0))
            return (moved.reshape(*u.shape, -1) - rows[:, None]) * (side / step)

        ahead = towards(1)
        if not is_central and np.isfinite(ahead[..., 0]).all():
            return ahead
        behind = towards(-1)
        both = np.where(np.isnan(ahead), behind, (ahead + behind) / 2)
        return np.nan_to_num(np.where(np.isnan(behind), ahead, both))

    def _measured_noise(self) -> float:
        """From fourth differences along short lines that pass the point by, in case of a kink."""
        ways = np.random.default_rng(0).uniform(0.5, 1, len(self.origin))
        ways = np.where(self.origin + ways > self.upper, -ways, ways)
        for side in (1, -1):
            line = self.origin + side * np.outer(1e-6 * np.arange(4, 14), ways)
            sizes = np.linalg.norm(np.diff(self.loss(self.at(line)), 4, axis=0), axis=1)
            if np.isfinite(sizes).all():
                return max(float(np.median(sizes)) / math.sqrt(70), 1e-15)
        return self.noise

    def _point_slopes(self) -> np.ndarray:
        return self.loss.slopes(self.systems.at_point, self.slopes_at_point[None])

    def axes_at_point(self) -> tuple[np.ndarray, np.ndarray]:
        """The singular values of the slopes of `r` there, and their directions as columns."""
        (values,), (axes,) = principal_axes(self._point_slopes())
        return values, axes

    def linear_variances(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's variance on each sample if `r` were linear, and its singular values."""
        values, axes = self.axes_at_point()
        return 1 / (1 + np.outer(periods, values**2)) @ axes.T**2, values

    def log_mass(self, periods: int) -> float:
        """The log of the posterior's mass in the point's mode, by Laplace's approximation."""
        loss = whittle_loss(self.systems, self.slopes_at_point, periods, self.band)
        objective, size = _Objective(self, loss, periods), len(self.origin)
        # Along a ridge, the mode lies where the prior is highest.
        mode = descend(objective, self.origin[None], **self.descent)[0]
        slopes = loss.slopes(self.at(mode), self._differences(mode, self.at(mode), True))
        graph = Graph(size)
        log_prior = graph.finish(self.scale.parameters(graph.input)[1])(mode[0])
        return float(log_prior - np.log1p(periods * principal_axes(slopes)[0] ** 2).sum() / 2)


class Gap(Residuals):
    """`r(u)`, which is zero at the points that are equivalent to the model's."""

    #: Its derivatives are good to far less than the least curvature that matters.
    step = 1e-16

    def __init__(self, samples: LongSamples, loss: WhittleLoss, periods: float) -> None:
        super().__init__(samples.origin, np.ones(len(samples.origin)), samples.lower, samples.upper)
        self.samples, self.periods, self.tolerance = samples, periods, 30 * samples.noise
        self.loss = loss.condensed(samples.slopes_at_point, periods)
        self._is_central = samples.needs_central(self.loss, periods)

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        return self.loss(self.samples.at(rows))

    def slopes(self, rows: np.ndarray, *_: object, **__: object) -> np.ndarray:
        return self.samples.slopes(self.loss, rows, self._is_central)


class _Objective(Gap):
    """`u` beside `√T r(u)`."""

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        return np.hstack([rows, math.sqrt(self.periods) * super()._evaluate(rows)])

    def slopes(self, rows: np.ndarray, *_: object, **__: object) -> np.ndarray:
        prior = np.tile(np.eye(rows.shape[1]), (len(rows), 1, 1))
        return np.concatenate([prior, math.sqrt(self.periods) * super().slopes(rows)], axis=2)


@dataclass(frozen=True)
class Minima:
    """The draws on one sample, as rows of `u`."""

    periods: int
    points: np.ndarray
    arrived: np.ndarray
    #: Those whose `ξ` was moved, since the way to it was barred.
    walled: np.ndarray


class RandomisedDraws:
    """One set of `ξ` and `ε` for every sample, so that most Monte Carlo error cancels in a rate."""

    def __init__(self, samples: LongSamples, count: int, rng: np.random.Generator) -> None:
        self.samples, size = samples, len(samples.origin)
        if count > 2 * size:
            scores, self._shocks = np.hsplit(_standard(count, 2 * size, rng), 2)
        else:
            scores, self._shocks = (_standard(count, size, rng) for _ in range(2))
        shares = zip(samples.scale.priors, special.ndtr(scores.T), strict=True)
        self._aims = samples.scale.unbounded(np.transpose([p.quantile(x) for p, x in shares]))
        self._walled = np.zeros(count, bool)

    def on(self, periods: int, longer: Minima | None = None, roughly: bool = False) -> Minima:
        """Descend from the draws on a `longer` sample, or else from the model's point.

        So the ladder is solved from the top down. No draw is then left behind in another mode.
        """
        samples, size = self.samples, len(self.samples.origin)
        loss = whittle_loss(samples.systems, samples.slopes_at_point, periods, samples.band)
        objective = _Objective(samples, loss, periods)
        slopes = objective.loss.slopes(samples.systems.at_point, samples.slopes_at_point[None])[0]
        left, _, right = np.linalg.svd(slopes, full_matrices=False)
        targets = np.hstack([self._aims, self._shocks @ left @ right])

        starts = longer.points if longer else self._starts()
        rough = {"steps": _ROUGH_STEPS, "enough": size * _ROUGH_ERROR**2}
        effort = samples.descent | (rough if roughly else {})
        points, gaps, arrived = descend(objective, starts, targets, **effort)
        if not longer and (stuck := ~arrived).any():
            # A wall, such as the edge of determinacy, stops a draw in every direction. Its `ξ` is
            # moved so that the minimum comes to lie just inside.
            pulls = np.linalg.pinv(objective.slopes(points[stuck]).mT) @ gaps[stuck, :, None]
            targets[stuck, :size] = self._aims[stuck] = self._aims[stuck] + 1.25 * pulls[..., 0]
            points[stuck], _, arrived[stuck] = descend(
                objective, points[stuck], targets[stuck], **samples.descent
            )
            self._walled |= stuck
        return Minima(periods, points, arrived, self._walled)

    def _starts(self) -> np.ndarray:
        """A little toward `ξ`, since the slopes at a singular point show none of its ridges."""
        origin = self.samples.origin
        starts = origin + 1e-4 * (self._aims - origin)
        return np.where(np.isfinite(self.samples.at(starts)[:, :1]), starts, origin)


def _standard(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Normal rows with exact means and variances, and exact covariances if there are enough."""
    rows = rng.standard_normal((count, size))
    left, _, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rows = left[:, : count - 1] @ right[: count - 1]
    return rows / rows.std(axis=0)
