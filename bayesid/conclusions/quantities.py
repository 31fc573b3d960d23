"""The user's conclusions as functions of the estimated parameters."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from bayesid.conclusions.formulas import Changes, ConclusionReader, Term
from bayesid.conclusions.solutions import Solutions, Solver, shares
from bayesid.equivalence.store import Quantities
from bayesid.errors import InputError
from bayesid.likelihood.by_draw import DrawFilter, History
from bayesid.likelihood.likelihood import Likelihood
from bayesid.model.functions import require_finite, span_of
from bayesid.model.model import Model
from bayesid.model.tape import Tape, names_in
from bayesid.readers.data import Observations
from bayesid.solution.first_order import moved_to

#: What `functions=` takes for each name.
type Formula = str | Callable[[Model], float]

#: Rows that are solved together, so that long paths fit in memory.
_BATCH = 256
#: The relative step of a central difference, which leaves an error of about 1e-10.
_STEP = 1e-6
#: A smaller relative change over that step is the solver's rounding, and no slope.
_ROUNDING = 1e-12
_MOMENTS = ("variance", "correlation", "autocorrelation")
_FIRST_ORDER = ("steady_state", "smoothed", "contribution")
_NO_LIKELIHOOD = "the data have no likelihood.", "check the shocks' sizes and the data's units."
#: Why a term can have no value where the model solves, and what to do.
_NO_VALUE = {
    "steady_state": ("a variable with a unit root has no one steady state.", "use a growth rate."),
    "smoothed": _NO_LIKELIHOOD,
    "contribution": _NO_LIKELIHOOD,
}
_NO_VARIANCE = (
    "it needs a variance that is zero, or infinite by a unit root.",
    "use a growth rate, or the share at a horizon, as in variance_share(y, e, 20).",
)


@dataclass(frozen=True)
class Conclusions:
    """Named functions of `model.estimated`. Make them with `read_conclusions`."""

    model: Model
    data: Observations | None
    #: How each was written, or a callable's name.
    texts: Mapping[str, str]
    #: The formulas of parameters alone, which a single check can read too.
    plain: Mapping[str, str]
    definitions: Mapping[str, sp.Expr | Callable[[Model], float]]
    terms: Mapping[str, Term]
    #: Of the solution that gives moments and responses. Steady states and histories are at first.
    order: int = 1
    _solvers: dict[tuple[Changes, int], Solver] = field(default_factory=dict, init=False)
    _tapes: dict[sp.Expr, Tape] = field(default_factory=dict, init=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.definitions)

    @property
    def free(self) -> tuple[str, ...]:
        return self.model.estimated

    def __len__(self) -> int:
        return len(self.definitions)

    def only(self, names: Collection[str]) -> "Conclusions":
        return replace(self, definitions={name: self.definitions[name] for name in names})

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        """From values of `free` on the last axis to the conclusions, NaN where undefined."""
        rows = np.asarray(draws, dtype=float).reshape(-1, len(self.free))
        values = np.empty((len(rows), len(self)))
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), _BATCH):
                batch = _Batch(self, rows[start : start + _BATCH])
                for i, definition in enumerate(self.definitions.values()):
                    values[start : start + _BATCH, i] = batch.value(definition)
        values[np.isinf(values)] = np.nan
        return values.reshape(*np.shape(draws)[:-1], len(self))

    @cached_property
    def point(self) -> np.ndarray:
        return np.array([self.model.point[name] for name in self.free])

    @cached_property
    def values(self) -> np.ndarray:
        """The conclusions at the point."""
        return self(self.point)

    def mentions(self, name: str) -> bool:
        """Whether any of the formulas names this parameter or variable."""
        return any(name in re.findall(r"\w+", self.texts[key]) for key in self.names)

    def is_moment(self, name: str) -> bool:
        """Whether it is made of second moments of observables without measurement error."""
        model, definition = self.model, self.definitions[name]
        if not isinstance(definition, sp.Expr) or (used := names_in([definition])) & {*self.free}:
            return False
        seen = {model.equations.variables.index(y) for y in {*model.observables} - {*model.noisy}}
        return all(
            kind in _MOMENTS and not changes and {*places[: 1 + (kind == "correlation")]} <= seen
            for kind, places, changes in map(self.terms.__getitem__, used & {*self.terms})
        )

    def why_undefined(self, name: str, row: np.ndarray) -> InputError | None:
        """What keeps one of its terms from having a value at a row of `free`, if anything does."""
        batch, definition = _Batch(self, row[None]), self.definitions[name]
        try:
            with np.errstate(all="ignore"):
                if not isinstance(definition, sp.Expr):
                    definition(batch.model_at(0))
                    return None
                batch.value(definition)
            for key, term in self.terms.items():
                if key in batch.inputs and np.isnan(batch.inputs[key]).all():
                    batch.new_solver(term.changes)
                    return InputError(*_NO_VALUE.get(term.kind, _NO_VARIANCE))
        except InputError as error:
            return error
        return None

    @cached_property
    def smoother(self) -> DrawFilter:
        assert self.data is not None  # a formula that needs data was refused without them
        return DrawFilter(Likelihood(self.model, self.data.values))


class _Batch:
    """The conclusions at some rows. Each counterfactual is solved once, and only if it is used."""

    def __init__(self, conclusions: Conclusions, rows: np.ndarray) -> None:
        self.owner, self.model, self.rows = conclusions, conclusions.model, rows
        self.inputs: dict[str, Any] = {**self.model.point}
        self.inputs |= zip(conclusions.free, rows.T, strict=True)
        self._solved: dict[tuple[Changes, int], Solutions] = {}

    def value(self, definition: sp.Expr | Callable[[Model], float]) -> np.ndarray:
        if not isinstance(definition, sp.Expr):
            return np.array([self._called(definition, i) for i in range(len(self.rows))])
        if definition not in (tapes := self.owner._tapes):
            tapes[definition] = Tape([definition])
        for name in tapes[definition].inputs:
            if name not in self.inputs:
                self.inputs[name] = self._term(self.owner.terms[name])
        return np.broadcast_to(tapes[definition](self.inputs)[0], len(self.rows))

    def model_at(self, i: int) -> Model:
        return moved_to(self.model, dict(zip(self.owner.free, self.rows[i].tolist(), strict=True)))

    def new_solver(self, changes: Changes, order: int = 1) -> Solver:
        """For the model with these changes at the first row. It raises if that has no solution."""
        new = {name: float(self.value(x)[0]) for name, x in changes}
        try:
            free = [*dict.fromkeys([*self.owner.free, *new])]
            return Solver(moved_to(self.model_at(0), new), free, order)
        except InputError as error:
            if not changes:
                raise
            said = ", ".join(f"{name} = {x:.4g}" for name, x in new.items())
            cause = f"the counterfactual with {said} fails: {error.cause}"
            raise InputError(cause, "give it other values.") from error

    def _called(self, function: Callable[[Model], float], i: int) -> float:
        try:
            return float(function(self.model_at(i)))
        except (ValueError, ArithmeticError):  # no solution, a singular matrix, a log of zero
            return math.nan

    def _solutions(self, term: Term) -> Solutions:
        key = term.changes, 1 if term.kind in _FIRST_ORDER else self.owner.order
        if key not in (solvers := self.owner._solvers):
            solvers[key] = _Batch(self.owner, self.owner.point[None]).new_solver(*key)
        if key not in self._solved:
            columns = self.inputs | {name: self.value(x) for name, x in term.changes}
            rows = np.column_stack([columns[name] for name in solvers[key].free])
            self._solved[key] = solvers[key](rows)
        return self._solved[key]

    @cached_property
    def _history(self) -> History:
        """The model's own. A counterfactual economy meets the same start and the same shocks."""
        return self.owner.smoother.smooth(self.rows)

    def _term(self, term: Term) -> np.ndarray:
        solved, (y, *others) = self._solutions(term), term.arguments
        match term.kind, others:
            case "irf", [e, h]:
                return solved.responses(h, [y])[:, 0, e, -1]
            case "cumulative_irf", [e, h]:
                return solved.responses(h, [y])[:, 0, e].sum(axis=1)
            case "variance", []:
                return solved.variances([y])[:, 0].sum(axis=1)
            case "correlation", [x]:
                sizes = np.sqrt(solved.variances([y, x]).sum(axis=2).prod(axis=1))
                return solved.covariance_of(y, x) / np.where(sizes > 0, sizes, np.nan)
            case "autocorrelation", [k]:
                variance = solved.variances([y])[:, 0].sum(axis=1)
                return solved.covariance_of(y, y, k) / np.where(variance > 0, variance, np.nan)
            case "variance_share", [e]:
                return shares(solved.variances([y])[:, 0], 1)[:, e]
            case "variance_share", [e, h]:
                return shares((solved.responses(h, [y])[:, 0] ** 2).sum(axis=2), 1)[:, e]
            case "steady_state", []:
                return solved.steady_state(y)
        assert self.owner.data is not None
        t, declared = others[-1] - len(self.owner.data.values), len(self.model.equations.declared)
        if term.kind == "contribution":
            return solved.contribution(self._history, others[0], [y])[:, 0, t]
        if y >= declared:
            return self._history.shocks[:, t, y - declared]
        return solved.levels[:, y] + solved.paths(self._history, [y])[:, 0, t]


def read_conclusions(
    model: Model,
    functions: Mapping[str, Formula] | None,
    data: Observations | None = None,
    order: int = 1,
) -> Conclusions:
    """Formulas and callables by name, each of which must have a value at the model's point."""
    functions = {} if functions is None else functions
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and (isinstance(x, str) or callable(x))
        for name, x in functions.items()
    ):
        raise InputError(
            "functions must map names to expressions in text, or to callables.",
            'write them as in functions={"slope": "kappa/tau", "peak": "irf(y, e, 4)"}.',
        )
    reader = ConclusionReader(model, data)
    definitions = {
        name: reader.read(name, x) if isinstance(x, str) else _checked(model, name, x)
        for name, x in functions.items()
    }
    texts = {name: _text(x) for name, x in functions.items()}
    found = Conclusions(model, data, texts, reader.plain, definitions, reader.terms, order)
    for name in found.names:
        if name not in found.plain and (error := found.why_undefined(name, found.point)):
            raise span_of(texts[name], f"the function {name}").error(error.cause, error.fix)
    for name, value in zip(found.names, found.values, strict=True):
        require_finite(name, texts[name], value)
    return found


@np.errstate(all="ignore")
def gradient_of(quantities: Quantities, point: np.ndarray) -> np.ndarray:
    """A row for each quantity, by central differences, or by one-sided ones at an edge."""
    steps, (here,) = _STEP * np.maximum(np.abs(point), 1e-3), quantities(point[None])
    sides = [(quantities(point + x * np.diag(steps)) - here).T / x for x in (1, -1)]
    changes = np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0)
    return np.where(np.abs(changes) <= _ROUNDING * np.abs(here)[:, None], 0, changes) / steps


def _text(formula: Formula) -> str:
    if isinstance(formula, str):
        return formula
    return f"{getattr(formula, '__name__', type(formula).__name__)}(model)"


def _checked(model: Model, name: str, function: Callable[[Model], Any]) -> Callable[[Model], float]:
    if name in model.estimated:
        raise InputError(f"{name} is already an estimated parameter.", "choose another name.")
    value = function(model)
    if np.shape(value) != () or np.asarray(value).dtype.kind not in "biuf":
        cause = f"the function {name} returns {value!r:.60}, which is not one real number."
        raise InputError(cause, "give each number a function of its own.")
    return function
