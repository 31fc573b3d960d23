"""Impulse responses, variance decompositions, and smoothed shocks and variables, with bands."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayesid.checks.finding import Verdict
from bayesid.conclusions.bands import TAILS, robust_interval, thinned
from bayesid.conclusions.paths import MOST_PERIODS, SHARES, Paths, Responses, Smoothed
from bayesid.diagnosis.quantities import FAILURES, Comparisons, with_points_to_compare
from bayesid.diagnosis.quantity_shares import measured_shares
from bayesid.diagnosis.steps import Context
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import NotApplicable
from bayesid.likelihood.likelihood import Likelihood
from bayesid.posterior.trees import draws_of
from bayesid.solution.first_order import moved_to

#: The draws behind a band: fewer, down to the least, where their paths would not fit in `_ROOM`.
_MOST_DRAWS, _LEAST_DRAWS, _ROOM = 400, 100, 2**23
#: The draws behind a robust band, and those whose equivalent points are sought together.
_ROBUST_DRAWS, _TOGETHER = 64, 16


class Dynamics:
    """The model's solution at the mode and at a thinned sample of the posterior.

    The paths are judged as in a diagnosis, at the point of `table`. Without one they stay open.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        tree: xr.DataTree,
        mode: np.ndarray,
        table: Findings | None,
        horizon: int,
    ) -> None:
        self.likelihood, self.mode, self.horizon = likelihood, mode, horizon
        model, self.tree = likelihood.model, tree
        self.variables = list(model.equations.declared)
        size = len(self.variables) * max(
            len(model.equations.shocks) * horizon, len(likelihood.data)
        )
        count = int(np.clip(_ROOM // size, _LEAST_DRAWS, _MOST_DRAWS))
        self.draws = thinned(draws_of(tree, model.estimated).pooled, count)
        self.context = table and Context(moved_to(model, table.values), table, {"order": 1})

    def responses(self) -> dict[str, xr.Dataset]:
        """To shocks of one sd, with horizon 1 the impact.

        Correlated shocks are made orthogonal in the order that they are declared, as in Dynare.
        """
        paths = Responses(self.likelihood.model, self.variables, self.horizon)
        found = self._bands(paths, np.zeros(len(self.draws), int))
        found[SHARES].attrs["missing"] = "a variance that is zero, or infinite by a unit root"
        return found

    def smoothed(self, periods: np.ndarray, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """`mode` and `mean` are expectations. The bands also hold what the data leave unknown."""
        if len(periods) > MOST_PERIODS:
            raise NotApplicable(
                f"the sample has over {MOST_PERIODS:,} periods.",
                "`bayesid.solve` smooths any sample at one point.",
            )
        paths = Smoothed(self.likelihood, self.variables, periods)
        return self._bands(paths, rng.integers(2**31, size=len(self.draws)))

    def _bands(self, paths: Paths, seeds: np.ndarray) -> dict[str, xr.Dataset]:
        values = paths(self.draws)
        drawn = values if isinstance(paths, Responses) else paths.drawn(self.draws, seeds)
        low, high = np.quantile(drawn, TAILS, axis=0)
        figures = {"mode": paths(self.mode[None])[0], "mean": values.mean(axis=0)}
        figures |= {"5%": low, "95%": high}
        verdicts = np.full(len(paths.starts), str(Verdict.INCONCLUSIVE))
        if self.context:
            compared = Comparisons(self.context.model, self._table, paths, paths.starts)
            verdicts = np.array([str(said.verdict) for said in compared.verdicts()])
        if (fails := np.repeat(np.isin(verdicts, FAILURES), paths.lengths)).any():
            least, most = self._robust(paths, drawn, seeds)
            figures["robust_low"] = np.where(fails, np.fmin(least, low), low)
            figures["robust_high"] = np.where(fails, np.fmax(most, high), high)
        by_path = {"verdict": verdicts}
        if isinstance(paths, Responses) and "prior" in self.tree.children:
            by_path["weak"] = self._weak(paths, paths.headlines(figures["mean"]))
            by_path["weak"] &= verdicts != Verdict.NOT_IDENTIFIED
        found = paths.datasets(figures, by_path)
        return {name: x.assign_attrs(draws=len(self.draws)) for name, x in found.items()}

    def _weak(self, paths: Responses, columns: np.ndarray) -> np.ndarray:
        """Whether the sample leaves each path to the prior, as judged in one of its columns."""
        model = self.likelihood.model
        prior, posterior = (
            np.column_stack([self.tree[group].dataset[p].values.ravel() for p in model.estimated])
            for group in ("prior", "posterior")
        )
        shares = measured_shares(model, prior, posterior, lambda rows: paths(rows)[:, columns])
        return np.array([bool(share["weak"]) for share in shares])

    def _robust(self, paths: Paths, drawn: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """From each draw's range over a few far points that are equivalent to it."""
        low, high = drawn.copy(), drawn.copy()
        for rows, owners in self._equivalents:
            if len(rows):
                values = paths.drawn(rows, seeds[owners])
                np.fmin.at(low, owners, values)
                np.fmax.at(high, owners, values)
        return robust_interval(low[self._walked], high[self._walked])

    @cached_property
    def _table(self) -> Findings:
        assert self.context
        return with_points_to_compare(self.context)

    @cached_property
    def _walked(self) -> np.ndarray:
        return thinned(np.arange(len(self.draws)), _ROBUST_DRAWS)

    @cached_property
    def _equivalents(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Rows of parameters, and the draw that each is equivalent to."""
        assert self.context
        parts = [self._walked[i : i + _TOGETHER] for i in range(0, len(self._walked), _TOGETHER)]
        found = (self.context.equivalent_set.around(self.draws[part]) for part in parts)
        return [(rows, part[owners]) for part, (rows, owners) in zip(parts, found, strict=True)]
