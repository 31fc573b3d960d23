"""A model's log-likelihood on one sample, as a function of its free parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.errors import InputError
from bayesid.likelihood.bands import require_bands
from bayesid.likelihood.lag_sums import LagSums, lag_sum_form
from bayesid.likelihood.steady_filter import steady_filter
from bayesid.likelihood.structure import (
    UnitZeros,
    find_unit_zeros,
    generic_solution,
    require_nonsingular,
)
from bayesid.model.model import Model
from bayesid.observables.compiled import (
    GraphStateSpace,
    Split,
    split_unit_roots,
    without_unseen_states,
)
from bayesid.observables.compiled_law import Recursion
from bayesid.observables.seam import in_graph
from bayesid.solution.first_order import Solution


class Likelihood:
    """The likelihood of `data`, with a row a period and NaN where a value is missing.

    `free` defaults to the estimated parameters. By default the lag-sum form is used wherever it
    applies, and the recursion elsewhere; `form` forces one, so that they can be compared. Under
    `prefilter` the data are demeaned, unless `demean` says that their mean is known to be zero.
    """

    def __init__(
        self,
        model: Model,
        data: np.ndarray,
        free: Sequence[str] | None = None,
        form: Literal["lag_sum", "recursion"] | None = None,
        demean: bool = True,
    ) -> None:
        self.model, self.form = model, form
        self.free = tuple(model.estimated if free is None else free)
        self.reference = generic_solution(model, self.free)
        require_nonsingular(self.reference, data)
        if model.estimation.presample >= len(data):
            raise InputError(
                f"presample={model.estimation.presample} uses up all {len(data)} periods.",
                "give more data or a shorter --presample.",
            )
        demean = demean and model.estimation.prefilter
        self.data = data - np.nanmean(data, axis=0) if demean else data
        self.periods = len(data)

    @cached_property
    def program(self) -> Program:
        graph = Graph(len(self.free))
        return graph.finish(self.build(graph.input))

    def build(self, parameters: Matrix, with_prior_term: bool = False) -> Matrix:
        """Add the log-likelihood at the column `parameters` to its graph.

        The restrictions' term of the log prior needs the solution too, so it can be added here.
        """
        options, data = self.model.estimation, self.data
        wide = options.lik_init == 2
        whole = self._aligned(_solve(self.reference, self.free, parameters))
        split = split_unit_roots(whole, self.reference.state_space)
        if self.free:
            require_bands(whole, self.reference)

        def by_recursion(sample: np.ndarray = data) -> Matrix:
            return Recursion.of(filtered, split, self.reference).log_likelihood(sample)

        def by_lag_sums() -> Matrix:
            if not wide:
                return lag_sum_form(self._filtered(whole, split), self._lag_sums, self._zeros)
            later = replace(whole, mean=whole.mean + whole.slope)
            start = Recursion.of(whole, split, self.reference).after_first(data[0])
            return by_recursion(data[:1]) + lag_sum_form(later, self._lag_sums, self._zeros, start)

        # What both forms use must be in the graph before they branch.
        filtered = whole if wide or split.unit_basis or options.given else split.stationary
        _ = filtered.noise if wide else (filtered.noise, split.stationary.unconditional)
        covered = not (split.unit_basis or options.given) and bool(np.isfinite(data).all())
        if wide:
            covered = covered and split.stationary is whole and len(data) > 1
        if self.form == "lag_sum":
            value = by_lag_sums()
        elif self.form == "recursion" or not covered:
            value = by_recursion()
        else:
            value = parameters.graph.first_finite(by_lag_sums, by_recursion)
        if options.presample:
            value -= by_recursion(data[: options.presample])
        return value + whole.prior_term if with_prior_term else value

    def _filtered(self, whole: GraphStateSpace, split: Split) -> GraphStateSpace:
        """The system that the lag-sum form filters."""
        if split.stationary is not whole or self.model.estimation.lik_init == 2:
            return split.stationary
        return without_unseen_states(whole, self.reference.state_space)

    @cached_property
    def _zeros(self) -> UnitZeros:
        return find_unit_zeros(self.reference.state_space, self.reference.innovation_root)

    @cached_property
    def _lag_sums(self) -> LagSums:
        graph, reference = Graph(len(self.free)), self.reference
        whole = _solve(reference, self.free, graph.input)
        split = split_unit_roots(whole, reference.state_space)
        M = steady_filter(self._filtered(whole, split), self._zeros).M
        points = [[point[p] for p in self.free] for point in (self.model.point, reference.point)]
        typical = graph.finish(M)(np.array(points)).reshape(2, *M.shape)
        roots = np.linalg.eigvals(np.where(np.isfinite(typical), typical, 0))
        data = self.data[int(self.model.estimation.lik_init == 2) :]
        return LagSums.of(data, bool(reference.model.trend.entries), self._zeros.count > 0, roots)

    def _aligned(self, system: GraphStateSpace) -> GraphStateSpace:
        """Count a trend's periods from the start of the sample, as the forms do."""
        options = self.model.estimation
        if options.prefilter:
            return replace(system, mean=system.slope * (-(len(self.data) + 1) / 2))
        return replace(system, mean=system.mean + system.slope * (options.first_obs - 1.0))


def admissible(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """A test of which rows of estimated parameters have a unique stable solution.

    They must meet the model's restrictions too.
    """
    graph, reference = Graph(len(model.estimated)), generic_solution(model, model.estimated)
    whole = _solve(reference, model.estimated, graph.input)
    split_unit_roots(whole, reference.state_space)
    require_bands(whole, reference)
    program = graph.finish(graph.constant(0.0))
    return lambda points: np.isfinite(program(points))


def _solve(reference: Solution, free: Sequence[str], parameters: Matrix) -> GraphStateSpace:
    values = {name: parameters[i] for i, name in enumerate(free)}
    return in_graph(parameters.graph, reference, values)
