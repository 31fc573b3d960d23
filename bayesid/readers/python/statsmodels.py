"""A model from a fitted state-space model of statsmodels.

There `y[t] = d + Z α[t] + ε[t]` and `α[t+1] = c + T α[t] + R η[t]`, with the covariances `H` of
`ε` and `Q` of `η`. The model's own `update` fills those matrices at each point.

Intercepts that vary over time are written as regressions on a basis of all the series that they
can be. A start that is not the stationary one comes from added states, which pass their value to
`α[1]` and are zero from then on.
"""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy import linalg

from bayesid.errors import InputError, Location
from bayesid.model.distributions import as_prior
from bayesid.model.given import Given
from bayesid.model.model import Estimation, Model
from bayesid.readers.python.arguments import mapping
from bayesid.readers.python.function import UserFunction, model_of
from bayesid.solution.state_space import square_root

_MATRICES = ("design", "obs_cov", "transition", "selection", "state_cov")
#: Rounding splits a unit root that is repeated three times by about this much.
_REPEATED_ROOT_BAND = 1e-5


def from_statsmodels(results: Any, *, priors: Mapping[str, Any] | None = None) -> Model:
    """Build a model from a fitted state-space model of statsmodels, at its estimates.

    SARIMAX, UnobservedComponents, DynamicFactor, VARMAX and linear subclasses of `MLEModel` are
    taken, with their parameters' names, their data, their regressors, their start, their fixed
    parameters, and the stationarity and invertibility that they enforce.

    Parameters
    ----------
    results
        What the model's `fit`, `filter` or `smooth` returned.
    priors
        As in `from_equations`. Without any, all parameters that were not fixed are checked.

    Returns
    -------
    Model

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm
    >>> fitted = sm.tsa.SARIMAX(np.sin(np.arange(50.0)), order=(1, 0, 0)).smooth([0.5, 1.0])
    >>> bayesid.from_statsmodels(fitted).estimated
    ('ar.L1', 'sigma2')
    """
    if not (hasattr(getattr(results, "model", None), "ssm") and hasattr(results, "params")):
        raise InputError(
            f"{type(results).__name__} is not a fitted state-space model of statsmodels.",
            "pass what `fit`, `filter` or `smooth` returns, as in `SARIMAX(y).fit()`.",
        )
    source, label = copy.deepcopy(results.model), type(results.model).__name__
    values = dict(zip(map(str, source.param_names), map(float, results.params), strict=True))
    observables = [str(name) for name in np.atleast_1d(source.endog_names)]
    laws = {name: as_prior(name, law) for name, law in mapping(priors, "priors").items()}
    for name in laws.keys() - values:
        raise InputError(f"{name!r}, in priors, is not a parameter.", f"use {', '.join(values)}.")
    system = _System(source, np.array(list(values.values())), Location(f"the {label} model"))
    bounds = {name: ends for name, ends in zip(values, system.bounds(), strict=True) if ends}
    function = UserFunction(system, label, bounds, observables, list(system.regressors))
    states = [f"state.{x}".replace("state.state.", "state.") for x in system.state_names]
    states += [f"error.{observables[i]}" for i in system.errors]
    starts = {i: f"start.{i + 1}" for i in system.started}
    model = model_of(function, values, laws, states=[*states, *starts.values()])
    diffuse = tuple(name for i, name in starts.items() if system.is_diffuse[i])
    given = Given(system.regressors, diffuse=diffuse, diffuse_variance=system.diffuse_variance)
    if system.is_known:  # the added states then are all there is in the first period
        drawn = [name for name in starts.values() if name not in diffuse]
        variances = np.diag([0.0] * len(states) + [1.0] * len(drawn))
        given = replace(
            given,
            sizes={e: {0: sp.S.Zero} for e in model.equations.shocks[: len(system.shocks)]},
            initial_state=dict.fromkeys([*states, *drawn], sp.S.Zero),
            initial_covariance=tuple(map(tuple, variances.tolist())),
        )
    index = source._index if isinstance(source._index, pd.PeriodIndex | pd.DatetimeIndex) else None
    data = pd.DataFrame(np.array(source.endog), index, observables)
    burn, is_plain = int(results.loglikelihood_burn), not (diffuse or given.description)
    estimation = Estimation(presample=burn, data=data, given=None if is_plain else given)
    return replace(model.fix(*map(str, results.fixed_params)), estimation=estimation)


class _System:
    """The matrices at a point, with the measurement errors as states that last one period."""

    def __init__(self, source: Any, point: np.ndarray, where: Location) -> None:
        self.source, self.point, self.where = source, point, where
        if source.ssm.filter_concentrated:
            raise self._refusal("a scale that is concentrated out", "concentrate_scale=False")
        # A second point shows which entries are zero only at the first.
        other = point + 1e-3 * np.random.default_rng(0).uniform(0.5, 1, len(point))
        tried = [self._matrices(x) for x in (other, point)]
        self.shocks, self.errors = (
            np.flatnonzero(sum(np.abs(np.diag(x[name])) for x in tried))
            for name in ("state_cov", "obs_cov")
        )
        roots = np.abs(np.linalg.eigvals(tried[1]["transition"]))
        self.unit_roots = int((roots > 1 - _REPEATED_ROOT_BAND).sum())
        self.drifts = bool(self.unit_roots) and any(x["state_intercept"].any() for x in tried)
        names = [str(name) for name in source.state_names]
        is_named = len(set(names)) == len(roots) == len(names)
        self.state_names = names if is_named else [str(i) for i in range(len(roots))]
        self._is_restricted = self._meets_restrictions(point)
        starts = dict(_starts(source.ssm.initialization, tuple(range(len(roots)))))
        kinds = np.array([starts[i].initialization_type for i in range(len(roots))])
        self.is_diffuse = np.char.endswith(kinds, "diffuse")
        self.is_known = "known" in kinds and not getattr(source, "_unused_state", False)
        self.diffuse_variance = self._diffuse_variance(list(starts.values()))
        is_usual = self.is_diffuse.sum() == self.unit_roots and self.diffuse_variance == math.inf
        self.started = np.flatnonzero(self.is_known | self.is_diffuse & (not is_usual))
        intercepts = [x[name] for x in tried for name in ("obs_intercept", "state_intercept")]
        varies = any(np.ptp(x, axis=1).any() for x in intercepts)
        is_line = all(self._line(x) is not None for x in tried)
        self.basis = self._basis() if varies or self.is_known or not is_line else np.zeros((0, 0))
        self.regressors = {f"x{i}": tuple(x) for i, x in enumerate(self.basis.tolist(), 1)}

    def __call__(self, **values: float) -> dict[str, np.ndarray] | None:
        point = np.array(list(values.values()))
        if self._is_restricted and not self._meets_restrictions(point):
            return None
        x = self._matrices(point)
        Q, H = (square_root(x[name]) for name in ("state_cov", "obs_cov"))
        for root, covariance in ((Q, x["state_cov"]), (H, x["obs_cov"])):
            if not np.abs(root @ root.T - covariance).max() <= 1e-10 * np.abs(covariance).max():
                return None
        T, Z, errors = x["transition"], x["design"], self.errors
        added = len(errors) + len(self.started)
        loadings = x["selection"] @ Q[:, self.shocks], H[np.ix_(errors, errors)]
        found = {
            "transition": np.pad(T, (0, added)),
            "shock_loading": np.pad(linalg.block_diag(*loadings), ((0, len(self.started)), (0, 0))),
            "observation": np.hstack([Z, np.eye(len(Z))[:, errors], 0 * Z[:, self.started]]),
        }
        passed = np.diag(self.is_diffuse * 1.0)
        if self.is_known:
            passed += square_root(self._start()[1] * np.outer(*[~self.is_diffuse] * 2))
        found["transition"][: len(T), len(T) + len(errors) :] = passed[:, self.started]
        if not self.basis.size:
            if (line := self._line(x)) is None:
                return None
            mean = {"mean": x["obs_intercept"][:, 0] + Z @ line[0]}
            return found | mean | ({"trend": Z @ line[1]} if self.drifts else {})
        series = self._intercepts(x)
        weights = series @ self.basis.T / self.basis.shape[1]
        if np.abs(weights @ self.basis - series).max() > 1e-9 * np.abs(series).max():
            raise self._refusal("an intercept that is no regression on fixed series", "regressors")
        pushes = np.pad(weights[len(Z) :], ((0, added), (0, 0)))
        return found | {"regression": weights[: len(Z)], "state_regression": pushes}

    def bounds(self) -> Iterator[tuple[float, float] | None]:
        """The range of each parameter that the model transforms by itself, as with a variance."""
        start = np.random.default_rng(0).uniform(0.2, 0.8, len(self.point))
        grid = np.array([-1e8, -1e7, 0.0, 1e7, 1e8])
        moves = np.array([self._transformed(start + step) for step in np.eye(len(start)) / 10])
        depends = moves != self._transformed(start)
        for i, value in enumerate(self.point):
            if depends[:, i].sum() != 1 or not depends[i, i]:
                yield None
                continue
            rows = np.where(np.arange(len(start)) == i, grid[:, None], start)
            ends = np.array([self._transformed(row)[i] for row in rows])
            for end, inner in ((0, 1), (-1, -2)):
                if not abs(ends[end] - ends[inner]) < 1e-6:
                    ends[end] = math.copysign(math.inf, ends[end])
            low, high = float(ends.min()), float(ends.max())
            yield (low, high) if low <= value <= high and low < high else None

    def _transformed(self, unconstrained: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            try:
                return np.real(self.source.transform_params(unconstrained))
            except (ValueError, np.linalg.LinAlgError):
                return np.full(len(unconstrained), np.nan)

    def _meets_restrictions(self, point: np.ndarray) -> bool:
        """The model's optimiser can reach just the points that its transformation gives back."""
        with np.errstate(all="ignore"):
            try:
                unconstrained = self.source.untransform_params(point.copy())
            except (ValueError, np.linalg.LinAlgError):
                return False
        return np.allclose(self._transformed(unconstrained), point, rtol=1e-6, atol=1e-9)

    def _matrices(self, point: np.ndarray) -> dict[str, np.ndarray]:
        self.source.update(point.copy(), transformed=True)
        matrices = {}
        for name in _MATRICES:
            by_period = np.real(getattr(self.source.ssm, name))
            if np.ptp(by_period, axis=-1).any():
                what = f"a matrix that varies over time, its {name}"
                raise self._refusal(what, "constant matrices, as under mle_regression=True")
            matrices[name] = by_period[..., 0].copy()
        # The last state intercept leads out of the sample, and may be NaN.
        c, d = np.real(self.source.ssm.state_intercept), np.real(self.source.ssm.obs_intercept)
        c = c[:, :-1] if c.shape[1] > 1 else c
        return matrices | {"obs_intercept": d.copy(), "state_intercept": c.copy()}

    def _line(self, x: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
        """The `a` and `b` of the states' path `a + b t`, if it is a line.

        A unit root leaves part of `a` open.
        """
        T, intercept = x["transition"], x["state_intercept"][:, 0]
        gap = np.eye(len(T)) - T
        if not self.drifts:
            level = np.linalg.solve(gap, intercept) if intercept.any() else intercept
            return level, np.zeros(len(T))
        system = np.block([[gap, T], [np.zeros_like(T), gap]])
        right = np.concatenate([intercept, np.zeros(len(T))])
        path = np.linalg.lstsq(system, right, rcond=1e-12)[0]
        is_line = np.allclose(system @ path, right, atol=1e-9 * np.abs(right).max())
        return (path[: len(T)], path[len(T) :]) if is_line else None

    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of `α[1]`, and the finite part of its covariance, at the last point given."""
        mean, _, covariance = self.source.ssm.initialization(model=self.source.ssm)
        return np.real(mean), np.real(covariance)

    def _intercepts(self, x: dict[str, np.ndarray]) -> np.ndarray:
        """By period, what is added to each observable and to each state."""
        d, c, periods = x["obs_intercept"], x["state_intercept"], self.source.nobs
        pushes = np.column_stack([self._start()[0], np.broadcast_to(c, (len(c), periods - 1))])
        return np.vstack([np.broadcast_to(d, (len(d), periods)), pushes])

    def _basis(self) -> np.ndarray:
        """Orthogonal series of size 1 that span the intercepts, as each parameter moves."""
        rng, series = np.random.default_rng(0), [np.zeros((1, self.source.nobs))]
        for _ in range(len(self.point) + 2):
            moved = self.point * (1 - 1e-2 * rng.random(len(self.point)))
            moved += 1e-2 * rng.random(len(moved)) * (np.abs(moved) < 1e-2)
            series.append(self._intercepts(self._matrices(moved)))
        rows = np.vstack(series)
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        basis = linalg.orth((rows / np.where(sizes > 0, sizes, 1)).T, rcond=1e-12).T
        return basis * math.sqrt(self.source.nobs)

    def _diffuse_variance(self, starts: list[Any]) -> float:
        found = {
            math.inf if x.initialization_type == "diffuse" else x.approximate_diffuse_variance
            for x in starts
            if x.initialization_type.endswith("diffuse")
        }
        if len(found) > 1:
            raise self._refusal("states that are diffuse to different degrees", "one diffuse start")
        return float(found.pop()) if found else math.inf

    def _refusal(self, what: str, instead: str) -> InputError:
        return InputError(
            f"it has {what}, which is not supported.", f"fit it with {instead}.", self.where
        )


def _starts(initialization: Any, states: tuple[int, ...]) -> Iterator[tuple[int, Any]]:
    """Each state, with the block that says how statsmodels starts it."""
    if initialization.initialization_type:
        yield from ((state, initialization) for state in states)
    for places, block in initialization.blocks.items():
        yield from _starts(block, tuple(states[i] for i in places))
