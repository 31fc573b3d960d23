"""The smooth pieces of a model whose coefficients hold `max`, `min`, `abs` or `sign`.

A Jacobian speaks for one piece only. At a kink several meet, and each is tested by itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import sympy as sp

from bayesid.errors import InputError, NotApplicable
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.steady_state import with_levels
from bayesid.model.symbols import Step, steady
from bayesid.model.tape import MatrixTape, Tape, in_order, names_in
from bayesid.solution.first_order import Solution, solve_first_order

#: An argument this near zero is at its kink.
_AT_KINK = 1e-12
_MOST_KINKS = 3


@dataclass(frozen=True)
class Piece:
    """A model that is smooth at the point, and is the true one where `arguments` have `signs`."""

    model: Model
    arguments: MatrixTape
    signs: np.ndarray

    def signs_at(self, solution: Solution) -> np.ndarray:
        inputs = with_levels(solution.model.equations, solution.point, solution.steady_state)
        values = self.arguments(inputs)[:, 0]
        return np.where(np.abs(values) <= _AT_KINK, 0, np.sign(values))

    def holds_at(self, solution: Solution) -> bool:
        signs = self.signs_at(solution)
        return bool(((signs == self.signs) | (signs == 0)).all())


def smooth_pieces(model: Model) -> tuple[list[Piece], list[sp.Expr]]:
    """The pieces that reach the point without a jump, and the arguments that are zero there."""
    nodes = _switches(model) if has_equations(model.equations) else {}
    arguments = list(dict.fromkeys(argument for argument, _ in nodes.values()))
    whole = Piece(model, MatrixTape.column(arguments), np.zeros(0))
    if not nodes:
        return [whole], []
    solution = solve_first_order(model)
    here = whole.signs_at(solution)
    kinks = [argument for argument, sign in zip(arguments, here, strict=True) if not sign]
    if not kinks:
        return [replace(whole, signs=here)], []
    if len(kinks) > _MOST_KINKS:
        raise NotApplicable(
            f"the point lies on {len(kinks)} kinks of max, min, abs or sign at once.",
            "--set values on the side of each that you mean.",
            model.locate(),
        )
    pieces: dict[tuple[int, ...], Piece] = {}
    for sides in product(*(_sides(model, argument) for argument in kinks)):
        # A kink itself is a piece only where the model jumps on both sides of it.
        if any(all(x in (0, y) for x, y in zip(sides, other, strict=True)) for other in pieces):
            continue
        side_of = dict(zip(kinks, sides, strict=True))
        values = {
            node: sp.Integer(int(side > 0)) if isinstance(node, Step) else side * node.args[0]
            for node, (argument, sign) in nodes.items()
            if argument in side_of
            for side in [sign * side_of[argument]]
        }
        smooth, signs = _with(model, values), here.copy()
        signs[here == 0] = sides
        if _is_continuous(solution, smooth):
            pieces[sides] = Piece(smooth, whole.arguments, signs)
    return list(pieces.values()) or [replace(whole, signs=here)], kinks


def _sides(model: Model, argument: sp.Expr) -> tuple[int, ...]:
    """The signs that the argument can take nearby. A bound of its one parameter leaves one side."""
    names = names_in([argument]) & {*model.estimated, *model.equations.level_names}
    if len(names) == 1 and (name := names.pop()) in model.estimated:
        value, (low, high) = model.point[name], model.support(name)
        if value in (low, high):
            inside = {**model.point, name: value + (1e-3 if value == low else -1e-3)}
            return int(np.sign(np.nan_to_num(Tape([argument])(inside)[0]))), 0
    return -1, 1, 0


def _switches(model: Model) -> dict[sp.Expr, tuple[sp.Expr, int]]:
    """Each step or `abs` that the estimated parameters move, with its argument as `sign * x`."""
    equations = model.equations
    static = substitute(equations.static_only.values(), equations.substitutions)
    given = (equations.steady_state or {}).values()
    everything = [*equations.dynamic, *static, *given, *model.trend.entries.values()]
    nodes = [node for node in in_order(everything) if isinstance(node, Step | sp.Abs)]
    arguments = substitute([node.args[0] for node in nodes], equations.at_rest)
    if nodes and (known := equations.closed_form) is not None:
        levels = {
            steady(y): known.entries.get((i, 0), sp.S.Zero)
            for i, y in enumerate(equations.variables)
        }
        arguments = substitute(arguments, levels)
    return {
        node: (-x, -1) if x.could_extract_minus_sign() else (x, 1)
        for node, x in zip(nodes, arguments, strict=True)
        if names_in([x]) & {*model.estimated, *equations.level_names}
    }


def _with(model: Model, values: Mapping[sp.Expr, sp.Expr]) -> Model:
    equations = model.equations

    def restated[Key](table: Mapping[Key, sp.Expr]) -> dict[Key, sp.Expr]:
        plain = substitute(table.values(), equations.substitutions)
        return dict(zip(table, substitute(plain, values), strict=True))

    smooth = replace(
        equations,
        residuals=tuple(substitute(equations.dynamic, values)),
        static_only=restated(equations.static_only),
        steady_state=equations.steady_state and restated(equations.steady_state),
    )
    return replace(model, equations=smooth, trends=restated(model.trends), chosen=model.estimated)


def _is_continuous(solution: Solution, smooth: Model) -> bool:
    """Whether the piece gives the observables the true model's moments at the point."""
    try:
        other = solve_first_order(smooth)
    except InputError:
        return False
    lags = 2 * len(solution.state_space.transition)
    first, second = (
        (x.state_space.autocovariances(lags), x.state_space.mean, x.trend)
        for x in (solution, other)
    )
    pairs = zip(first, second, strict=True)
    return all(np.abs(a - b).max() <= 1e-9 * np.abs(a).max() + 1e-20 for a, b in pairs)
