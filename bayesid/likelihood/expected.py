"""The log-likelihood that a long sample from the model's point has on average.

The lag-sum form is linear in the lag sums, so their expectation `T Γ(j)'` can take their place.
The series in `j` then has a closed form, and neither a path nor a stored lag is needed. Let the
data follow `(s[t], y[t]) = Z0 s[t-1] + ε[t]`, and another point's steady-state filter be
`x[t+1] = M x[t] + K y[t]`. The filter's error `d = x - s` and its innovation `v` then follow

    d[t+1] = M d[t] + (M + U Z0) s[t-1] + U ε[t],   with U = [-I, K]
    v[t] = (C0 - C) s[t-1] - C d[t] + ε_y[t]

so a Stein and a Lyapunov equation give `V = E v v'`. Up to terms that do not grow with `T`,

    -2 E log L / T = log det F + tr(F⁻¹ V) + (the mean square of the gap between the means),

which is twice the Kullback-Leibler divergence a period, plus a constant. The gap between the
means is weighed by the inverse of the long-run covariance. With a trend, or with growth rates whose
running totals are cointegrated, that gap itself grows, and precision grows as `T²` or `T³`.

`T` multiplies every rounding error. So `s` is the point's own filtered state and `ε` comes from its
innovations, which makes `d` zero there, and `V` and `F` are taken in units of the point's `F`. An
error in the solution or the filter then enters only by its square.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesid.autodiff.equations import lyapunov, stein
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program
from bayesid.likelihood.bands import require_bands
from bayesid.likelihood.steady_filter import SteadyFilter, steady_filter
from bayesid.likelihood.structure import find_unit_zeros, generic_solution, require_nonsingular
from bayesid.model.model import Model
from bayesid.observables.compiled import GraphStateSpace, split_unit_roots
from bayesid.observables.seam import in_graph
from bayesid.solution.state_space import square_root

#: A precision that grew as `T³` would run out of digits, so a longer sample counts as several
#: independent ones of this length.
LONGEST_TREND = 1_000_000
#: Nearer the unit circle, a root of the filter makes the terms that are left out matter.
_SLOWEST_ROOT = 1 - 1e-5


@dataclass(frozen=True)
class _Truth:
    """The process at the model's point. The first four are in the filter's observables."""

    dynamics: np.ndarray
    #: `ε` from standardised innovations, the states' covariance, and what standardises them.
    loading: np.ndarray
    states: np.ndarray
    whitening: np.ndarray
    mean: np.ndarray
    slope: np.ndarray
    #: A square root of the observables' long-run covariance.
    long_run: np.ndarray
    mixing: np.ndarray | None


class ExpectedLikelihood:
    """`E log L(θ) - E log L(θ0)` on `periods` periods from the model's point `θ0`.

    The observables must be stationary about their trends. `free` are the estimated parameters.
    """

    data = None

    def __init__(self, model: Model, periods: int) -> None:
        self.model, self.periods, self.free = model, periods, model.estimated
        self.reference = generic_solution(model, self.free)
        require_nonsingular(self.reference)
        self._zeros = find_unit_zeros(self.reference.state_space, self.reference.innovation_root)
        self._point = np.array([model.point[name] for name in self.free])

    @cached_property
    def program(self) -> Program:
        graph = Graph(len(self.free))
        return graph.finish(self.build(graph.input))

    @property
    def exists(self) -> bool:
        """False where the spectrum has a zero other than those of growth rates."""
        M = self._at_point(self._own[1].M)
        if not np.isfinite(M).all() or np.abs(np.linalg.eigvals(M)).max(initial=0) > _SLOWEST_ROOT:
            return False
        return bool(np.isfinite(self._least_loss))

    @property
    def has_trends(self) -> bool:
        """Whether anything can be learned faster than `T`."""
        return bool(self._zeros.count or self.model.trend.entries)

    def build(self, parameters: Matrix, with_prior_term: bool = False) -> Matrix:
        """As `Likelihood.build`."""
        system, steady = self._filtered(parameters)
        value = (self._loss(system, steady) - self._least_loss) * (-0.5 * self.periods)
        return value + system.prior_term if with_prior_term else value

    def _filtered(self, parameters: Matrix) -> tuple[GraphStateSpace, SteadyFilter]:
        values = {name: parameters[i] for i, name in enumerate(self.free)}
        whole = in_graph(parameters.graph, self.reference, values)
        require_bands(whole, self.reference)
        system = split_unit_roots(whole, self.reference.state_space).stationary
        return system, steady_filter(system, self._zeros)

    def _loss(self, system: GraphStateSpace, steady: SteadyFilter) -> Matrix:
        """`-2 E log L / T`."""
        truth, n, M, C = self._truth, system.states, steady.M, steady.C
        update = M.graph.beside(-np.eye(n), steady.K)
        pull, push = M + update @ truth.dynamics, update @ truth.loading
        moved, turned = pull @ truth.states, M.graph.constant(truth.dynamics[:n].T)
        cross = stein(M, moved @ turned + push @ truth.loading[:n].T, turned)  # E d s'
        mixed = M @ cross @ pull.T
        errors = lyapunov(M, moved @ pull.T + mixed + mixed.T + push @ push.T)
        W, identity = truth.whitening, np.eye(C.rows)
        gap, C, F = W @ (truth.dynamics[n:] - C), W @ C, W @ steady.F @ W.T
        V = (gap @ truth.states - 2.0 * (C @ cross)) @ gap.T + C @ errors @ C.T + identity
        precision, log_determinant = (0.5 * (F + F.T)).inverse(positive=True)
        loss = log_determinant + (precision * V - identity).sum()
        return loss + self._loss_of_means(system, steady)

    def _loss_of_means(self, system: GraphStateSpace, steady: SteadyFilter) -> Matrix:
        """The gap `a + b τ + c τ²`, over `0 < τ < 1`, is squared in Legendre's polynomials."""
        truth, graph, r = self._truth, steady.M.graph, system.mean.rows
        span = float(min(self.periods, LONGEST_TREND))
        gain = np.eye(r) - steady.C @ (np.eye(system.states) - steady.M).inverse()[0] @ steady.K
        weight = gain.T @ steady.precision @ gain

        def square(x: Matrix) -> Matrix:
            return (x * (weight @ x)).sum()

        b = (truth.slope - system.slope) * span
        a = b * -0.5 if self.model.estimation.prefilter else truth.mean - system.mean
        if not steady.mixing:
            return square(a + 0.5 * b) + square(b) * (1 / 12)
        now, total = steady.mixing[:, :r], steady.mixing[:, r:]
        a, b, c = now @ a, now @ b + total @ a * span, total @ b * (span / 2)
        # The running totals start at an unknown level, which takes up a constant gap in them.
        kept = r - self._zeros.count
        level = graph.stack((a + 0.5 * b)[:kept], np.zeros(r - kept))
        pushed = weight[kept:] @ level
        constant = square(level) - pushed.T @ weight[kept:, kept:].inverse()[0] @ pushed
        # Other weights on the totals leave a random walk in them.
        assert truth.mixing is not None
        wander = square((total - truth.mixing[:, r:]) @ truth.long_run) * (span / 6)
        return constant + square(b + c) * (1 / 12) + square(c) * (1 / 180) + wander

    @cached_property
    def _own(self) -> tuple[GraphStateSpace, SteadyFilter]:
        return self._filtered(Graph(len(self.free)).input)

    def _at_point(self, x: Matrix) -> np.ndarray:
        return x.graph.finish(x)(self._point).reshape(x.shape)

    @cached_property
    def _truth(self) -> _Truth:
        (system, steady), at = self._own, self._at_point
        Z, loading, n = at(system.dynamics), at(system.loading), system.states
        response = loading[n:] + Z[n:] @ np.linalg.solve(np.eye(n) - Z[:n], loading[:n])
        root = np.linalg.cholesky(at(steady.F))
        gain, graph = at(steady.K) @ root, steady.M.graph
        return _Truth(
            at(steady.dynamics),
            np.vstack([gain, root]),
            at(lyapunov(steady.dynamics[:n], graph.constant(gain @ gain.T))),
            np.linalg.inv(root),
            at(system.mean),
            at(system.slope),
            response @ square_root(at(system.covariance)),
            at(steady.mixing) if steady.mixing else None,
        )

    @cached_property
    def _least_loss(self) -> float:
        return self._at_point(self._loss(*self._own)).item()
