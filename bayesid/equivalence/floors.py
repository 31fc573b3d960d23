"""The posterior sd that an endless sample leaves, by importance sampling along the ridge.

Let `ξ` be coordinates along the set and `η` the other parameters. As the sample grows the
likelihood pins `η` given `ξ`, with a width that goes as `1 / det(J'J)^½`, where `J` is the
derivative of the spectrum by `η`. So the limit has the density `prior(ξ, η(ξ)) / det(J'J)^½`.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial, special

from bayesid.autodiff.graph import Graph
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import UNDEFINED
from bayesid.equivalence.spectral_gap import SpectralGap
from bayesid.equivalence.verifier import Verifier
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.model.rule import has_equations
from bayesid.model.size import is_very_large
from bayesid.model.symbols import symbol
from bayesid.model.tape import MatrixTape
from bayesid.numerics.budget import Budget
from bayesid.numerics.level_sets import LevelSet
from bayesid.observables.prior_draws import priors_in_force
from bayesid.observables.seam import stationary_form

#: Sampling stops at the first relative standard error. A floor above the second is left out.
AIMED_ERROR, LARGEST_ERROR = 0.007, 0.025
FEWEST_ROUNDS, MOST_ROUNDS = 4, 24
#: So is a floor whose variance comes from one draw by more than this share: it may be infinite.
LARGEST_SHARE = 0.1
#: The most branches that are sought above one value of the coordinates, and from how many points.
BRANCHES, NEIGHBOURS = 4, 32
#: The cloud keeps one point in each cell of this width, in prior standard deviations.
CELL = 0.1
#: The evaluations, times the square of the number of variables. That is a few seconds.
_EFFORT = 2e7


def posterior_floors(
    model: Model, *, random_seed: int | None = None, time_limit: float | None = None
) -> dict[str, float]:
    """The limit of the posterior sd, for each parameter that moves along the equivalent set.

    The prior is cut to its bounds and to determinacy. A parameter is left out where its figure
    would not be reliable. All are where a prior is missing, where the limit depends on the sample,
    and for a model that is only a function or is very large.

    References
    ----------
    Koop, Pesaran and Smith (2013), "On identification of Bayesian DSGE models".
    """
    form = stationary_form(model)
    if not has_equations(form.equations) or is_very_large(form):
        return {}  # it would take 50,000 solutions or more
    budget, rng = Budget(time_limit=time_limit), np.random.default_rng(random_seed)
    rounds: list[_Draws] = []
    with budget.until_stopped(), contextlib.suppress(*UNDEFINED), np.errstate(all="ignore"):
        priors = priors_in_force(model)
        ridge, model = Verifier(model, budget).ridge, comparable_form(model)
        has_bands = model.restrictions.responses or model.restrictions.moments
        if (
            not ridge.dimension
            or ridge.is_singular
            or has_bands
            or model.restrictions.log_prior != 0
        ):
            return {}
        moving = [model.estimated.index(name) for name in ridge.moving]
        # Where the fewest rounds would take several times the effort, there are no floors.
        gap = SpectralGap(model, budget.part(5 * _EFFORT / len(model.equations.variables) ** 2))
        sampler = _RidgeSampler(gap, moving, [priors[i] for i in moving], ridge.dimension, rng)
        sampler.draw()  # only to fit the proposal
        while len(rounds) < MOST_ROUNDS:
            rounds.append(sampler.draw())
            is_spent = budget.spent * len(model.equations.variables) ** 2 > _EFFORT
            if len(rounds) >= FEWEST_ROUNDS and (
                is_spent or (_summary(rounds)[1] < AIMED_ERROR).all()
            ):
                break
    if len(rounds) < FEWEST_ROUNDS:
        return {}
    floors = zip(ridge.moving, *_summary(rounds), strict=True)
    return {name: float(sd) for name, sd, error in floors if error < LARGEST_ERROR}


@dataclass(frozen=True)
class _Draws:
    values: np.ndarray
    log_weights: np.ndarray
    #: Where the spectrum can move in other directions than at the point. The limit then depends
    #: on the sample, as for a parameter that is multiplied by a coefficient of zero.
    twisted: np.ndarray


@dataclass(frozen=True)
class _Normal:
    """SciPy's own, with its Sobol sequence, takes longer to import than the floors to compute."""

    mean: np.ndarray
    root: np.ndarray

    def logpdf(self, rows: np.ndarray) -> np.ndarray:
        scores = np.linalg.solve(self.root, (rows - self.mean).T)
        return -(scores**2).sum(axis=0) / 2 - np.log(np.diag(self.root)).sum()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube, which covers each coordinate evenly."""
        cells = rng.permuted(np.tile(np.arange(count), (len(self.mean), 1)), axis=1).T
        return self.mean + special.ndtri((cells + rng.random(cells.shape)) / count) @ self.root.T


class _RidgeSampler:
    """Draws the coordinates as normal scores of their priors, from a law that it refits."""

    def __init__(
        self,
        gap: SpectralGap,
        moving: Sequence[int],
        priors: Sequence[Prior],
        dimension: int,
        rng: np.random.Generator,
    ) -> None:
        self.gap, self.priors, self.rng = gap, priors, rng
        units = np.array([np.ptp(prior.quantile(np.array([0.16, 0.84]))) / 2 for prior in priors])
        self.cloud = _RidgeCloud(gap, moving, units, dimension)
        terms = [prior.log_density_of(symbol(f"x{j}")) for j, prior in enumerate(priors)]
        graph = Graph(len(priors))
        inputs = {f"x{j}": graph.input[j] * unit for j, unit in enumerate(units)}
        self._log_priors = graph.finish(graph.matrix(MatrixTape.column(terms), inputs))

        visited = self.cloud.explore(lambda points: self._terms(points).sum(axis=1), rng)
        self.coordinates = self.cloud.best_coordinates(visited)
        held = [moving[j] for j in self.coordinates]
        self._rest = [i for i in range(len(gap.point)) if i not in held]
        self._directions = self._factored_slopes(self.cloud.points[:1])[0]
        values = self.cloud.points[visited] * units
        shares = [priors[j].cdf(values[:, j]) for j in self.coordinates]
        scores = special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15)).T
        self._fitted = _fit(scores, np.zeros(len(visited)))
        self._scores, self._log_weights = scores[:0], np.zeros(0)

    def draw(self) -> _Draws:
        d, units = self.cloud.dimension, self.cloud.units
        # A fifth of the draws cover the whole prior, whatever the fit has missed.
        laws = (self._fitted, _Normal(np.zeros(d), np.eye(d) * np.sqrt(1 + 2 / d)))
        count = 64 << min(d - 1, 3)
        scores = np.vstack([laws[0].draw(count, self.rng), laws[1].draw(count // 4, self.rng)])
        shares = np.clip(special.ndtr(scores), 1e-15, 1 - 1e-15).T
        values = [
            self.priors[j].quantile(share) / units[j]
            for j, share in zip(self.coordinates, shares, strict=True)
        ]
        points, rows = self.cloud.above(self.coordinates, np.column_stack(values))
        proposal = np.logaddexp(np.log(4) + laws[0].logpdf(scores), laws[1].logpdf(scores))
        log_weights = (-(scores**2).sum(axis=1) / 2 - proposal)[rows]
        log_weights += np.delete(self._terms(points), self.coordinates, axis=1).sum(axis=1)
        directions, triangle = self._factored_slopes(points)
        log_weights -= np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2))).sum(axis=1)
        twisted = np.abs(np.linalg.det(self._directions.mT @ directions)) < 0.999

        kept = np.isfinite(log_weights)
        self._scores = np.vstack([self._scores, scores[rows[kept]]])
        self._log_weights = np.concatenate([self._log_weights, log_weights[kept]])
        if len(self._scores) > 5 * d:
            self._fitted = _fit(self._scores, self._log_weights)
        return _Draws(points[kept] * units, log_weights[kept], twisted[kept])

    def _terms(self, points: np.ndarray) -> np.ndarray:
        return self._log_priors(points).reshape(points.shape)

    def _factored_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.cloud.parameters(points)
        return np.linalg.qr(self.gap.slopes(rows, self.gap(rows), self._rest).mT)


def _fit(scores: np.ndarray, log_weights: np.ndarray) -> _Normal:
    """A normal law somewhat wider than the weighted scores, and never resting on a few of them."""
    d, weights = scores.shape[1], special.softmax(log_weights)
    while 1 / (weights**2).sum() < 5 * d:
        weights = np.sqrt(weights + 1e-300) / np.sqrt(weights + 1e-300).sum()
    mean = weights @ scores
    covariance = (scores - mean).T * weights @ (scores - mean)
    return _Normal(mean, np.linalg.cholesky((1 + 1 / d) * covariance + 1e-8 * np.eye(d)))


def _summary(rounds: Sequence[_Draws]) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's sd, and its relative error from leaving out one round at a time."""
    values = np.vstack([draws.values for draws in rounds])
    if len(values) < 10 * len(rounds):
        return np.zeros(values.shape[1]), np.full(values.shape[1], np.inf)
    weights = special.softmax(np.concatenate([draws.log_weights for draws in rounds]))
    labels = np.repeat(np.arange(len(rounds)), [len(draws.values) for draws in rounds])

    def contributions(own: np.ndarray) -> np.ndarray:
        own = own / own.sum()
        return own[:, None] * (values - own @ values) ** 2

    with np.errstate(all="ignore"):
        parts = contributions(weights)
        others = [contributions(weights * (labels != i)).sum(axis=0) for i in range(len(rounds))]
        errors = np.log(others).std(axis=0) * np.sqrt(len(rounds) - 1) / 2
    is_twisted = weights @ np.concatenate([draws.twisted for draws in rounds]) > 0.02
    errors[is_twisted | (parts.max(axis=0) > LARGEST_SHARE * parts.sum(axis=0))] = np.inf
    return np.sqrt(parts.sum(axis=0)), errors


class _RidgeCloud:
    """A growing set of points on the ridge, with their tangents.

    Points are rows of the `moving` parameters, each divided by its unit.
    """

    def __init__(
        self, gap: SpectralGap, moving: Sequence[int], units: np.ndarray, dimension: int
    ) -> None:
        self.gap, self.moving, self.units, self.dimension = gap, np.array(moving), units, dimension
        self.points = gap.point[None, moving] / units
        self.tangents = self._tangents(self.points)

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """The gap's rows, with all the estimated parameters."""
        rows = np.tile(self.gap.with_levels(self.gap.point), (len(points), 1))
        rows[:, self.moving] = points * self.units
        return rows

    def explore(
        self, log_density: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Spread the cloud by random walks that favour a high density, and give their later part.

        They need no coordinates, so they go round the folds at which any coordinates fail.
        """
        at, visited = np.zeros(16 + 8 * self.dimension, dtype=int), []
        for _ in range(12):
            lengths = np.exp(rng.uniform(np.log(0.1), np.log(2), (len(at), 1, 1)))
            steps = self.tangents[at] @ (lengths * rng.normal(size=(len(at), self.dimension, 1)))
            starts = self.points[at] + steps[..., 0] / np.sqrt(self.dimension)
            ends, arrived = self._project(starts, [])
            walkers, ends = np.flatnonzero(arrived), ends[arrived]
            gains = (log_density(ends) - log_density(self.points[at[walkers]])) / 2
            moves = gains > np.log(rng.random(len(walkers)))
            at[walkers[moves]] = len(self.points) + np.flatnonzero(moves)
            self._add(ends)
            visited.append(at.copy())
        return np.concatenate(visited[6:])

    def best_coordinates(self, among: np.ndarray) -> list[int]:
        """The parameters that run most evenly along the surface, at these points of the cloud."""
        tangents = self.tangents[among]
        pivots = (linalg.qr(own.T, pivoting=True)[2][: self.dimension] for own in tangents[::4])
        choices = sorted({tuple(sorted(choice.tolist())) for choice in pivots})

        def evenness(choice: tuple[int, ...]) -> float:
            return -float(np.mean(1 / (1e-6 + np.abs(np.linalg.det(tangents[:, list(choice)])))))

        return list(max(choices, key=evenness))

    def above(self, coordinates: list[int], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at which the `coordinates` take the `values`, and the row that each is for."""
        self._thin()
        count = min(NEIGHBOURS, len(self.points))
        near = spatial.KDTree(self.points[:, coordinates]).query(values, range(1, count + 1))[1]
        lifts = self.tangents @ np.linalg.pinv(self.tangents[:, coordinates])
        shifts = values[:, None] - self.points[near][..., coordinates]
        steps = (lifts[near] @ shifts[..., None])[..., 0]
        guesses, reach = self.points[near] + steps, 1e-3 + np.linalg.norm(steps, axis=2)
        guesses[..., coordinates] = values[:, None]
        found = np.full((len(values), BRANCHES, len(self.moving)), np.nan)
        untried = np.ones(near.shape, dtype=bool)
        for branch in range(BRANCHES):
            rows = np.flatnonzero(untried.any(axis=1))
            starts = guesses[rows, untried[rows].argmax(axis=1)]
            ends, arrived = self._project(starts, coordinates)
            is_new = ~(np.linalg.norm(found[rows] - ends[:, None], axis=2) < 1e-4).any(axis=1)
            found[rows[arrived & is_new], branch] = ends[arrived & is_new]
            # A guess that misses by more than its own step may belong to another branch.
            for seen in (starts, np.where(arrived[:, None], ends, starts)):
                untried[rows] &= np.linalg.norm(guesses[rows] - seen[:, None], axis=2) > reach[rows]
        rows, branches = np.nonzero(~np.isnan(found[..., 0]))
        self._add(found[rows, branches])
        return found[rows, branches], rows

    def _thin(self) -> None:
        """Keep one point a cell, or a crowded branch would hide the others from `above`."""
        kept = np.unique(np.round(self.points / CELL), axis=0, return_index=True)[1]
        self.points, self.tangents = self.points[kept], self.tangents[kept]

    def _add(self, points: np.ndarray) -> None:
        self.points = np.vstack([self.points, points])
        self.tangents = np.vstack([self.tangents, self._tangents(points)])

    def _tangents(self, points: np.ndarray) -> np.ndarray:
        rows = self.parameters(points)
        tangents = LevelSet(self.gap, self.moving, self.dimension).tangents(rows)
        return np.linalg.qr(
            tangents * (self.gap.sizes(rows)[:, self.moving] / self.units)[..., None]
        )[0]

    def _project(self, starts: np.ndarray, held: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Where Newton's method leads without moving `held`, and whether that is on the surface."""
        rows, gap = self.parameters(starts), self.gap
        values = gap.parameters(rows)
        inside = ((gap.lower <= values) & (values <= gap.upper))[:, self.moving[held]].all(axis=1)
        level_set = LevelSet(gap, np.delete(self.moving, held), self.dimension - len(held))
        rows, misfits = level_set.project(rows)
        return rows[:, self.moving] / self.units, inside & (misfits < gap.tolerance)
