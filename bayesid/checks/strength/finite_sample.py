"""One description of the sample: the information in the values seen, and the prior in force.

The information need not be proportional to the length T. The mean of a persistent series is learned
mostly from its first value. A combination that is learned faster than T counts as known in the
limit, which real samples can be far from. T periods cannot resolve frequencies within about 2/T of
a zero of the spectrum, so Whittle's integral leaves those out.
"""

from typing import Any

import numpy as np
from scipy import linalg

from bayesid.checks.prior_share import NormalScores
from bayesid.checks.strength.gaps import information_with_gaps
from bayesid.checks.strength.information import (
    entering,
    fast_rows,
    mean_whitener,
    spectral_zeros,
)
from bayesid.checks.strength.quadrature import along, integrate, panel_root, whitened
from bayesid.equivalence.divergence import EVERY_FREQUENCY, Band
from bayesid.likelihood.likelihood import admissible
from bayesid.model.model import Model
from bayesid.observables.point import Point
from bayesid.observables.prior_draws import draw_prior, is_cut
from bayesid.posterior.stability import weighted
from bayesid.readers.data import Observations, read_data
from bayesid.solution.state_space import square_root

_LENGTHS = 2.0 ** np.arange(3, 21)
#: Business cycles last from 6 to 32 periods, as is usual for quarterly data.
_BAND_EDGES = 2 * np.pi / np.array([32, 6])
#: The most steps of the Kalman filter for the means, and for a sample with gaps: seconds of work.
_LONGEST_EXACT, _LONGEST_WITH_GAPS = 1024, 10_000
#: Draws of a prior that is cut. They give its spread to 3%, and the fewest to 6%.
_PRIOR_DRAWS, _FEWEST_DRAWS = 600, 150
BANDS = ("mean", "low", "business_cycle", "high")


class PriorInForce:
    """The priors cut to their bounds, to determinacy and to the restrictions, as a normal law.

    `root / scales` is a root of its precision. A parameter without a prior gets a nearly flat one.
    """

    def __init__(self, model: Model) -> None:
        names, self.model, draws = model.estimated, model, None
        self.given = np.array([name in model.priors for name in names])
        # A fixed seed: the figures are the model's, and must not vary between runs.
        rng = np.random.default_rng(0)
        if self.given.all() and is_cut(model, rng):
            fewest = max(_FEWEST_DRAWS, 5 * len(names))
            kept = draw_prior(model, _PRIOR_DRAWS, rng, admissible(model), fewest=fewest).values
            draws = weighted(model, kept, rng)[0].T
        self.tables = [
            NormalScores.of_parameter(model, name, None if draws is None else draws[i])
            if self.given[i]
            else NormalScores.of_normal(model.point[name], 1e3 * max(abs(model.point[name]), 1))
            for i, name in enumerate(names)
        ]
        self.scales = np.array([self._scale(i, name) for i, name in enumerate(names)])
        self.root = np.eye(len(names))
        if draws is not None:
            scores = [table.score(x) for table, x in zip(self.tables, draws, strict=True)]
            correlations = np.atleast_2d(np.corrcoef(scores))
            self.root = np.linalg.inv(np.linalg.cholesky(correlations))

    def _scale(self, i: int, name: str) -> float:
        """Far in a fat tail, a step of one in the score is much longer than the prior's sd."""
        table, usual = self.tables[i], self.tables[i].scale
        value = np.clip(self.model.point[name], *self.model.support(name))
        local = float(np.ptp(table.value(table.score(value) + np.array([-0.05, 0.05])))) * 10
        return local if local > 1.5 * usual else usual


def sample_of(model: Model, data: Any, periods: int | None) -> tuple[Observations | None, int]:
    """The data, if there are any, and the length of the sample that is asked about."""
    if data is None:
        return None, model.estimation.sample_length(periods)
    data = read_data(model, data)
    return data, model.estimation.sample_length(len(data.values) if periods is None else periods)


def values_seen(point: Point, data: Observations | None, periods: int) -> np.ndarray | None:
    """Which rows of the point's state space the data show in each period. None if they show all.

    Data of another length than `periods` are another sample. A series that they lack is complete.
    """
    problem = point.problem
    if data is None or len(data.values) != periods or periods > _LONGEST_WITH_GAPS:
        return None
    columns = dict(
        zip(
            getattr(data, "names", problem.source.observables),
            np.isfinite(data.values).T,
            strict=False,
        )
    )
    # The stationary form names what it derives from y as in `data.y`.
    series = [name.rpartition(".")[2] for name in problem.model.observables]
    seen = np.array([columns.get(name, np.ones(periods, bool)) for name in series])
    cycles = np.pad(seen, ((0, 0), (0, -periods % problem.period)), constant_values=False)
    rows = np.column_stack([cycles[i, step :: problem.period] for step, i in problem.sampled])
    return None if rows[: periods // problem.period].all() else rows


class SampleInformation:
    """The expected information in `periods` periods, as a `root` with a column a parameter.

    Only the frequencies in `band` and the values in `seen` count. Only the `watched` columns need
    converge.
    """

    def __init__(
        self,
        point: Point,
        periods: int,
        watched: np.ndarray,
        seen: np.ndarray | None = None,
        band: Band = EVERY_FREQUENCY,
    ) -> None:
        self.point, self.length, self.band = point, periods / point.problem.period, band
        self.zeros = [x for x in spectral_zeros(point.system) if band[0] <= x.frequency <= band[1]]
        #: For each evaluation, the slopes of what is learned faster than T.
        self.fast = [x.jacobian(fast_rows(self.zeros, x)) for x in point.evaluations]
        self.has_fast = bool(entering(self.fast).any())
        radius = min(2 / self.length, 0.25) if self.has_fast else 0.0
        panels, distances = self._panels([np.pi / 2, *_BAND_EDGES], np.array([radius]))
        # A parameter that moves only the means has a column of rounding, which never settles.
        in_spectrum = entering([x.jacobian(point.moments(x)) for x in point.evaluations])
        watched = watched[in_spectrum[watched]]
        empty = np.zeros((len(point.problem.model.estimated),) * 2)
        self._a_period, self.panels = integrate(
            point.system, panels[distances > radius], empty, 1e-4, watched
        )
        (self._whiten,) = self._mean_whiteners([self.length])
        self._levels = self._level_rows(self.length, self._whiten)
        self.complete_root = np.vstack([np.sqrt(self.length) * self._a_period, *self._levels])
        self.has_gaps, self.root = seen is not None, self.complete_root
        if seen is not None:
            exact = information_with_gaps(point.evaluations[0], seen)
            self.root = np.vstack([exact, self._levels[0]])

    def _panels(self, cuts: list[float], radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The band cut at these frequencies and radii, and each piece's distance from a zero."""
        centres = np.array([zero.frequency for zero in self.zeros])
        rings = np.add.outer(centres, [*radii, *-radii]).ravel()
        edges = np.unique(np.clip([*self.band, *cuts, *rings], *self.band))
        panels = np.column_stack([edges[:-1], edges[1:]])
        return panels, np.abs(panels.mean(axis=1) - centres[:, None]).min(axis=0, initial=np.pi)

    def sources(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each column of `directions`: its information by `BANDS` and by observable.

        The bands add up. An observable's part is what it adds to all the others.
        """
        system = along(self.point.system, directions)
        bands = np.zeros((directions.shape[1], len(BANDS)))
        observables = np.zeros((directions.shape[1], len(self.point.units)))
        for start, end in self.panels:
            density, whiten = whitened(system, start, end - start)
            band = 1 + np.searchsorted(_BAND_EDGES, (start + end) / 2)
            bands[:, band] += self.length * (np.abs(density) ** 2).sum(axis=(1, 2, 3))
            # Dropping an observable projects its column of the whitener out of the density.
            own = whiten / np.linalg.norm(whiten, axis=1, keepdims=True)
            moved = density @ own
            lost = (
                2 * (np.abs(moved) ** 2).sum(axis=2) - np.abs((own.conj() * moved).sum(axis=2)) ** 2
            )
            observables += self.length * lost.sum(axis=1)
        unit_roots, *means = (rows @ directions for rows in self._levels)
        bands[:, 1] += (unit_roots**2).sum(axis=0)
        own = self._whiten / np.maximum(np.linalg.norm(self._whiten, axis=0), 1e-300)
        for rows in means:
            bands[:, 0] += (rows**2).sum(axis=0)
            observables += (rows.T @ own) ** 2
        return bands, observables

    def precisions(self, basis: np.ndarray) -> np.ndarray:
        """Each parameter's marginal precision, a row for each of `_LENGTHS`.

        The parameters can move only along the columns of `basis`. Each doubling of T adds one ring
        of frequencies around each zero. A longer sample has gaps like this one's.
        """
        if self.has_gaps:
            return proportional_precisions(self.root, basis, self.length)
        system, root = along(self.point.system, basis), self._a_period @ basis
        panels: np.ndarray = np.empty((0, 2))
        rings: np.ndarray = np.empty(0)
        if self.has_fast:
            panels, distances = self._panels(list(np.linspace(0, np.pi, 5)), 2 / _LENGTHS)
            rings, root = (distances[:, None] < 2 / _LENGTHS).sum(axis=1), 0 * root
            if (rings == 0).any():
                root, _ = integrate(
                    system, panels[rings == 0], root, 1e-3, np.arange(root.shape[1])
                )
        found, whiteners = [], self._mean_whiteners(list(_LENGTHS))
        for ring, (length, whiten) in enumerate(zip(_LENGTHS, whiteners, strict=True)):
            added = [panel_root(system, a, b - a) for a, b in panels[rings == ring] if ring]
            root = np.linalg.qr(np.vstack([root, *added]), mode="r")
            levels = (x @ basis for x in self._level_rows(length, whiten))
            found.append(
                (spread_of(np.vstack([np.sqrt(length) * root, *levels]), basis) ** 2).sum(1)
            )
        return 1 / np.maximum(found, 1e-300)

    def _mean_whiteners(self, lengths: list[float]) -> list[np.ndarray]:
        """For each of the rising lengths, a root of the means' information, divided by that length.

        It is exact: the Kalman filter's innovations of a constant, whitened, until they settle. In
        long samples the spectrum at √12/T gives a differenced series' mean its precision, T³/12.
        """
        system, first, found = self.point.system, self.point.evaluations[0], []
        if not (first.mean.tangent.any() or first.trend.tangent.any()):
            return [np.zeros((len(self.point.units),) * 2)] * len(lengths)
        root = square_root(system.covariance.value)
        A, B, C, D = system.A.value, system.B.value @ root, system.C.value, system.D.value @ root
        AC, BD, n = np.vstack([A, C]), np.vstack([B, D]), len(A)
        P, noise, identity = system.state_covariance.value, BD @ BD.T, np.eye(len(C))
        forecast, total, done = np.zeros(C.T.shape), 0 * identity, 0
        limit, has_settled = mean_whitener(system, self.zeros, 0), False
        each = limit.T @ limit
        slack = 1e-6 * np.sqrt(np.outer(np.diag(each), np.diag(each)))
        for length in lengths:
            if length > _LONGEST_EXACT and self.zeros:
                found.append(mean_whitener(system, self.zeros, np.sqrt(12) / length))
                continue
            while done < min(length, _LONGEST_EXACT) and not has_settled:
                joint = AC @ P @ AC.T + noise
                precision, surprise = np.linalg.inv(joint[n:, n:]), identity - C @ forecast
                gain = joint[:n, n:] @ precision
                total += (added := surprise.T @ precision @ surprise)
                has_settled = not self.zeros and (np.abs(added - each) <= slack).all()
                forecast, P = A @ forecast + gain @ surprise, joint[:n, :n] - gain @ joint[n:, :n]
                P, done = (P + P.T) / 2, done + 1
            later = max(length - done, 0)
            found.append(square_root((total + later * each) / (done + later)).T)
        return found

    def _level_rows(self, length: float, whiten: np.ndarray) -> list[np.ndarray]:
        """Roots of the information in the hidden unit roots, then in any trends and means."""
        first = self.point.evaluations[0]
        lines = self._in_lines(length, whiten, first.mean.tangent.T, first.trend.tangent.T)
        return [length * first.hidden_roots.tangent.T, *lines]

    def level_misfit(self, mean: np.ndarray, trend: np.ndarray) -> np.ndarray:
        """Half its square is the log-likelihood that these changes of the means and trends cost."""
        return np.ravel(self._in_lines(self.length, self._whiten, mean, trend))

    def _in_lines(
        self, length: float, whiten: np.ndarray, mean: np.ndarray, trend: np.ndarray
    ) -> list[np.ndarray]:
        """A straight line's square is that of its slope about the middle, and of its middle."""
        first, whiten, rows = self.point.evaluations[0], np.sqrt(length) * whiten, []
        if first.trend.value.size:
            rows.append(length / np.sqrt(12) * whiten @ trend)
        if first.mean.value.size:
            rows.append(whiten @ (mean + length / 2 * trend if rows else mean))
        return rows


def covariance_from(root: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The inverse of the information `root' root`, where parameters move only along `basis`."""
    spread = spread_of(root @ basis, basis)
    return spread @ spread.T


def spread_of(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A root of that inverse, from `rows = root @ basis`."""
    return basis @ linalg.lapack.dtrtri(np.linalg.qr(rows, mode="r"))[0] if basis.size else basis


def proportional_precisions(root: np.ndarray, basis: np.ndarray, length: float) -> np.ndarray:
    """As `SampleInformation.precisions`, where `root` is for `length` and they grow with it."""
    return np.outer(
        _LENGTHS / length, 1 / np.maximum(np.diag(covariance_from(root, basis)), 1e-300)
    )


def length_to_reach(precisions: np.ndarray, target: float) -> float:
    """Where one column of `precisions` reaches `target`, on logarithmic scales."""
    if target <= precisions[0] or target >= precisions[-1]:
        end = 0 if target <= precisions[0] else -1
        return float(_LENGTHS[end] * target / precisions[end])
    return float(np.exp(np.interp(np.log(target), np.log(precisions), np.log(_LENGTHS))))
