"""Moments, impulse responses and spectra of a state space, with their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesid.solution.dual import Dual, Invert, join, lyapunov
from bayesid.solution.state_space import UNIT_ROOT_BAND


@dataclass(frozen=True)
class DualStateSpace:
    """`s[t] = A s[t-1] + B e[t]` and `y[t] = C s[t-1] + D e[t]`, with `Var e = covariance`."""

    A: Dual
    B: Dual
    C: Dual
    D: Dual
    covariance: Dual

    @cached_property
    def roots(self) -> np.ndarray:
        return np.linalg.eigvals(self.A.value)

    def in_units(self, sizes: np.ndarray) -> "DualStateSpace":
        """The system of the observables divided by `sizes`."""
        return replace(self, C=self.C * (1 / sizes[:, None]), D=self.D * (1 / sizes[:, None]))

    def driven_by(self, shocks: np.ndarray) -> "DualStateSpace":
        """The system with only the shocks at these positions."""
        covariance = self.covariance[shocks][:, shocks]
        return DualStateSpace(self.A, self.B[:, shocks], self.C, self.D[:, shocks], covariance)

    def stacked(self, period: int, rows: Sequence[tuple[int, int]]) -> "DualStateSpace":
        """The system that takes `period` steps at once, and shows these (step, observable) rows."""
        n, m = self.B.value.shape
        inputs = np.eye(n + period * m)
        state, seen = self.A.constant(inputs[:n]), []
        for shocks in np.split(inputs[n:], period):
            seen.append(self.C @ state + self.D @ shocks)
            state = self.A @ state + self.B @ shocks
        shown = join([seen[step][i : i + 1] for step, i in rows])
        value, tangent = (np.kron(np.eye(period), x) for x in vars(self.covariance).values())
        return DualStateSpace(
            state[:, :n], state[:, n:], shown[:, :n], shown[:, n:], Dual(value, tangent)
        )

    def split_unit_roots(self) -> tuple["DualStateSpace", "DualStateSpace | None"]:
        """A stationary system and one of any unit roots, whose responses add up to this one's."""
        basis, count = self.separating_basis()
        if not count:
            return self, None
        unit, rest, left = slice(count), slice(count, None), basis.inverse()
        A, B, C = left @ self.A @ basis, left @ self.B, self.C @ basis
        return (
            DualStateSpace(A[rest, rest], B[rest], C[:, rest], self.D, self.covariance),
            DualStateSpace(A[unit, unit], B[unit], C[:, unit], self.D * 0.0, self.covariance),
        )

    def separating_basis(self) -> tuple[Dual, int]:
        """A basis of the states that makes `A` block diagonal, and how many unit roots come first.

        It follows the parameters, so that `A`'s derivatives are block diagonal too.
        """
        if (np.abs(self.roots) <= 1 - UNIT_ROOT_BAND).all():
            return self.A.constant(np.eye(len(self.roots))), 0
        form, basis, count = linalg.schur(
            self.A.value, sort=lambda re, im: np.hypot(re, im) > 1 - UNIT_ROOT_BAND
        )
        unit, rest = slice(count), slice(count, None)
        mixing = np.zeros(self.A.tangent.shape)
        if 0 < count < len(form):
            shear = np.eye(len(form))
            shear[unit, rest] = _sylvester(form, unit, rest, form[unit, rest])
            basis = basis @ shear
            moved = np.linalg.solve(basis, self.A.tangent @ basis)
            for turn, change in zip(mixing, moved, strict=True):
                turn[unit, rest] = _sylvester(form, unit, rest, change[unit, rest])
                turn[rest, unit] = _sylvester(form, rest, unit, change[rest, unit])
        return Dual(basis, basis @ mixing), count

    @cached_property
    def state_covariance(self) -> Dual:
        return lyapunov(self.A, self.B @ self.covariance @ self.B.T)

    @cached_property
    def variance(self) -> Dual:
        return self.C @ self.state_covariance @ self.C.T + self.D @ self.covariance @ self.D.T

    @cached_property
    def cross_covariance(self) -> Dual:
        """`E s[t] y[t]'`."""
        return self.A @ (self.state_covariance @ self.C.T) + self.B @ self.covariance @ self.D.T

    def autocovariances(self, lags: Sequence[int]) -> Dual:
        """`E y[t] y[t-j]'` at rising, positive lags, one above the other."""
        return self._propagate(self.cross_covariance, lags)

    def responses(self, lags: Sequence[int]) -> Dual:
        """`C A^(j-1) B` at rising, positive lags, one above the other."""
        return self._propagate(self.B, lags)

    def transfer(self, frequencies: np.ndarray, invert: Invert = np.linalg.inv) -> Dual:
        """`D + C (zI - A)⁻¹ B` at each `z = exp(iω)`, with the frequencies on the first axis."""
        batches = min(1 + len(frequencies) * self.B.tangent.size // 2**20, len(frequencies))
        return join([self._transfer(part, invert) for part in np.array_split(frequencies, batches)])

    def _transfer(self, frequencies: np.ndarray, invert: Invert) -> Dual:
        A, B, C, D = self.A, self.B, self.C, self.D
        z = np.exp(1j * frequencies)[:, None, None]
        resolvent = invert(z * np.eye(len(A.value)) - A.value)
        right, left = resolvent @ B.value, C.value @ resolvent

        # The tangents are real, so they multiply the real and imaginary parts side by side.
        count, (f, n, k), r = len(A.tangent), right.shape, len(C.value)
        parts = np.ascontiguousarray(right.swapaxes(0, 1)).reshape(n, f * k).view(float)
        slopes = np.concatenate([A.tangent, C.tangent], axis=1).swapaxes(0, 1)
        moved = (slopes.reshape((n + r) * count, n) @ parts).view(complex)
        moved = moved.reshape(n + r, count, f, k).transpose(2, 0, 1, 3)
        states = (moved[:, :n] + B.tangent.swapaxes(0, 1)).reshape(f, n, count * k)
        tangent = (left @ states).reshape(f, r, count, k) + moved[:, n:]
        tangent = D.tangent[:, None] + tangent.transpose(2, 0, 1, 3)
        return Dual(D.value + C.value @ right, tangent)

    def _propagate(self, start: Dual, lags: Sequence[int]) -> Dual:
        count, (n, k) = len(start.tangent), start.value.shape

        def times(M: Dual, X: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """With the parameters' slopes side by side, so that each term is a single product."""
            rows = len(M.value)
            own = (M.tangent.reshape(count * rows, n) @ X).reshape(count, rows, k)
            return M.value @ X, own.swapaxes(0, 1).reshape(rows, count * k) + M.value @ slopes

        C, A = (Dual(M.value, np.ascontiguousarray(M.tangent)) for M in (self.C, self.A))
        state = start.value, start.tangent.swapaxes(0, 1).reshape(n, count * k)
        values, tangents, reached, powers = [np.empty((0, k))], [np.empty((0, count * k))], 1, [A]
        for lag in lags:
            for bit in range((lag - reached).bit_length()):
                if bit == len(powers):
                    powers.append(powers[-1] @ powers[-1])
                if (lag - reached) >> bit & 1:
                    state = times(powers[bit], *state)
            value, tangent = times(C, *state)
            values.append(value)
            tangents.append(tangent)
            reached = lag
        value = np.vstack(values)
        return Dual(value, np.vstack(tangents).reshape(len(value), count, k).swapaxes(0, 1))


def _sylvester(form: np.ndarray, rows: slice, columns: slice, block: np.ndarray) -> np.ndarray:
    """The shear that removes `block` from between two diagonal blocks of `form`."""
    return linalg.solve_sylvester(form[rows, rows], -form[columns, columns], -block)
