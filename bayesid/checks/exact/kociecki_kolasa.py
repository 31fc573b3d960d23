"""The polynomials that an equivalent point satisfies, in blocks.

In the minimal form, the other point's variables respond to a shock by `Y` on impact and by
`X A^(h-1) B̄` after h periods, where `A` and the observed rows `C` of `X` are the point's:

    Γ̄₊ X A² + Γ̄₀ X A + Γ̄₋ X = 0
    (Γ̄₊ X A + Γ̄₀ X) B̄ + Γ̄₋ Y = 0        Γ̄₊ X B̄ + Γ̄₀ Y + Γ̄ₑ = 0
    [A; C] Q [A; C]' - [I; 0] Q [I; 0]' = [B̄; D̄] Σ̄ [B̄; D̄]' - [B; D] Σ [B; D]'

An equation without a lag holds with one factor `A` fewer, since a minimal model's shocks reach
every state. The last line is equations (25) to (27) of Kocięcki and Kolasa. The other forms
take the other point's own policy matrix as unknown. A block is built only when it is needed, from
what is known by then.

Source: Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", Theorem 1.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesid.checks.exact.coefficients import Structure
from bayesid.checks.exact.polynomials import Polynomial, constant, real_roots, remaining
from bayesid.checks.exact.regimes import Core, Form, responses
from bayesid.equivalence.comparison import shown_moments
from bayesid.equivalence.fields import PrecisionLost, Reals
from bayesid.equivalence.precise import PreciseSolution, Realization, invariant_rows
from bayesid.solution.state_space import error_loading, observed_rows

Known = Mapping[int, Any]
#: Lags are multiplied by the cycle of a sample's gaps, up to this. Fewer lags only prove less.
_LONGEST_CYCLE = 12


@dataclass(frozen=True)
class ConditionBlock:
    kind: str
    equation: int | None
    build: Callable[[Known], Iterable[Polynomial]]


class EquivalenceSystem:
    """The blocks over one field, and the value that each unknown takes at the point."""

    def __init__(
        self,
        structure: Structure,
        solution: PreciseSolution,
        core: Core,
        form: Form | None,
        is_diagonal: bool = False,
    ) -> None:
        self.structure, self.field, self.core = structure, solution.field, core
        self.solution, self.form = solution, form
        self.point: list[Any] = structure.values(self.field, solution.values)
        self.given = set(structure.given)
        model = solution.model
        self.observed = [core.variables.index(y) for y in observed_rows(model)]
        self.noise = self.constants(self.field.array(error_loading(model)))
        #: In the minimal form, the number of states.
        self.states = 0
        self._coefficients = {at: f.over(self.field) for at, f in structure.coefficients.items()}
        relations = [p.over(self.field) for p in structure.relations]
        self.blocks = [ConditionBlock("relations", None, lambda known: relations)]
        if form is Form.MINIMAL:
            point = responses(solution, core)
            self._minimal(_diagonal(point) if is_diagonal else point)
        elif form is not None:
            self._own_states(solution, form)

    def polynomials(self, blocks: Iterable[ConditionBlock], known: Known) -> list[Polynomial]:
        return remaining(self.field, (p for block in blocks for p in block.build(known)), known)

    def require_point_is_solution(self) -> None:
        """A system that the point misses has no solutions, which would read as "identified"."""
        if self.polynomials(self.blocks, dict(enumerate(self.point))):
            raise PrecisionLost("the point does not satisfy its own equations")

    def _minimal(self, point: Realization) -> None:
        X, Y, B = self._new(point.C), self._responses(point.D), self._responses(point.B)
        self.given.update(X[self.observed].flat)
        A, A2 = self.constants(point.A), self.constants(self.field.dot(point.A, point.A))
        shocks = list(self.core.shocks)

        def dynamics(row: int, known: Known) -> Iterable[Polynomial]:
            lead, current, lag = self._weighted(row, X, known)
            if self.has_lag(row):
                return product(lead, A2) + product(current, A) + lag
            return product(lead, A) + current

        def impact(row: int, known: Known) -> Iterable[Polynomial]:
            ahead, now, _ = self._weighted(row, X, known)
            _, current, lag = self._weighted(row, Y[:, shocks], known)
            loading = self._read(B[:, shocks], known)
            yield from product(product(ahead, A) + now, loading) + lag
            yield from product(ahead, loading) + current + self._shock_row(row, known)

        self._add_equations(dynamics, impact)
        self.states = len(point.A)
        C, D = point.C[self.observed], point.D[self.observed]
        D = D + self.field.array(error_loading(self.structure.model))
        seen = Realization(self.field, point.A, point.B, C, D, point.covariance)
        self._same_spectrum(seen, lambda known: self._read(B, known), Y)

    def _own_states(self, solution: PreciseSolution, form: Form) -> None:
        core, F = self.core, self.field
        columns = [solution.model.equations.states.index(y) for y in core.states]
        states, shocks = [core.variables.index(y) for y in core.states], list(core.shocks)
        policy = solution.policy[list(core.variables)][:, columns]
        P, Y = self._new(policy), self._responses(solution.impact[list(core.variables)])

        def solves(row: int, known: Known, response: np.ndarray) -> np.ndarray:
            ahead = self._weighted(row, P, known)[0]
            current = self._weighted(row, response, known)[1]
            return product(ahead, self._read(response[states], known)) + current

        def dynamics(row: int, known: Known) -> Iterable[Polynomial]:
            return solves(row, known, P) + self.row(2, row, core.states, known)

        def impact(row: int, known: Known) -> Iterable[Polynomial]:
            return solves(row, known, Y[:, shocks]) + self._shock_row(row, known)

        self._add_equations(dynamics, impact)
        B, D = (self._values(Y[rows]) for rows in (states, self.observed))
        D = D + F.array(error_loading(solution.model))
        point = Realization(F, policy[states], B, policy[self.observed], D, solution.covariance)
        if form is Form.HIDDEN_STATES:
            self._same_visible_part(point, P, Y, states)
        elif form is Form.RESPONSES:
            self._same_responses(responses(solution, core, is_observed=True), P, Y, states)
        else:
            self._same_autocovariances(point, P, Y, states)

    def _same_visible_part(
        self, point: Realization, P: np.ndarray, Y: np.ndarray, states: list[int]
    ) -> None:
        """`T Ā = A T` and `C̄ = C T`, for a `T` from the other point's states to the point's."""
        seen = point.observable()
        T = self._new(invariant_rows(self.field, point.C, point.A)[0])
        A, C = self.constants(seen.A), self.constants(seen.C)

        def projection(known: Known) -> Iterable[Polynomial]:
            policy, onto = self._read(P, known), self._read(T, known)
            yield from (product(onto, policy[states]) - product(A, onto)).flat
            yield from (policy[self.observed] - product(C, onto)).flat

        self.blocks.append(ConditionBlock("moments", None, projection))
        self._same_spectrum(seen, lambda k: product(self._read(T, k), self._read(Y[states], k)), Y)

    def _same_responses(
        self, seen: Realization, P: np.ndarray, Y: np.ndarray, states: list[int]
    ) -> None:
        """`C̄ Z[j] = C A^j B̄`, where `Z[j]` is the states' response j periods after a shock."""
        F, shocks, B = self.field, list(self.core.shocks), self._responses(seen.B)
        Z, views = [Y[states][:, shocks]], [seen.C]
        while len(Z) < len(states) + len(seen.A):
            Z.append(self._new(F.dot(self._values(P[states]), self._values(Z[-1]))))
            views.append(F.dot(views[-1], seen.A))

        def markov_parameters(known: Known) -> Iterable[Polynomial]:
            policy, loading = self._read(P, known), self._read(B[:, shocks], known)
            path = [self._read(M, known) for M in Z]
            for now, view in zip(path, views, strict=True):
                yield from (
                    product(policy[self.observed], now) - product(self.constants(view), loading)
                ).flat
            for now, later in itertools.pairwise(path):
                yield from (product(policy[states], now) - later).flat

        self.blocks.append(ConditionBlock("moments", None, markov_parameters))
        self._same_spectrum(seen, lambda known: self._read(B, known), Y)

    def _same_spectrum(
        self, point: Realization, loading: Callable[[Known], np.ndarray], Y: np.ndarray
    ) -> None:
        n, both = len(point.A), np.vstack([point.B, point.D])
        Q = self._symmetric(self.field.zeros(n, n))
        target = self.constants(self.field.dot(both, point.covariance, both.T))
        stacked = self.constants(np.vstack([point.A, point.C]))

        def spectrum(known: Known) -> Iterable[Polynomial]:
            other = np.vstack([loading(known), self._read(Y[self.observed], known) + self.noise])
            gap = sandwich(stacked, self._read(Q, known)) + target
            gap -= sandwich(other, self.covariance(known))
            gap[:n, :n] -= self._read(Q, known)
            return gap[np.triu_indices(len(gap))]

        self.blocks.append(ConditionBlock("moments", None, spectrum))

    def _same_autocovariances(
        self, point: Realization, P: np.ndarray, Y: np.ndarray, states: list[int]
    ) -> None:
        """`S` is the states' covariance, and `Z[j]` that of the states with `y` j periods ago."""
        F, n, model = self.field, len(states), self.structure.model
        lags = n + len(point.reachable().observable().A)
        lags *= min(model.missing.period, _LONGEST_CYCLE) if model.missing else 1
        shown = shown_moments(model, model.missing, lags)
        targets = [self.constants(moment) for moment in point.autocovariances(lags)]
        S = self._symmetric(F.lyapunov(point.A, F.dot(point.B, point.covariance, point.B.T)))
        Z = [self._new(point.moments()[1])]
        while len(Z) < lags:
            Z.append(self._new(F.dot(point.A, self._values(Z[-1]))))

        def moments(known: Known) -> Iterable[Polynomial]:
            policy, impact = (self._read(M[states + self.observed], known) for M in (P, Y))
            impact[n:] += self.noise
            cross, variance = [self._read(M, known) for M in Z], self._read(S, known)
            joint = sandwich(policy, variance) + sandwich(impact, self.covariance(known))
            joint -= np.block([[variance, cross[0]], [cross[0].T, targets[0]]])
            joint[n:, n:][~shown[0]] = Polynomial({})
            yield from joint[np.triu_indices(len(joint))]
            for j in range(lags):
                yield from (product(policy[n:], cross[j]) - targets[j + 1])[shown[j + 1]]
                if j + 1 < lags:
                    yield from (product(policy[:n], cross[j]) - cross[j + 1]).flat

        self.blocks.append(ConditionBlock("moments", None, moments))

    def _add_equations(
        self,
        dynamics: Callable[[int, Known], Iterable[Polynomial]],
        impact: Callable[[int, Known], Iterable[Polynomial]],
    ) -> None:
        for row in self.core.equations:
            self.blocks.append(ConditionBlock("dynamics", row, partial(dynamics, row)))
            self.blocks.append(ConditionBlock("impact", row, partial(impact, row)))

    def has_lag(self, row: int) -> bool:
        return any(place[:2] == (2, row) for place in self.structure.coefficients)

    def _new(self, values: np.ndarray) -> np.ndarray:
        """A matrix of fresh unknowns that take these values at the point."""
        start = len(self.point)
        self.point += [self.field.number(0) if self.field.is_zero(x) else x for x in values.flat]
        return np.arange(start, len(self.point)).astype(object).reshape(values.shape)

    def _symmetric(self, values: np.ndarray) -> np.ndarray:
        numbers, upper = np.empty(values.shape, dtype=object), np.triu_indices(len(values))
        numbers[upper] = numbers.T[upper] = self._new(values[upper])
        return numbers

    def _responses(self, values: np.ndarray) -> np.ndarray:
        """Unknown responses to the innovations, which are zero for those outside the core."""
        outside = [j for j in range(values.shape[1]) if j not in self.core.shocks]
        values = values.copy()
        values[:, outside] = self.field.number(0)
        numbers = self._new(values)
        self.given.update(numbers[:, outside].flat)
        return numbers

    def _values(self, numbers: np.ndarray) -> np.ndarray:
        return np.frompyfunc(self.point.__getitem__, 1, 1)(numbers)

    def constants(self, values: np.ndarray) -> np.ndarray:
        return np.frompyfunc(lambda value: constant(self.field, value), 1, 1)(values)

    def _one(self, number: int, known: Known) -> Polynomial:
        if number in known:
            return constant(self.field, known[number])
        return Polynomial({(number,): self.field.number(1)})

    def _read(self, numbers: np.ndarray, known: Known) -> np.ndarray:
        return np.frompyfunc(lambda number: self._one(number, known), 1, 1)(numbers)

    def row(self, block: int, row: int, columns: Iterable[int], known: Known) -> np.ndarray:
        """An equation's entries in `Γ̄₊`, `Γ̄₀`, `Γ̄₋` or `Γ̄ₑ`, which are blocks 0 to 3."""
        forms, zero = (self._coefficients.get((block, row, j)) for j in columns), Polynomial({})
        return np.array([f.given(self.field, known) if f else zero for f in forms], dtype=object)

    def _shock_row(self, row: int, known: Known) -> np.ndarray:
        return self.row(3, row, self.core.shocks, known)

    def _weighted(self, row: int, numbers: np.ndarray, known: Known) -> list[np.ndarray]:
        """One row each of `Γ̄₊`, `Γ̄₀` and `Γ̄₋`, times a matrix of unknowns."""
        products = []
        for block in range(3):
            weights = self.row(block, row, self.core.variables, known)
            used = [j for j, weight in enumerate(weights) if weight.terms]
            products.append(product(weights[used], self._read(numbers[used], known)))
        return products

    def covariance(self, known: Known) -> np.ndarray:
        size = self.noise.shape[1]
        matrix = np.full((size, size), Polynomial({}))
        for place, number in self.structure.covariance.items():
            matrix[place] = self._one(number, known)
        return matrix


def _diagonal(system: Realization) -> Realization:
    """The same system, with a block of `A` for each real root and one for the others."""
    F, n = system.field, len(system.A)
    assert isinstance(F, Reals)
    if not n:
        return system
    blocks, rest = [], F.eye(n)
    for root in real_roots(F, [F.tidy(x) for x in F.pack(system.A).charpoly().coeffs()])[0]:
        shifted = power = system.A - root * F.eye(n)
        while F.kernel(higher := F.dot(power, shifted)).shape[1] > F.kernel(power).shape[1]:
            power = higher
        blocks.append(F.kernel(power))
        rest = F.dot(rest, power)
    T = np.hstack([*blocks, F.echelon(rest.T)[0].T])
    if T.shape != (n, n):
        raise PrecisionLost("the roots are too close to be told apart")
    return replace(
        system, A=F.solve(T, F.dot(system.A, T)), B=F.solve(T, system.B), C=F.dot(system.C, T)
    )


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not len(right):  # NumPy would fill an empty product with the integer 0
        return np.full(left.shape[:-1] + right.shape[1:], Polynomial({}))
    return left @ right


def sandwich(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return product(product(outer, inner), outer.T)
