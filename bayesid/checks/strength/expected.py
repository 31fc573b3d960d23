"""The prior's share in the posterior that a sample from the point has on average.

With `I` the sample's information and `S` the covariance of the prior in force, the formula for the
posterior's covariance is `V = (I + S⁻¹)⁻¹`, and a parameter's share is `V_ii / S_ii`. That takes
the log-likelihood to be quadratic over the prior's range. It is not at a size near zero, between
close roots, or where an effect levels off.

So each parameter is checked against the expected log-likelihood itself. By Whittle's formula it
lies below its maximum by

    Σ_ω weight(ω) [tr M⁻¹ + log det M - r] + (a square in the means) = |e(θ)|² / 2,

with `M` the spectrum at `θ`, whitened by the point's. The parameter's normal score is moved to
either side, and the others are chosen to keep the posterior highest, by Broyden's method on `e`.
The variance of the score under that profile is the share. It replaces the formula where the two
differ.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.interpolate import make_interp_spline

from bayesid.checks.prior_share import (
    NormalScores,
    against_a_bound,
    level_of,
    share_entry,
    shift_with_others,
    with_other_priors,
)
from bayesid.checks.strength.finite_sample import PriorInForce, SampleInformation, covariance_from
from bayesid.errors import InputError
from bayesid.observables.point import solve_stationary
from bayesid.solution.dual import Dual
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.state_space import StateSpace, square_root

#: The formula stands if the profile's share is within this of it, which is the profile's accuracy.
_AGREES = 0.05
#: The most points on one side of a profile, and the most solutions of the model for one of them.
#: On the published models, more of either changes no level.
_POINTS, _SOLUTIONS = 7, 6
#: A prior that is left out is made this many times wider, which keeps every step finite.
_RELAXED = 10.0


class Share(NamedTuple):
    """The least and the greatest share that the profile allows."""

    low: float
    high: float
    on_bound: bool = False


class ExpectedPosterior:
    """`root` is of the information, and parameters move only along the columns of `basis`.

    With `sample`, the formula is checked.
    """

    def __init__(
        self,
        prior: PriorInForce,
        root: np.ndarray,
        basis: np.ndarray,
        sample: SampleInformation | None = None,
    ) -> None:
        self.prior, self._basis, self._sample = prior, basis, sample
        self._root, self._before = root, self._covariance(0 * root)
        self._after = self._covariance(root)
        self._profiles = sample and _Profiles(prior, _Misfit(sample), self._after)
        self.is_checked = bool(self._profiles and self._profiles.mode)

    def _covariance(self, root: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        rows = np.vstack([root, self.prior.root * weights / self.prior.scales])
        return covariance_from(rows, self._basis)

    def entry(self, i: int) -> dict[str, Any]:
        """The share of a parameter that has a prior, with what it rests on."""
        own, checked = self._share(i, np.ones(len(self._after)))
        entry = share_entry(own.high, on_bound=own.on_bound, leans_on=[], formula_holds=checked)
        if level_of(own.low) != level_of(own.high):
            doubt = f"the formula fails here, and the share lies between {own.low:.0%} and "
            return entry | {"weak": None, "doubt": f"{doubt}{min(own.high, 1):.0%}"}
        sd = np.sqrt(np.diag(self._before)) + 1e-300
        scores = self._after / np.outer(sd, sd)
        together = min(shift_with_others(scores, i), 1.0)
        if with_other_priors(own.high, together) == own.high:
            return entry
        # The other priors count only as far as the data alone would leave it to its own.
        alone = self._share(i, np.where(np.arange(len(sd)) == i, 1, 1 / _RELAXED))[0].low
        if (share := with_other_priors(own.high, min(together, alone))) == own.high:
            return entry
        effects = np.abs(scores[i]) * (np.arange(len(sd)) != i)
        others = [j for j in np.argsort(-effects) if effects[j] > effects.max() / 2]
        return entry | share_entry(share, leans_on=[self.prior.model.estimated[j] for j in others])

    def _share(self, i: int, weights: np.ndarray) -> tuple[Share, bool | None]:
        """With the priors' precisions scaled by `weights²`. Also whether the formula holds."""
        sharp = np.where(weights < 1, 1e-6, 1)  # The formula can leave a prior out altogether.

        def formula(root: np.ndarray) -> float:
            return float(self._covariance(root, sharp)[i, i] / self._before[i, i])

        stated = formula(self._root)
        if not (self._sample and self._profiles and self.is_checked):
            return Share(stated, stated), None
        found = self._profiles.share(i, weights)
        complete = formula(self._sample.complete_root) if self._sample.has_gaps else stated
        if found.low - _AGREES <= complete <= found.high + _AGREES and not found.on_bound:
            return Share(stated, stated), True
        if stated - complete > _AGREES:  # The profile is of complete data, which teach more.
            high = max(found.high, stated)
            return Share(high if found.low > complete else found.low, high), False
        return found, False

    def summary(self, entries: dict[int, dict[str, Any]]) -> dict[str, Any]:
        """The covariances that give a function its share. The posterior's is stretched to agree.

        Each stretch is along the others' regression on one parameter, so that a combination which
        the data fix stays fixed.
        """
        after = self._after.copy()
        shares = [(i, x["prior_share"]) for i, x in entries.items() if x["prior_share"]]
        for i, share in shares * 3:  # A stretch disturbs the earlier ones a little.
            slopes = after[i] / after[i, i]
            after += (share * self._before[i, i] - after[i, i]) * np.outer(slopes, slopes)
        flat = [x for x in self.prior.model.estimated if x not in self.prior.model.priors]
        both = {"prior": self._before.tolist(), "posterior": after.tolist()}
        return {"covariances": both, "without_prior": flat} if self.prior.given.any() else {}


class _Misfit:
    """The `e(θ)` above. None where the model has no solution, or no likelihood."""

    def __init__(self, sample: SampleInformation) -> None:
        self._sample, self._point = sample, sample.point
        nodes, weights = np.polynomial.legendre.leggauss(2)
        starts, widths = sample.panels[:, :1], np.diff(sample.panels)
        # T periods cannot tell the frequencies below about 2/T apart.
        frequencies = np.maximum(starts + widths * (nodes + 1) / 2, min(2 / sample.length, 0.25))
        self._z = np.exp(1j * frequencies.reshape(-1, 1, 1))
        self._weights = np.sqrt(sample.length * widths * weights / (4 * np.pi)).reshape(-1, 1, 1)
        H, *self._levels = self._implied({})
        vectors, values, _ = np.linalg.svd(H, full_matrices=False)
        self._whiten = vectors.conj().mT / values[:, :, None]

    def _implied(self, values: dict[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The responses to the shocks by frequency, the means and the trends."""
        problem, units = self._point.problem, self._point.units
        solution = solve_stationary(problem.model, values)
        space, rows = solution.state_space.stationary_part(), [i for _, i in problem.sampled]
        A, B, C, D = _as_sampled(space, problem.period, problem.sampled)
        H = (D + C @ np.linalg.solve(self._z * np.eye(len(A)) - A, B[None])) / units[:, None]
        trend = solution.trend[rows] * problem.period
        return H, space.mean[rows] / units, trend / units

    def __call__(self, row: np.ndarray) -> np.ndarray | None:
        names = self._point.problem.model.estimated
        try:
            H, mean, trend = self._implied(dict(zip(names, row.tolist(), strict=True)))
            white = self._whiten @ H
            values, vectors = np.linalg.eigh(white @ white.conj().mT)
        except (InputError, np.linalg.LinAlgError):
            return None
        logs = np.log(np.maximum(values, 1e-12))
        roots = np.sign(logs) * np.sqrt(2 * np.maximum(np.expm1(-logs) + logs, 0))
        spectral = self._weights * (vectors * roots[:, None]) @ vectors.conj().mT
        levels = self._sample.level_misfit(mean - self._levels[0], trend - self._levels[1])
        misfit = np.concatenate([(spectral.real + spectral.imag).ravel(), levels])
        return misfit if np.isfinite(misfit).all() else None


def _as_sampled(
    space: StateSpace, period: int, rows: list[tuple[int, int]]
) -> tuple[np.ndarray, ...]:
    parts = space.transition, space.shock_loading, space.observation, space.feedthrough
    if period == 1:
        return parts
    duals = (Dual(x, np.zeros((0, *x.shape))) for x in (*parts, np.eye(parts[1].shape[1])))
    system = DualStateSpace(*duals).stacked(period, rows)
    root = square_root(system.covariance.value)
    return system.A.value, system.B.value @ root, system.C.value, system.D.value @ root


@dataclass(frozen=True)
class _Visit:
    """A point by its scores and values, with `e` and an estimate of its slopes in the values."""

    scores: np.ndarray
    values: np.ndarray
    misfit: np.ndarray
    slopes: np.ndarray
    #: Minus the log posterior here, and the least that the slopes promise nearby.
    loss: float = np.inf
    promised: float = np.inf


class _Profiles:
    """The expected log posterior along each parameter's score, maximised over the others."""

    def __init__(self, prior: PriorInForce, misfit: _Misfit, covariance: np.ndarray) -> None:
        self._prior, self._misfit = prior, misfit
        tables: list[NormalScores] = prior.tables
        self._values = make_interp_spline(
            tables[0].scores, np.transpose([x.values for x in tables]), k=1
        )
        self._ends = np.transpose([prior.model.support(name) for name in prior.model.estimated])
        #: Slopes are by each value in these units, which Broyden's update needs to be alike.
        self._units = np.sqrt(np.diag(covariance))
        point = np.array([prior.model.point[name] for name in prior.model.estimated])
        inside = np.clip(point, *self._ends)
        scores = np.clip([x.score(value) for x, value in zip(tables, inside, strict=True)], -5, 5)
        start = self._with_slopes(scores, point)
        mode = start and self._descend(start, prior.root, None, 0.0, 3 * _SOLUTIONS)
        start = mode and self._with_slopes(mode.scores, mode.values)
        self.mode = start and self._descend(start, prior.root, None, 0.0, 3 * _SOLUTIONS)

    def _at(self, scores: np.ndarray) -> np.ndarray:
        return np.clip(np.diag(self._values(scores)), *self._ends)

    def _with_slopes(self, scores: np.ndarray, values: np.ndarray) -> _Visit | None:
        """Steps of a hundredth of a posterior sd stand clear of a solver's noise."""
        if (misfit := self._misfit(values)) is None:
            return None
        slopes = np.zeros((len(misfit), len(values)))
        for j, move in enumerate(np.diag(self._units)):
            for step in (0.01, -0.01):
                if (moved := self._misfit(values + step * move)) is not None:
                    slopes[:, j] = (moved - misfit) / step
                    break
        return _Visit(scores, values, misfit, slopes)

    def _best_nearby(
        self, here: _Visit, root: np.ndarray, i: int | None, target: float
    ) -> tuple[np.ndarray, float]:
        """The scores with the least loss if `e` were linear in the values, and that loss."""
        compact = np.linalg.qr(np.column_stack([here.slopes, here.misfit]), mode="r")
        free, scores = np.arange(len(root)) != i, here.scores.copy()
        scores[~free] = target

        def residuals(x: np.ndarray) -> np.ndarray:
            scores[free] = x
            moves = (self._at(scores) - here.values) / self._units
            return np.append(compact @ np.append(moves, 1), root @ scores)

        def jacobian(x: np.ndarray) -> np.ndarray:
            scores[free] = x
            stretch = np.diag(self._values(scores, nu=1)) / self._units
            return np.vstack([compact[:, :-1] * stretch, root])[:, free]

        x = scores[free]
        if free.any():
            x = optimize.least_squares(
                residuals, x, jacobian, method="lm", ftol=1e-4, max_nfev=30
            ).x
        left = residuals(x)
        return scores, float(left @ left / 2)

    def _descend(
        self, start: _Visit, root: np.ndarray, i: int | None, target: float, solutions: int
    ) -> _Visit | None:
        """The best point found with score `i` at `target`. None if none has a solution."""
        best, here, reach = None, start, 1.0
        scores, promised = self._best_nearby(here, root, i, target)
        floor = start.loss if i is not None else None
        for _ in range(solutions):
            free = np.arange(len(root)) != i
            trial = np.where(free, here.scores + reach * (scores - here.scores), scores)
            values = self._at(trial)
            if (misfit := self._misfit(values)) is None:
                reach /= 4
                continue
            move = (values - here.values) / self._units
            error = misfit - here.misfit - here.slopes @ move
            slopes = here.slopes + np.outer(error, move / max(move @ move, 1e-12))
            loss = float(misfit @ misfit + np.sum((root @ trial) ** 2)) / 2
            if best is None or loss < best.loss:
                here, reach = _Visit(trial, values, misfit, slopes, loss), 1.0
            else:
                here, reach = (
                    _Visit(best.scores, best.values, best.misfit, slopes, best.loss),
                    reach / 2,
                )
            scores, promised = self._best_nearby(here, root, i, target)
            best = _Visit(here.scores, here.values, here.misfit, slopes, here.loss, promised)
            # A tenth of the fall, or of a log point, is below what the share can show.
            if best.loss - promised < 0.1 * max(0.5, 0 if floor is None else promised - floor):
                return _Visit(here.scores, here.values, here.misfit, slopes, promised, promised)
        return best

    def share(self, i: int, weights: np.ndarray) -> Share:
        assert self.mode is not None
        root, mode = self._prior.root, self.mode
        if (weights < 1).any():
            root = np.diag(weights)
            mode = self._descend(mode, root, None, 0.0, _SOLUTIONS) or mode
        stretch = np.diag(self._values(mode.scores, nu=1)) / self._units
        curvature = np.linalg.qr(np.vstack([mode.slopes * stretch, root]), mode="r")
        sd = min(float(np.linalg.norm(linalg.lapack.dtrtri(curvature)[0][i])), 1.0)
        visits = [mode, *(x for side in (-sd, sd) for x in self._side(mode, root, i, side))]
        visits.sort(key=lambda visit: visit.scores[i])
        places = np.array([visit.scores[i] for visit in visits])
        low, high = (
            _quantiles(places, np.array(losses), sd)
            for losses in zip(*((x.loss, x.promised) for x in visits), strict=True)
        )
        model = self._prior.model
        values = np.clip(self._prior.tables[i].value(high), *self._ends[:, i])
        shift, on_bound = against_a_bound(model, model.estimated[i], values, high)
        if shift:
            return Share(shift, shift, on_bound)
        least, most = sorted([float(low.var()), float(high.var())])
        return Share(least, most)

    def _side(self, mode: _Visit, root: np.ndarray, i: int, sd: float) -> list[_Visit]:
        """Points out to where the rest of the prior's range could no longer matter.

        A depth is `√(2 × the fall of the log posterior)`, which a normal has in its own sds.
        """
        enough = np.sqrt(2 * (3 - np.log(abs(sd))))
        found, depths, distance = {0.0: mode}, {0.0: 0.0}, enough
        wall = np.inf
        for _ in range(_POINTS):
            start = found[max(x for x in found if x < distance)]
            start = _Visit(start.scores, start.values, start.misfit, start.slopes, mode.loss)
            visit = self._descend(start, root, i, mode.scores[i] + distance * sd, _SOLUTIONS)
            if visit is None:
                wall = distance
            else:
                found[distance] = visit
                depths[distance] = np.sqrt(2 * max(visit.promised - mode.loss, 0))
            if len(found) == 2 and abs(depths.get(enough, 0) / enough - 1) < 0.1:
                break
            xs = sorted(depths)
            steps = [(a, b) for a, b in pairwise(xs) if depths[a] < 0.8 * enough]
            near, far = max(steps, key=lambda s: depths[s[1]] - depths[s[0]], default=(0.0, 0.0))
            if depths[far] - depths[near] > 0.6 * enough:
                distance = near + (far - near) * max(min(enough / depths[far], 0.5), 0.2)
            elif depths[xs[-1]] < 0.9 * enough:
                distance = min(2.5 * xs[-1] or np.inf, (xs[-1] + wall) / 2)
            else:
                break
        return [visit for x, visit in found.items() if x]


def _quantiles(places: np.ndarray, losses: np.ndarray, sd: float) -> np.ndarray:
    """Evenly spaced quantiles of `exp(-loss)`, whose depth is linear between the places.

    Beyond the last place the depth grows as on the way there, and at least as the prior's does.
    """
    depths, peak = np.sqrt(2 * (losses - losses.min())), places[losses.argmin()]
    ends = []
    for end in (0, -1):
        gap = abs(places[end] - peak)
        ends.append(5 / max(depths[end] / gap if gap else 1 / sd, 1.0))
    places = np.array([places[0] - ends[0], *places, places[-1] + ends[1]])
    depths = np.array([depths[0] + 5, *depths, depths[-1] + 5])
    grid = np.linspace(places[:-1], places[1:], 100, endpoint=False).T.ravel()
    density = np.exp(-(np.interp(grid, places, depths) ** 2) / 2)
    mass = np.append(0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1])))
    return np.interp((np.arange(2000) + 0.5) / 2000, mass / mass[-1], grid)
