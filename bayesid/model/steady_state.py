"""The steady state at a point: from its closed form, from a guess, or by continuation."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from bayesid.errors import BayesidWarning, InputError
from bayesid.model.equations import Equations
from bayesid.model.roots import (
    Problem,
    continuation,
    levenberg_marquardt,
    newton,
    recursive_blocks,
)
from bayesid.model.tape import MatrixTape, Tape, names_in

#: The largest residual that a given steady state may leave: Dynare's default for `dynatol.f`.
TOLERANCE = 1e-5


class SolverFailure(InputError):
    """A computation failed at the point. Whether the model has a solution there is unknown."""


def with_levels(
    equations: Equations, point: Mapping[str, float], levels: np.ndarray
) -> dict[str, float]:
    """The inputs of the equations' tapes: the parameters and the steady state."""
    return {**point, **dict(zip(equations.level_names, levels, strict=True))}


def is_searched(equations: Equations) -> bool:
    """Whether the steady state comes from a numerical search, so that there may be several."""
    return equations.closed_form is None and not equations.is_linear


def steady_state(
    equations: Equations,
    point: Mapping[str, float],
    start: np.ndarray | None = None,
    thoroughly: bool = True,
) -> np.ndarray:
    """Each variable's steady state, checked against the equations.

    Without a closed form it is sought from `start`, or else from `initval`: by Newton's method, and
    then `thoroughly`. Raises `SolverFailure` where that search fails, and a plain `InputError`
    where there is none.
    """
    with np.errstate(all="ignore"):
        if equations.closed_form is None:
            if start is not None:
                return _solved(equations, point, [start])
            _refuse_collapse(equations, point)
            return _solved(equations, point, _distinct(_starts(equations, point)), thoroughly)
        levels = equations.closed_form(point)[:, 0]
        _check(equations, point, levels)
    return levels


def continued(
    equations: Equations,
    origin: Mapping[str, float],
    levels: np.ndarray,
    point: Mapping[str, float],
) -> np.ndarray | None:
    """The steady state `levels` of `origin`, followed to `point`. None where it was lost."""

    def problem_at(share: float) -> Problem:
        return _whole(equations, {p: x - (1 - share) * (x - origin[p]) for p, x in point.items()})

    with np.errstate(all="ignore"):
        return continuation(problem_at, levels)


def steady_states(
    equations: Equations, point: Mapping[str, float], levels: np.ndarray, tries: int = 16
) -> list[np.ndarray]:
    """The distinct steady states that Newton's method finds from starts far around `levels`."""
    whole, rng, found = _whole(equations, point), np.random.default_rng(0), list[np.ndarray]()
    with np.errstate(all="ignore"):
        for attempt in range(tries):
            # Half of the starts keep every sign, for models whose variables must be positive.
            noise = rng.normal(size=len(levels)) * (1 + attempt // 4)
            sizes = np.maximum(np.abs(levels), 1)
            root = newton(whole, levels * np.exp(noise) if attempt % 2 else levels + sizes * noise)
            if whole.is_solved(root) and not any(np.allclose(root, x, 1e-6, 1e-7) for x in found):
                found.append(root)
    return found


def undefined_error(tapes: Sequence[MatrixTape], inputs: Mapping[str, float]) -> type[InputError]:
    """The error for a value that is not finite: a failure, if doubles overflowed on the way."""
    overflows = []

    def apply(name: str, *operands: float) -> float:
        value = Tape.apply(name, *operands)
        if name in ("power", "exp", "multiply") and all(0 < abs(x) < np.inf for x in operands):
            overflows.append(abs(value) in (0, np.inf))
        return value

    for tape in tapes:
        tape.tape.trace(inputs, float, apply)
    return SolverFailure if any(overflows) else InputError


def _check(equations: Equations, point: Mapping[str, float], levels: np.ndarray) -> None:
    for name, level in zip(equations.variables, levels, strict=True):
        if not np.isfinite(level) and name in equations.declared:
            assert equations.closed_form is not None
            raise undefined_error([equations.closed_form], point)(
                f"no steady state: steady_state_model gives {name} the value {level}.",
                "look for a division by zero, or a log or power of a negative number.",
                equations.whole_file,
            )
    inputs = with_levels(equations, point, levels)
    residuals = np.abs(equations.static(inputs)[:, 0])
    if (residuals < TOLERANCE).all():
        return
    # In a model with large units, rounding alone leaves more than the tolerance.
    rounding = 1e-13 * np.nan_to_num(np.abs(equations.static_jacobian(inputs)) @ np.abs(levels))
    if (residuals < TOLERANCE + rounding).all():
        return
    kind = undefined_error([equations.closed_form or equations.static, equations.static], inputs)
    error = _failure(kind, equations, residuals, "the given steady state does not solve the model")
    if equations.must_balance or not np.isfinite(residuals).all():
        raise error
    message = (
        f"{error.where}: {error.cause} It is used unchecked, as the file asks. As in Dynare, the "
        "residual is left out of the solution, so a drift has no effect."
    )
    warnings.warn(message, BayesidWarning, stacklevel=2)


def _failure(
    kind: type[InputError], equations: Equations, residuals: np.ndarray, what: str
) -> InputError:
    worst = int(np.argmax(np.where(np.isfinite(residuals), np.abs(residuals), np.inf)))
    state = (
        f"is left with the residual {abs(residuals[worst]):.3g}"
        if np.isfinite(residuals[worst])
        else "is undefined there"
    )
    return kind(
        f"{what}: this equation {state}.",
        "check the equation, the parameters' values, and steady_state_model or initval.",
        equations.locations[worst],
    )


def _whole(equations: Equations, point: Mapping[str, float]) -> Problem:
    everything = range(len(equations.variables))
    return _problem(equations, point, np.zeros(len(everything)), everything, everything)


def _solved(
    equations: Equations,
    point: Mapping[str, float],
    starts: list[np.ndarray],
    thoroughly: bool = True,
) -> np.ndarray:
    whole, tried = _whole(equations, point), []
    attempts = _attempts(equations, point, whole, starts)
    for levels in attempts if thoroughly else (newton(whole, x) for x in starts):
        if whole.is_solved(levels):
            return levels
        tried.append(whole.residuals(levels))
    # At an exact root the Jacobian may be undefined, which the solution then reports.
    if (np.abs(whole.residuals(starts[0])) < 1e-12).all():
        return starts[0]
    # Newton's method solves linear equations in one step, unless they have no solution.
    kind = InputError if equations.is_linear else SolverFailure
    best = min(tried, key=lambda residuals: np.nan_to_num(np.abs(residuals).max(), nan=np.inf))
    if (np.abs(best) < 1e-9).all():
        raise kind(
            "no steady state was found from initval: the search runs off to zero or infinity.",
            "give values nearer the steady state in initval, or write steady_state_model.",
            equations.whole_file,
        )
    raise _failure(kind, equations, best, "no steady state was found from initval")


def _refuse_collapse(equations: Equations, point: Mapping[str, float]) -> None:
    """Blame an equation such as `a = (1 + g)*a(-1)`, if the zero that it forces breaks another."""
    start, slopes = next(_starts(equations, point)), equations.static_jacobian
    whole = _whole(equations, point)
    if equations.is_linear or whole.linearised(start) is None:
        return
    for row in range(len(start)):
        own = [(j, slope) for (i, j), slope in slopes.entries.items() if i == row]
        if len(own) != 1 or names_in([own[0][1]]) & {*equations.level_names}:
            continue
        zeroed = np.where(np.arange(len(start)) == own[0][0], 0, start)
        is_forced = whole.residuals(zeroed)[row] == 0 and whole.residuals(start)[row] != 0
        if is_forced and whole.linearised(zeroed) is None:
            raise InputError(
                f"no steady state: this equation forces {equations.variables[own[0][0]]} to 0, "
                "where the model is undefined.",
                "if the variable grows, divide the trending variables by it, or use trend_var.",
                equations.locations[row],
            )


def start_from(
    equations: Equations, point: Mapping[str, float], guess: Mapping[str, float], rest: float = 0.0
) -> np.ndarray:
    """Every variable's level: the guess, or else `rest`, and the added variables to match."""
    added = MatrixTape.column([equations.definitions.get(y, 0) for y in equations.auxiliary])
    levels = np.array([guess.get(y, rest) for y in equations.variables])
    defined = added(with_levels(equations, point, levels))[:, 0]
    levels[len(equations.declared) :] = np.nan_to_num(defined, posinf=0, neginf=0)
    return levels


def _starts(equations: Equations, point: Mapping[str, float]) -> Iterator[np.ndarray]:
    """The guess, and then the guess with other values for what it leaves at zero."""
    for rest in (0.0,) if equations.is_linear else (0.0, 1.0, 0.3):
        yield start_from(equations, point, equations.guess, rest)


def _distinct(starts: Iterable[np.ndarray]) -> list[np.ndarray]:
    return list({start.tobytes(): start for start in starts}.values())


def _attempts(
    equations: Equations, point: Mapping[str, float], whole: Problem, starts: list[np.ndarray]
) -> Iterator[np.ndarray]:
    for start in starts:
        yield newton(whole, start)
        if not equations.is_linear:
            yield newton(whole, _block_by_block(equations, point, start))
            yield levenberg_marquardt(whole, start)


def _block_by_block(
    equations: Equations, point: Mapping[str, float], start: np.ndarray
) -> np.ndarray:
    levels = start.copy()
    for rows, columns in recursive_blocks(list(equations.static_jacobian.entries), len(levels)):
        problem, guess = _problem(equations, point, levels, rows, columns), levels[columns]
        starts = (guess, np.where(guess == 0, 1.0, guess), np.where(guess == 0, 0.3, guess))
        found = (
            method(problem, x)
            for x in _distinct(starts)
            for method in (newton, levenberg_marquardt)
        )
        solution = next(filter(problem.is_solved, found), None)
        if solution is None:
            break
        levels[columns] = solution
    return levels


def _problem(
    equations: Equations,
    point: Mapping[str, float],
    levels: np.ndarray,
    rows: Sequence[int],
    columns: Sequence[int],
) -> Problem:
    """Some static equations in some of the variables, with the others held at `levels`."""
    fixed = with_levels(equations, point, levels)
    names = [equations.level_names[j] for j in columns]
    residuals = equations.static.part(rows, [0])
    jacobian = equations.static_jacobian.part(rows, columns)

    def inputs(x: np.ndarray) -> dict[str, float]:
        return fixed | dict(zip(names, x, strict=True))

    return Problem(lambda x: residuals(inputs(x))[:, 0], lambda x: jacobian(inputs(x)))
