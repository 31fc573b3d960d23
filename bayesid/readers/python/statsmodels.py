"""A model from a fitted state-space model of statsmodels.

There `y[t] = d + Z α[t] + ε[t]` and `α[t+1] = c + T α[t] + R η[t]`, with the covariances `H` of
`ε` and `Q` of `η`. The model's own `update` fills those matrices at each point.
"""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.distributions import as_prior
from bayesid.model.model import Estimation, Model
from bayesid.readers.python.arguments import mapping
from bayesid.readers.python.function import UserFunction, model_of
from bayesid.solution.state_space import square_root

_MATRICES = (
    "design",
    "obs_intercept",
    "obs_cov",
    "transition",
    "state_intercept",
    "selection",
    "state_cov",
)
#: Rounding splits a unit root that is repeated three times by about this much.
_REPEATED_ROOT_BAND = 1e-5


def from_statsmodels(results: Any, *, priors: Mapping[str, Any] | None = None) -> Model:
    """Build a model from a fitted state-space model of statsmodels, at its estimates.

    SARIMAX, UnobservedComponents, DynamicFactor, VARMAX and linear subclasses of `MLEModel` are
    taken, with their parameters' names, their data, their fixed parameters, and the stationarity
    and invertibility that they enforce.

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
    function = UserFunction(system, label, bounds, observables)
    states = [f"state.{x}".replace("state.state.", "state.") for x in system.state_names]
    states += [f"error.{observables[i]}" for i in system.errors]
    model = model_of(function, values, laws, states=states)
    index = source._index if isinstance(source._index, pd.PeriodIndex | pd.DatetimeIndex) else None
    data = pd.DataFrame(np.array(source.endog), index, observables)
    burn = int(results.loglikelihood_burn)
    estimation = Estimation(presample=burn if burn >= system.unit_roots else 0, data=data)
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
        self._check_start()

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
        level, growth = self._path(T, x["state_intercept"])
        loadings = x["selection"] @ Q[:, self.shocks], H[np.ix_(errors, errors)]
        return {
            "transition": np.pad(T, (0, len(errors))),
            "shock_loading": linalg.block_diag(*loadings),
            "observation": np.hstack([Z, np.eye(len(Z))[:, errors]]),
            "mean": x["obs_intercept"] + Z @ level,
            **({"trend": Z @ growth} if self.drifts else {}),
        }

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
            if (np.abs(by_period - by_period[..., :1]) > 0).any():
                what = f"a matrix that varies over time, its {name}"
                raise self._refusal(what, "no regressors, and no trend but a constant")
            matrices[name] = by_period[..., 0].copy()
        return matrices

    def _path(self, T: np.ndarray, intercept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `a` and `b` of the states' path `a + b t`. A unit root leaves part of `a` open."""
        gap = np.eye(len(T)) - T
        if not self.drifts:
            level = np.linalg.solve(gap, intercept) if intercept.any() else intercept
            return level, np.zeros(len(T))
        system = np.block([[gap, T], [np.zeros_like(T), gap]])
        right = np.concatenate([intercept, np.zeros(len(T))])
        path = np.linalg.lstsq(system, right, rcond=1e-12)[0]
        if not np.allclose(system @ path, right, atol=1e-9 * np.abs(right).max()):
            raise self._refusal("a constant that grows with the square of time", "no constant")
        return path[: len(T)], path[len(T) :]

    def _check_start(self) -> None:
        """Stationary states start from their own distribution here, and unit roots diffuse."""
        kinds = Counter(_kinds_of_start(self.source.ssm.initialization))
        if kinds["known"] and not getattr(self.source, "_unused_state", False):
            raise self._refusal("a known initial state", "a stationary or a diffuse one")
        if (diffuse := kinds["diffuse"] + kinds["approximate_diffuse"]) > self.unit_roots:
            warnings.warn(
                f"{self.where}: statsmodels starts {diffuse} states diffuse, and only "
                f"{self.unit_roots} have unit roots. Here the others start from their stationary "
                "distribution, so the log-likelihood differs in its first periods.",
                BayesidWarning,
                stacklevel=4,
            )

    def _refusal(self, what: str, instead: str) -> InputError:
        return InputError(
            f"it has {what}, which is not supported.", f"fit it with {instead}.", self.where
        )


def _kinds_of_start(initialization: Any) -> Iterator[str]:
    """For each state, how statsmodels starts it."""
    if initialization.initialization_type:
        yield from [initialization.initialization_type] * initialization.k_states
    for block in initialization.blocks.values():
        yield from _kinds_of_start(block)
