"""The linear Gaussian state space that a solved model gives its observables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesid.model.model import Model
from bayesid.solution.dual import Dual

#: A root counts as a unit root within this distance of the unit circle, as in Dynare.
UNIT_ROOT_BAND = 1e-6


@dataclass(frozen=True)
class StateSpace:
    """`s[t] = A s[t-1] + B e[t]` and `y[t] = μ + C s[t-1] + D e[t]`, with `e` standard normal."""

    transition: np.ndarray
    shock_loading: np.ndarray
    observation: np.ndarray
    feedthrough: np.ndarray
    mean: np.ndarray

    def split_unit_roots(self) -> tuple[np.ndarray, np.ndarray]:
        """An orthonormal basis of the states that follow unit roots, and one of the rest."""
        return self._bases

    @cached_property
    def _bases(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.transition.size:
            return self.transition, self.transition
        _, basis, count = linalg.schur(
            self.transition, sort=lambda re, im: np.hypot(re, im) > 1 - UNIT_ROOT_BAND
        )
        return basis[:, :count], basis[:, count:]

    def testable_radius(self, radius: float) -> float:
        """The least radius, from this one up, at which repeated squaring sees the unit roots die.

        The powers of a root that is repeated `m` times first grow like `j^(m-1)`, and so does
        their rounding error. They must die out before that error moves the root.
        """
        unit = self.split_unit_roots()[0]
        if not unit.size:
            return radius
        block = unit.T @ self.transition @ unit
        early, late = (linalg.norm(np.linalg.matrix_power(block, j)) for j in (512, 2048))
        repeats = 1 + round(np.log(late / early) / np.log(4))
        return max(radius, 1 + 1e-8 ** (1 / repeats)) if repeats > 1 else radius

    def nonstationary(self) -> np.ndarray:
        """For each observable, whether it sees a unit root."""
        unit, _ = self.split_unit_roots()
        size = np.abs(self.observation).max(axis=1, initial=0)
        floor = 1e-13 * np.abs(self.observation).max(initial=1)
        return np.abs(self.observation @ unit).max(axis=1, initial=0) > 1e-8 * size + floor

    def seen_unit_roots(self) -> np.ndarray:
        """An orthonormal basis of the combinations of unit-root states that the observables see."""
        unit, C = self.split_unit_roots()[0], self.observation[self.nonstationary()]
        if not C.size:
            return unit[:, :0]
        C, A = C / np.abs(C).max(axis=1, keepdims=True), unit.T @ self.transition @ unit
        views = np.vstack([C @ unit @ np.linalg.matrix_power(A, j) for j in range(len(A))])
        _, sizes, right = np.linalg.svd(views, full_matrices=False)
        return unit @ right[sizes > 1e-9 * sizes[0]].T

    def stationary_part(self) -> "StateSpace":
        """The system without its unit roots, which is the same for every stationary observable."""
        unit, rest = self.split_unit_roots()
        if not unit.size:
            return self
        return StateSpace(
            rest.T @ self.transition @ rest,
            rest.T @ self.shock_loading,
            self.observation @ rest,
            self.feedthrough,
            self.mean,
        )

    def state_covariance(self) -> np.ndarray:
        """`P = A P A' + B B'`, for a system with no unit root."""
        return self._state_root @ self._state_root.T

    @cached_property
    def _state_root(self) -> np.ndarray:
        """`L` with `P = L L'`, by doubling the sum of `Aʲ B B' A'ʲ`.

        Squaring `A` in its Schur basis keeps the digits that a nearly defective `A` would lose.
        That basis mixes the states, so each is first scaled by the size of the terms that make it.
        """
        A, B = self.transition, self.shock_loading
        if not B.size:
            return B
        sd = np.linalg.norm(_doubled(A, B), axis=1)
        sizes = np.maximum(sd, np.abs(A) @ sd)
        reached, root = sizes > 0, np.zeros((len(A), 0))
        if reached.any():
            scale = np.exp2(np.round(np.log2(sizes[reached])))[:, None]
            power, basis = linalg.schur(A[np.ix_(reached, reached)] * scale.T / scale)
            part = scale * (basis @ _doubled(power, basis.T @ (B[reached] / scale)))
            root = np.eye(len(A))[:, reached] @ part
        return root

    def autocovariances(self, lags: int) -> np.ndarray:
        """`E y[t] y[t-j]'` for j from 0 to `lags`, NaN for an observable that is not stationary."""
        part = self.stationary_part()
        A, B, C, D = part.transition, part.shock_loading, part.observation, part.feedthrough
        root = part._state_root
        seen = C @ root
        moments, cross = [seen @ seen.T + D @ D.T], A @ root @ seen.T + B @ D.T
        for _ in range(lags):
            moments.append(C @ cross)
            cross = A @ cross
        result, drifting = np.array(moments), self.nonstationary()
        result[:, drifting, :] = result[:, :, drifting] = np.nan
        return result

    def responses(self, horizon: int) -> np.ndarray:
        """`D, C B, C A B, ...`: the impulse responses by period, observable and shock.

        Any leading axes of the matrices, as for draws, come before those.
        """
        responses, state = [self.feedthrough], self.shock_loading
        for _ in range(1, horizon):
            responses.append(self.observation @ state)
            state = self.transition @ state
        return np.stack(responses, axis=-3)

    def transfer(self, z: complex) -> np.ndarray:
        """`D + C (zI - A)⁻¹ B`."""
        resolvent = z * np.eye(len(self.transition)) - self.transition
        return self.feedthrough + self.observation @ np.linalg.solve(resolvent, self.shock_loading)


def observed_rows(model: Model) -> list[int]:
    return [model.equations.variables.index(y) for y in model.observables]


def error_loading(model: Model) -> np.ndarray:
    """How each observable loads on `model.innovations` through its own measurement error."""
    loading = np.zeros((len(model.observables), len(model.innovations)))
    shocks = len(model.equations.shocks)
    for column, name in enumerate(model.innovations[shocks:], shocks):
        loading[model.observables.index(name), column] = 1
    return loading


def assemble[M: (np.ndarray, Dual)](
    model: Model, policy: M, impact: M, errors: M
) -> tuple[M, M, M, M]:
    """The observables' A, B, C and D, driven by `model.innovations` at their own sizes.

    `errors` is `error_loading(model)`, as the same kind of matrix as the solution's.
    """
    states, rows = list(model.equations.states), observed_rows(model)
    impact = impact @ np.eye(len(model.equations.shocks), len(model.innovations))
    return policy[states], impact[states], policy[rows], impact[rows] + errors


def _doubled(power: np.ndarray, root: np.ndarray) -> np.ndarray:
    for _ in range(40):
        root = np.hstack([root, power @ root])
        if root.shape[1] > len(root):
            root = np.linalg.qr(root.T, mode="r").T
        power = power @ power
        if not np.abs(power).max() > 1e-30:
            break
    return root


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, with a zero column where a variance is used up."""
    rest, factor = covariance.astype(float), np.zeros(covariance.shape)
    for j in range(len(rest)):
        if rest[j, j] > 1e-14 * covariance[j, j]:
            factor[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(factor[:, j], factor[:, j])
    return factor
