"""Checking a model's labels by a computation that shares no code with bayesid.

Each planted twin must be admissible and have the point's means and spectrum. At a regular point,
the parameters labelled as on a ridge must be those in the null space of their Jacobian. That no
other twin exists rests on each model's argument alone.
"""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import linalg

from studies.error_rates.known_truth.draft import RIDGE, TWIN, Draft, substitute

#: Away from 0 and π, where a unit root makes the spectrum infinite.
_FREQUENCIES = np.array([0.01, 0.05, 0.2, 0.6, 1.1, 1.9, 2.7])
#: The lags that are compared in a sample with gaps, which shows no whole spectrum.
_LAGS = 12
#: What is raised at values without a steady state or a unique stable solution.
FAILURES = (ArithmeticError, ValueError, TypeError, np.linalg.LinAlgError)
_FUNCTIONS = {"max": sp.Max, "min": sp.Min, "normcdf": lambda x: (1 + sp.erf(x / sp.sqrt(2))) / 2}


class Moments:
    """The observables' means and spectrum, as a function of the parameters."""

    def __init__(self, d: Draft) -> None:
        self.shocks = d.shocks
        equations = _with_one_lag(d.equations, self.shocks)
        self.draft, self.variables = d, list(equations)
        dated = [f"{y}_{date}" for date in ("lead", "now", "lag") for y in self.variables]
        names = [*dated, *self.shocks, *d.parameters]
        self.symbols = {name: sp.Symbol(name) for name in names}
        sides = [equation.split("=") for equation in equations.values()]
        residuals = sp.Matrix([self._parse(f"{left} - ({right})") for left, right in sides])
        inputs = list(self.symbols.values())
        slopes = residuals.jacobian(inputs[: len(dated) + len(self.shocks)])
        self.system = sp.lambdify(inputs, residuals.row_join(slopes).tolist(), "math")
        closed = [self._parse(formula) for formula in d.steady.values()]
        self.closed = dict(zip(d.steady, (sp.lambdify(inputs, x) for x in closed), strict=True))
        self._formulas: dict[str, Callable[..., float]] = {}

    def of(self, d: Draft) -> "Moments":
        """For the same equations with another point, other priors or other observables."""
        other = copy.copy(self)
        other.draft = d
        vars(other).pop("_reference", None)
        return other

    def _parse(self, text: str) -> sp.Expr:
        text = substitute(text, {name: f"({x})" for name, x in self.draft.rewritten.items()})
        text = re.sub(r"(\w)\(\+1\)", r"\1_lead", re.sub(r"(\w)\(-1\)", r"\1_lag", text))
        text = substitute(text, {y: f"{y}_now" for y in self.variables})
        return sp.sympify(text, self.symbols | _FUNCTIONS)

    def _at(self, levels: np.ndarray, point: Mapping[str, float]) -> list[np.ndarray]:
        """The residuals, and their slopes by the leads, the present, the lags and the shocks."""
        values = self.system(*self._inputs(levels, point))
        return np.split(np.array(values, float), 1 + len(levels) * np.arange(4), axis=1)

    def _inputs(self, levels: np.ndarray, point: Mapping[str, float]) -> list[float]:
        return [*np.tile(levels, 3), *np.zeros(len(self.shocks)), *point.values()]

    def _steady_state(self, point: Mapping[str, float], near: Sequence[float] | None) -> np.ndarray:
        """Newton's method, from the closed form where there is one, and else from `near`."""
        levels, count = (
            np.array([self.draft.guess.get(y, 0.0) for y in self.variables]),
            len(self.draft.equations),
        )
        if near and self.draft.guess:
            levels[:count] = near[:count]
        for name, formula in self.closed.items():
            levels[self.variables.index(name)] = formula(*self._inputs(levels, point))
        for _ in range(50):
            residuals, lead, now, lag, _ = self._at(levels, point)
            step = linalg.lstsq(lead + now + lag, residuals[:, 0], cond=1e-13)[0]
            levels = levels - step
            if (np.abs(step) <= 1e-10 * (1 + np.abs(levels))).all():
                return levels
        raise ArithmeticError("no steady state")

    def _point(self, changes: Mapping[str, float]) -> dict[str, float]:
        return {name: changes.get(name, p.value) for name, p in self.draft.parameters.items()}

    def _solved(self, point: Mapping[str, float], near: Sequence[float] | None) -> list[np.ndarray]:
        """The policy and impact matrices, the observation matrix, and the observables' means."""
        d, levels = self.draft, self._steady_state(point, near)
        _, lead, now, lag, impact = self._at(levels, point)
        # Units in which the steady state is at most 1, since a twin's can be 1e10.
        units = np.maximum(np.abs(levels), 1)
        sizes = (np.abs([lead, now, lag]) * units).max(axis=(0, 2))[:, None]
        lead, now, lag = (block * units / sizes for block in (lead, now, lag))
        policy = _stable_solution(lead, now, lag)
        impact = -np.linalg.solve(lead @ policy + now, impact / sizes)
        seen = np.diag(units)[[self.variables.index(y) for y in d.observables]]
        # The means that a random walk's starting level cannot change.
        drifting = seen @ linalg.null_space(lead + now + lag, rcond=1e-13)
        means = seen @ (levels / units)
        means = 0 * means if d.options else means - drifting @ np.linalg.pinv(drifting) @ means
        return [policy, impact, seen, means]

    def __call__(
        self, changes: Mapping[str, float], near: Sequence[float] | None = None
    ) -> np.ndarray:
        """A matrix for each frequency or, with gaps, for each lag. The last holds the means."""
        d, point = self.draft, self._point(changes)
        policy, impact, seen, means = self._solved(point, near)
        noise = impact @ self._covariance(point) @ impact.T
        if d.gaps:
            cross, dates, moments = (
                linalg.solve_discrete_lyapunov(policy, noise),
                np.arange(_LAGS),
                [],
            )
            for lag in range(_LAGS):
                now, before = (
                    np.array([d.is_seen(y, t) for y in d.observables]) for t in (dates, dates - lag)
                )
                moments.append(seen @ cross @ seen.T * (now @ before.T))
                cross = policy @ cross
            return np.array([*moments, np.diag(means)])
        lags = np.exp(-1j * _FREQUENCIES)[:, None, None]
        transfer = seen @ np.linalg.inv(np.eye(len(policy)) - policy * lags) @ impact
        spectrum = transfer @ self._covariance(point) @ transfer.conj().transpose(0, 2, 1)
        return np.concatenate([spectrum, np.diag(means)[None]])

    def gap(self, changes: Mapping[str, float], near: Sequence[float] | None = None) -> np.ndarray:
        """The real differences from the point's moments, each in the units of its two series."""
        at_point, scale = self._reference
        return ((self(changes, near) - at_point) / scale).astype(complex).ravel().view(float)

    @cached_property
    def _reference(self) -> tuple[np.ndarray, np.ndarray]:
        at_point = self({})
        sizes = np.sqrt(np.abs(np.diagonal(at_point, axis1=1, axis2=2)))
        if self.draft.gaps:
            sizes[:-1] = sizes[0]
        sizes[-1] = np.sqrt(sizes[-2] + sizes[-1] ** 2)
        sizes[sizes < 1e-12] = 1
        return at_point, sizes[:, :, None] * sizes[:, None, :]

    def function(
        self, formula: str, changes: Mapping[str, float], near: Sequence[float] | None = None
    ) -> float:
        """A formula of the parameters, or `irf(y, e, h)` or `variance_share(y, e, h)`."""
        point = self._point(changes)
        if found := re.fullmatch(r"(irf|variance_share)\((\w+), (\w+), (\d+)\)", formula):
            (kind, y, e, horizon), covariance = found.groups(), self._covariance(point)
            policy, impact, seen, _ = self._solved(point, near)
            row = seen[self.draft.observables.index(y)]
            rows = np.array(
                [row @ np.linalg.matrix_power(policy, h) @ impact for h in range(int(horizon))]
            )
            # Correlated shocks are made orthogonal in their order, and the first is asked for.
            path = rows @ covariance[:, self.shocks.index(e)] / (point[f"stderr_{e}"] or 1)
            return float(
                path[-1] if kind == "irf" else path @ path / np.sum(rows @ covariance * rows)
            )
        if formula not in self._formulas:
            self._formulas[formula] = sp.lambdify(
                list(self.symbols.values()), self._parse(formula), "math"
            )
        return float(self._formulas[formula](*self._inputs(np.zeros(len(self.variables)), point)))

    def _covariance(self, point: Mapping[str, float]) -> np.ndarray:
        sizes = np.array([point[f"stderr_{e}"] for e in self.shocks])
        upper = np.array(
            [[point.get(f"corr_{e}_{u}", 0) for u in self.shocks] for e in self.shocks]
        )
        return (np.eye(len(sizes)) + upper + upper.T) * np.outer(sizes, sizes)


def _with_one_lag(equations: Mapping[str, str], shocks: list[str]) -> dict[str, str]:
    """Add a variable for each lagged shock and each second lag."""
    copies = {f"{e}(-1)": e for e in shocks} | {f"{y}(-2)": f"{y}(-1)" for y in equations}
    result = dict(equations)
    for number, (term, earlier) in enumerate(copies.items()):
        pattern, name = rf"\b{re.escape(term)}", f"copy{number}"
        if any(re.search(pattern, text) for text in equations.values()):
            result = {y: re.sub(pattern, f"{name}(-1)", text) for y, text in result.items()}
            result[name] = f"{name} = {earlier}"
    return result


def _stable_solution(lead: np.ndarray, now: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """The P with lead P² + now P + lag = 0 and no root outside the unit circle."""
    n = len(now)
    pencil = np.block([[0 * now, np.eye(n)], [-lag, -now]]), linalg.block_diag(np.eye(n), lead)

    def is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) < (1 + 1e-6) * np.abs(beta)

    _, _, alpha, beta, _, basis = linalg.ordqz(*pencil, sort=is_stable)
    if is_stable(alpha, beta).sum() != n:
        raise ArithmeticError("no unique stable solution")
    return np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T).T


def ends_of(prior: str | None) -> tuple[float, float]:
    family, _, _, *ends = (word.strip() for word in str(prior).split(","))
    usual = {"normal_pdf": (-np.inf, np.inf), "beta_pdf": (0, 1)}.get(family, (0, np.inf))
    low, high = map(float, ends or usual)
    return low, high


def is_in_support(prior: str | None, value: float) -> bool:
    low, high = ends_of(prior)
    return low <= value <= high if str(prior).startswith("uniform") else low < value < high


def contradictions(d: Draft) -> list[str]:
    """What the computation has against the model's labels."""
    moments, found = Moments(d), []
    for twin in [{}, *d.twins]:
        if np.abs(moments.gap(twin)).max() > 1e-7:
            found.append(f"{twin} is not equivalent")
        for name, p in d.estimated.items():
            if not is_in_support(p.prior, twin.get(name, p.value)):
                found.append(f"{name} is outside its prior at {twin or 'the point'}")
        found += [f"{name} is held, but differs at a twin" for name in _held_and_moved(d, twin)]
    for name, p in d.estimated.items():
        moves = any(twin.get(name, p.value) != p.value for twin in d.twins)
        if p.truth != RIDGE and moves != (p.truth == TWIN):
            found.append(f"{name} is labelled {p.truth}, against the twins")
    if d.is_regular:
        flat = without_information(moments)
        labelled = {name for name, p in d.estimated.items() if p.truth == RIDGE}
        found += [f"the Jacobian disagrees on {name}" for name in sorted(flat ^ labelled)]
    return found


def _held_and_moved(d: Draft, twin: Mapping[str, float]) -> list[str]:
    return [name for name, x in twin.items() if name not in d.estimated and x != d.value(name)]


def without_information(moments: Moments) -> set[str]:
    """The parameters whose columns of the Jacobian add nothing to its rank."""
    d = moments.draft

    def column(name: str, share: float) -> np.ndarray:
        step, value = share * max(abs(d.value(name)), 0.1), d.value(name)
        near, far = (
            moments.gap({name: value + k * step}) - moments.gap({name: value - k * step})
            for k in (1, 2)
        )
        return 8 * near - far

    columns = [column(name, 3e-4) for name in d.estimated]
    for i, name in enumerate(d.estimated):
        if 1e-10 < np.linalg.norm(columns[i]) < 1e-6:  # a faint effect needs a longer step
            with suppress(*FAILURES):
                columns[i] = column(name, 5e-3)
    sizes = np.linalg.norm(columns, axis=1)
    sizes[sizes < 1e-10] = np.inf
    jacobian = np.array(columns) / sizes[:, None]
    # Scaling a faint column up scales its rounding error too.
    tolerance = max(3e-8, 1e-12 / sizes.min())
    jacobian = np.linalg.qr(jacobian.T, mode="r").T  # the same singular values, in fewer columns
    rank = np.linalg.matrix_rank(jacobian, tolerance)
    return {
        name
        for name, others in zip(d.estimated, 1 - np.eye(len(sizes)), strict=True)
        if np.linalg.matrix_rank(jacobian * others[:, None], tolerance) == rank
    }
