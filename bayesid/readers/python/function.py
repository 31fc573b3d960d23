"""A model that is a Python function of its parameters."""

import math
import threading
import warnings
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.distributions import as_prior
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.model.rule import SOLVER_TOLERANCE, DecisionRule, GivenRule
from bayesid.model.steady_state import SolverFailure
from bayesid.model.symbols import stderr_name, steady
from bayesid.numerics.realisation import Realisation
from bayesid.readers.python.arguments import mapping, names, numbered, numbers
from bayesid.readers.python.conditions import regressor_series, with_given
from bayesid.readers.saved_points import saved_point

type Arrays = dict[str, np.ndarray]

#: Each array that a function may return, with its axes.
_AXES = {
    "transition": ("state", "state"),
    "shock_loading": ("state", "shock"),
    "observation": ("observable", "state"),
    "responses": ("horizon", "observable", "shock"),
    "regression": ("observable", "regressor"),
    "state_regression": ("state", "regressor"),
    "mean": ("observable",),
    "trend": ("observable",),
}
#: Responses that end above this share of their peak have not died out, and a state space that
#: misses them by more does not stand for them.
_LARGEST_TAIL = 1e-2
#: A function that returns at most this many numbers is taken to be quick.
_SMALL = 200
#: The evaluations that are kept, and the most numbers in them. The checks visit the same points.
_KEPT, _KEPT_NUMBERS = 8192, 10_000_000
#: The sampler's chains are threads, and a user's function need not be safe in them.
_ONE_AT_A_TIME = threading.RLock()


def from_function(
    f: Callable[..., Mapping[str, Any] | None],
    *,
    parameters: Mapping[str, float],
    observables: Sequence[str],
    priors: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    shocks: Sequence[str] | None = None,
    states: Sequence[str] | None = None,
    regressors: Any = None,
    shock_scales: Mapping[str, Sequence[float | str]] | None = None,
    initial_state: Mapping[str, float | str] | None = None,
    initial_covariance: Any = None,
) -> Model:
    """Build a model from any function that gives its state space or its impulse responses.

    Every check that needs no equations runs on it, with numerical derivatives.

    Parameters
    ----------
    f
        `f(**parameters)` returns a mapping. It holds `transition`, `shock_loading` and
        `observation`, as in `from_state_space`. Or it holds `responses`, an array by horizon,
        observable and shock that starts on impact. Either may add the observables' `mean`, and
        their growth a period as `trend`. Shocks are standard normal. Returning None means that the
        point is inadmissible.
    parameters
        The point. A parameter that has only a prior takes that prior's mean.
    observables
        Their names. `Model.observe` can then choose some of them.
    priors
        As in `from_equations`.
    bounds
        The least and the greatest value, by parameter. `f` is never called outside them.
    shocks, states
        Their names, by default `e1, e2, ...` and `s1, s2, ...`.
    regressors, shock_scales, initial_state, initial_covariance
        As in `from_equations`. With regressors, a state space adds `regression`, `state_regression`
        or both, as in `from_state_space`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import bayesid
    >>> def ar(a, b):
    ...     return {"transition": [[a * b]], "shock_loading": [[1]], "observation": [[1]]}
    >>> model = bayesid.from_function(ar, parameters={"a": 0.8, "b": 0.5}, observables=["y"])
    >>> bayesid.iskrev(model).details["sets"]
    [['a', 'b']]
    """
    if not callable(f):
        raise InputError(f"{f!r:.60} is not a function.", "pass the function, without calling it.")
    laws = {name: as_prior(name, law) for name, law in mapping(priors, "priors").items()}
    values = numbers(parameters, "parameters")
    values |= {name: laws[name].mean for name in names(laws, "priors") if name not in values}
    ranges = _checked_bounds(bounds, values)
    label = str(getattr(f, "__name__", "model")).strip("<>")
    series = regressor_series(regressors)
    function = UserFunction(f, label, ranges, names(observables, "observables"), list(series))
    shocks = None if shocks is None else names(shocks, "shocks")
    states = None if states is None else names(states, "states")
    model = model_of(function, values, laws, shocks, states)
    return with_given(model, series, shock_scales, initial_state, initial_covariance)


def model_of(
    function: "UserFunction",
    values: Mapping[str, float],
    priors: Mapping[str, Prior],
    shocks: Sequence[str] | None = None,
    states: Sequence[str] | None = None,
) -> Model:
    """The model of a function at `values`. Its variables are the observables and the states."""
    first, observables = function.first(values), function.observables
    shocks = function.names_of("shock", shocks, "e")
    rule: _Rule
    if "responses" in first:
        rule = _FromResponses(function, values, priors)
        declared, states = observables, numbered("state.", rule.states)
    else:
        rule, states = _FromStateSpace(function), function.names_of("state", states, "s")
        declared = [*observables, *states]
    sizes = dict.fromkeys(map(stderr_name, shocks), 1.0)
    sizes |= dict.fromkeys(map(stderr_name, function.regressors), 0.0)
    shocks += function.regressors
    everything = [*declared, *shocks, *values, *sizes]
    for name in (name for name in everything if everything.count(name) > 1):
        cause = f"{name} names two of the observables, states, shocks and parameters."
        raise InputError(
            cause, "rename one. `stderr_NAME` is kept for a shock's size.", function.where
        )
    growth = {y: f"growth.{y}" for y in observables if "trend" in first}
    equations = GivenRule(
        tuple(declared),
        tuple(shocks),
        (),
        (function.where,),
        (*(name for name in states if name not in declared), *growth.values()),
        function=rule,
        state_names=tuple(states),
        inputs=frozenset(values),
        kind="a Python function",
        samples=function.samples,
        cost=max(1.0, sum(x.size for x in first.values()) / _SMALL),
        least_effect=max(SOLVER_TOLERANCE, rule.error),
    )
    bounds = function.bounds
    return Model(
        function.label,
        function.where.file,
        equations,
        (*values, *sizes),
        {**values, **sizes},
        tuple(observables),
        chosen=tuple(priors or values),
        priors={p: law.within(*bounds[p]) if p in bounds else law for p, law in priors.items()},
        bounds=bounds,
        trends={y: steady(name) for y, name in growth.items()},
        read_point=saved_point,
    )


def _checked_bounds(given: Any, values: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, ends in mapping(given, "bounds").items():
        if name not in values:
            fix = f"choose from {', '.join(values)}."
            raise InputError(f"{name!r}, in bounds, is not a parameter.", fix)
        try:
            low, high = ends
            low = -math.inf if low is None else float(low)
            high = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = math.nan
        if not (low <= values[name] <= high and low < high):
            raise InputError(
                f"the bounds of {name} are not two numbers around its value, {values[name]:g}.",
                f"give them as in {{{name!r}: (0, 1)}}.",
            )
        bounds[name] = low, high
    return bounds


class UserFunction:
    """Calls the user's function, checks what it returns, and keeps the latest results."""

    def __init__(
        self,
        function: Callable[..., Any],
        label: str,
        bounds: Mapping[str, tuple[float, float]],
        observables: list[str],
        regressors: list[str],
    ) -> None:
        self.regressors = regressors
        self.function, self.bounds, self.observables = function, bounds, observables
        self.label, self.where = label, Location(f"the function {label}")
        #: Sums of its values at the point and beside it, which change if the function does.
        self.samples: tuple[str, ...] = ()
        self._lengths = {"observable": len(observables), "regressor": len(regressors)}
        self._parameters: tuple[str, ...] = ()
        self._keys: set[str] = set()
        self._first: Arrays = {}
        self._kept, self._room = OrderedDict[tuple[float, ...], Arrays](), _KEPT
        self._warns = False

    def first(self, values: Mapping[str, float]) -> Arrays:
        """The arrays at the model's own point, whose shapes all later ones must have."""
        self._parameters = tuple(values)
        arrays = self(values)
        self._keys, self._first, sampled = set(arrays), arrays, list(arrays.values())
        self._room = min(_KEPT, _KEPT_NUMBERS // sum(x.size for x in sampled) + 1)
        with suppress(InputError):
            sampled += self({name: 0.99 * x + 1e-4 for name, x in values.items()}).values()
        sums = (np.cos(np.arange(x.size)) @ x.ravel() for x in sampled)
        self.samples, self._warns = tuple(f"{x:.8g}" for x in sums), True
        return arrays

    def names_of(self, axis: str, given: Sequence[str] | None, letter: str) -> list[str]:
        count = self._lengths[axis]
        listed = numbered(letter, count) if given is None else list(given)
        if len(listed) != count:
            cause = f"{len(listed)} {axis}s are named, and the function has {count}."
            raise InputError(cause, f"name each {axis} once.", self.where)
        return listed

    def __call__(self, point: Mapping[str, float]) -> Arrays:
        values = {name: float(point[name]) for name in self._parameters}
        for name, (low, high) in self.bounds.items():
            if not low <= values[name] <= high:
                cause = f"{name} = {values[name]:g} is outside its bounds, {low:g} to {high:g}."
                raise InputError(cause, "move the point, or widen the bounds.", self.where)
        key = tuple(values.values())
        with _ONE_AT_A_TIME:
            arrays = self._kept.pop(key, None) or self._checked(self._returned(values), values)
            self._kept[key] = arrays
            if len(self._kept) > self._room:
                self._kept.popitem(last=False)
            return arrays

    def _returned(self, values: dict[str, float]) -> Any:
        try:
            with np.errstate(all="ignore"):
                result = self.function(**values)
        except (MemoryError, InputError):
            raise
        except Exception as error:  # the user's code can raise anything
            cause = f"it raised {type(error).__name__}: {error}"
            raise self._failure(values, cause, "return None where it has no value.") from error
        if result is None:
            cause = f"it returns None at {_listed(values)}, so that point is inadmissible."
            raise InputError(cause, "choose another point.", self.where)
        return result

    def _checked(self, result: Any, values: dict[str, float]) -> Arrays:
        keys = set(result) if isinstance(result, Mapping) else set()
        if keys and keys == self._keys and all(_is_like(result[x], self._first[x]) for x in keys):
            return {key: result[key].copy() for key in self._first}  # as it nearly always is
        forms = [{"transition", "shock_loading", "observation"}, {"responses"}]
        effects = keys & {"regression", "state_regression"}
        if self.regressors and (not effects or "responses" in keys):
            fix = "return a state space, with regression or state_regression."
            raise self._failure(values, "it gives the regressors no effect", fix)
        if keys - {"mean", "trend"} - effects not in forms or (self._keys and keys != self._keys):
            raise self._failure(
                values,
                f"it returned {sorted(map(str, keys)) if keys else type(result).__name__}",
                "return a mapping of transition, shock_loading and observation, or of responses, "
                "with the same keys at every point. Either may add mean and trend.",
            )
        arrays = {}
        for key in (key for key in _AXES if key in keys):
            axes, fix = _AXES[key], f"give {key} an entry for each {' and '.join(_AXES[key])}."
            try:
                array = np.array(np.real_if_close(result[key]), ndmin=len(axes) == 1)
                array = array.astype(float, casting="same_kind")
            except (TypeError, ValueError):
                raise self._failure(values, f"{key} is no array of real numbers", fix) from None
            shape = tuple(map(self._lengths.setdefault, axes, array.shape))
            if array.shape != shape or array.ndim != len(axes) or not array.size:
                wanted = ", ".join(str(self._lengths.get(axis, axis)) for axis in axes)
                raise self._failure(
                    values, f"{key} has the shape {array.shape}, not ({wanted})", fix
                )
            if not np.isfinite(array).all():
                raise self._failure(values, f"{key} is not finite", "return None there instead.")
            arrays[key] = array
        return arrays

    def _failure(self, values: Mapping[str, float], cause: str, fix: str) -> SolverFailure:
        """The checks go on past a failure away from the point, so the first one is told."""
        failure = SolverFailure(f"at {_listed(values)}, {cause}.", fix, self.where)
        if self._warns:
            self._warns = False
            message = f"{self.where}: {failure.cause} Nothing is concluded from such points."
            warnings.warn(f"{message} Fix: {fix}", BayesidWarning, stacklevel=2)
        return failure


def _is_like(array: Any, first: np.ndarray) -> bool:
    is_alike = type(array) is np.ndarray and array.dtype == float and array.shape == first.shape
    return is_alike and math.isfinite(array.sum())


class _Rule(ABC):
    """The decision rule of the observables, then the states, then any growth, which is constant."""

    #: How far the rule can miss the autocovariances that the function implies.
    error = 0.0

    def __init__(self, function: UserFunction) -> None:
        self.function = function

    def __call__(self, point: Mapping[str, float]) -> DecisionRule:
        arrays = self.function(point)
        policy, impact = self.matrices(arrays)
        levels, growth = np.zeros(len(policy)), arrays.get("trend", ())
        levels[: len(self.function.observables)] = arrays.get("mean", 0.0)
        if len(growth):
            levels = np.concatenate([levels, growth])
            policy, impact = (np.pad(x, ((0, len(growth)), (0, 0))) for x in (policy, impact))
        return DecisionRule(levels, policy, impact)

    @abstractmethod
    def matrices(self, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The responses to the lagged states, and those to the shocks."""


class _FromStateSpace(_Rule):
    def matrices(self, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        seen, A, B = arrays["observation"], arrays["transition"], arrays["shock_loading"]
        if not (count := len(self.function.regressors)):
            return np.concatenate([seen @ A, A]), np.concatenate([seen @ B, B])
        B = np.hstack([B, arrays.get("state_regression", np.zeros((len(A), count)))])
        impact = np.vstack([seen @ B, B])
        impact[: len(seen), B.shape[1] - count :] += arrays.get("regression", 0.0)
        return np.vstack([seen @ A, A]), impact


class _FromResponses(_Rule):
    """A state space that reproduces the responses, near the point and far from it."""

    def __init__(
        self, function: UserFunction, values: Mapping[str, float], priors: Mapping[str, Prior]
    ) -> None:
        super().__init__(function)
        own = _with_room(function(values)["responses"])
        if (tail := _tail(own)) > _LARGEST_TAIL:
            raise InputError(
                f"the responses have not died out: they end at {tail:.0%} of their peak.",
                "return a longer horizon. A moving average that really ends there needs a last "
                "row of zeros.",
                function.where,
            )
        examples = [(own, max(1e-13, tail))]
        for other, share, accuracy in _other_points(values, priors, function.bounds):
            try:
                responses = _with_room(function(other)["responses"])
            except InputError:
                continue
            # The change over a short step stands for the derivatives, which have other modes.
            example = responses - own if share < 0.01 else responses
            examples.append((example, max(accuracy, _tail(example))))
        self._realisation = Realisation(examples)
        self.states = len(self._realisation.transition)
        # An error late in the responses meets only small ones in an autocovariance.
        self.error = 10 * max(tail**1.5, self._realisation.shock_loading(own)[1] ** 1.5)

    def matrices(self, arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
        space, responses = self._realisation, _with_room(arrays["responses"])
        loading, error = space.shock_loading(responses)
        if max(error, _tail(responses)) > _LARGEST_TAIL:
            raise SolverFailure(
                "here the responses do not die out, or are too unlike those at the first point.",
                "return a longer horizon, or call from_function with this point.",
                self.function.where,
            )
        return np.vstack([space.observation, space.transition]), np.vstack([responses[0], loading])


def _with_room(responses: np.ndarray) -> np.ndarray:
    """A few responses are a whole moving average, and are followed by zeros."""
    return np.pad(responses, ((0, 2), (0, 0), (0, 0))) if len(responses) <= 12 else responses


def _tail(responses: np.ndarray) -> float:
    """The largest of the observables' last responses, as a share of their peaks."""
    peaks = np.abs(responses).max(axis=(0, 2))
    return float((np.abs(responses[-1]).max(axis=1) / np.where(peaks > 0, peaks, 1)).max())


def _other_points(
    values: Mapping[str, float],
    priors: Mapping[str, Prior],
    bounds: Mapping[str, tuple[float, float]],
) -> list[tuple[dict[str, float], float, float]]:
    """Points near and far, each with its distance and the accuracy that it should have.

    An equivalent point has the point's own modes, so a far one matters only to a posterior.
    """
    rng, points = np.random.default_rng(0), []
    for share, accuracy, count in ((1e-3, 1e-10, 2), (0.1, 1e-10, 6), (1.0, 1e-5, 16)):
        for _ in range(count):
            point = {}
            for name, value in values.items():
                low, high = bounds.get(name, (-math.inf, math.inf))
                size = max(abs(value), 0.1)
                target = rng.uniform(max(low, value - size), min(high, value + size))
                if name in priors:
                    target = float(priors[name].within(low, high).quantile(rng.random(1))[0])
                point[name] = value + share * (target - value)
            points.append((point, share, accuracy))
    return points


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
