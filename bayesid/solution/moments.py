"""Moments, impulse responses and spectra of a state space, with their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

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
        system = replace(self, C=self.C * (1 / sizes[:, None]), D=self.D * (1 / sizes[:, None]))
        # What has been computed of the states is the same in any units.
        vars(system).update(
            {k: x for k, x in vars(self).items() if k in ("roots", "state_covariance")}
        )
        return system

    def along(self, directions: np.ndarray) -> "DualStateSpace":
        """The system with its derivatives in these directions, which are the rows."""
        system = DualStateSpace(
            *(x.along(directions) for x in (self.A, self.B, self.C, self.D, self.covariance))
        )
        vars(system)["state_covariance"] = self.state_covariance.along(directions)
        return system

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
        return self.C @ (self.state_covariance @ self.C.T) + self.D @ self.covariance @ self.D.T

    @cached_property
    def cross_covariance(self) -> Dual:
        """`E s[t] y[t]'`."""
        return self.A @ (self.state_covariance @ self.C.T) + self.B @ (self.covariance @ self.D.T)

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
        """`C A^(j-1) start`, in blocks of lags: `[C; CA; ...]` times a state for each block."""
        rows, powers = self.C, [self.A]
        while len(rows.value) ** 2 * 4 <= len(self.C.value) ** 2 * len(lags) > 0:
            rows, powers = join([rows, rows @ powers[0]]), [powers[0] @ powers[0]]
        (r, _), k = self.C.value.shape, start.value.shape[1]
        size, state, reached = len(rows.value) // max(r, 1) or 1, start, 0
        found = start.constant(np.empty((len(lags), r, k)))
        for block, members in groupby(enumerate(lags), lambda pair: (pair[1] - 1) // size):
            for bit in range((block - reached).bit_length()):
                if bit == len(powers):
                    powers.append(powers[-1] @ powers[-1])
                if (block - reached) >> bit & 1:
                    state = powers[bit] @ state
            places, wanted = np.array([*members]).T
            part, reached = (rows @ state).reshape(size, r, k)[(wanted - 1) % size], block
            found.value[places], found.tangent[:, places] = part.value, part.tangent
        return found.reshape(len(lags) * r, k)


def _sylvester(form: np.ndarray, rows: slice, columns: slice, block: np.ndarray) -> np.ndarray:
    """The shear that removes `block` from between two diagonal blocks of `form`."""
    return linalg.solve_sylvester(form[rows, rows], -form[columns, columns], -block)
