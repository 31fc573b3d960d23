"""A model with observed unit roots, restated for the differences of its observables.

Each observable goes through the shortest filter `p(L)` that makes it stationary. The filter is
fixed, so two points give the levels the same distribution, whatever the initial level, only if
they give the differences the same one. The differences' spectrum also shows the cointegrating
vectors. All that it loses is the means of the cointegrating combinations, so each such mean that
depends on the parameters is observed by itself, with noise.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp

from bayesid.errors import InputError, NotApplicable
from bayesid.model.calculus import substitute
from bayesid.model.equations import Equations
from bayesid.model.missing import MissingPattern
from bayesid.model.model import Estimation, Model
from bayesid.model.restrictions import Restrictions
from bayesid.model.steady_state import with_levels
from bayesid.model.symbols import stderr_name, steady, symbol, timed
from bayesid.model.tape import names_in
from bayesid.solution.first_order import NoUniqueSolution, Solution, solve_first_order
from bayesid.solution.growth_path import GrowthPath, Term
from bayesid.solution.state_space import StateSpace

_L = sp.Symbol("L")
_DIFFERENCE = sp.Poly(1 - _L, _L)
_LONGEST_SEASON = 60

#: A lag polynomial, as its factors with their multiplicities.
type Filter = Counter[sp.Poly]
#: From some parameters' values to the solution there.
type Solver = Callable[[Mapping[str, float]], Solution]


@dataclass(frozen=True)
class Differenced:
    """A model whose observables are stationary, and how they were made so."""

    model: Model
    #: Each kept observable's weights on its lags 0, 1, ...
    filters: Mapping[str, tuple[float, ...]]
    notes: tuple[str, ...] = ()
    holds_only_nearby: bool = False


def differenced(model: Model) -> Differenced:
    solution, constants = _solved(model)
    if not solution.state_space.nonstationary().any():
        return Differenced(model, dict.fromkeys(model.observables, (1.0,)))
    base, equations = solution.model, solution.model.equations
    filters, movable = _lasting_filters(solution, partial(solve_first_order, base))
    orders = [p[_DIFFERENCE] for p in filters]
    rows = {y: equations.variables.index(y) for y in model.observables}
    missing = model.missing
    if missing and any(any(missing.cycle(y)) for y in rows):
        rows = {y: j for y, j in rows.items() if any(missing.cycle(y))}

    inputs = with_levels(equations, solution.point, solution.steady_state)
    system = GrowthPath(equations, inputs, max(orders))
    particular = system.particular(constants)
    if constants:  # Requirements on the steady state read the one that the constants give.
        levels = {
            steady(y): particular.get((j, 0), sp.S.Zero) for j, y in enumerate(equations.variables)
        }
        base = replace(base, restrictions=base.restrictions.substituted(levels))
    paths = {y: _observed_path(base, y, particular, orders[j]) for y, j in rows.items()}
    lowest = int(model.estimation.prefilter)
    lost = {(j, d): paths[y][d] for y, j in rows.items() for d in range(lowest, orders[j])}
    combinations = system.whatever_the_level(lost) if any(lost.values()) else {}
    varying = {*model.estimated, *equations.level_names, *(steady(x).name for x in system.unknowns)}
    means = {
        "mean" * (d + 1) + f".{equations.variables[j]}": (value, _long_run_sd(solution, weights))
        for (j, d), (value, weights) in combinations.items()
        if names_in([value]) & varying
    }
    if means:
        _require_shocked_trends(solution)

    factors = {factor for j in rows.values() for factor in filters[j]}
    if missing and (missing.unseen or factors != {_DIFFERENCE} or (missing.apart and means)):
        missing = None
    polynomials = {
        y: _polynomial(filters[j], len(missing.cycle(y)) if missing else 1) for y, j in rows.items()
    }
    form = _observing_differences(base, polynomials, paths, means, missing)
    if system.unknowns:
        form = _with_unknowns(form, system.unknowns, solution)
    if solve_first_order(form).state_space.nonstationary().any():
        raise NotApplicable(
            "an observable has a root too near the unit circle to be stationary, and too far "
            "from it to be differenced away.",
            "set the root to exactly 1, or below 0.99999.",
            model.locate(),
        )
    dynamic = {*equations.states, *equations.forward}
    fragile = means or any(j in dynamic for j, _ in particular)
    irrational = any(not factor.domain.is_ZZ for factor in factors)
    note = differences_note(polynomials, bool(means), movable)
    return Differenced(
        form, _weights(polynomials), (note,), movable and bool(fragile or irrational)
    )


def on_growth_path(model: Model) -> Model:
    """The model itself, unless it has a drift and so no steady state.

    Its variables then follow `a + b t`, and the result has the steady state `a` and the trends `b`.
    Any other initial level would do as well, since the likelihood takes that level to be unknown.
    """
    equations = model.equations
    if equations.closed_form is not None or not _may_drift(equations):
        return model
    if model not in _ON_GROWTH_PATH:
        _ON_GROWTH_PATH[model] = _with_drifts_as_trends(model)
    return _ON_GROWTH_PATH[model] or model


_ON_GROWTH_PATH: WeakKeyDictionary[Model, Model | None] = WeakKeyDictionary()


def _with_drifts_as_trends(model: Model) -> Model | None:
    equations = model.equations
    slopes = equations.static_jacobian(model.point)
    if not np.isfinite(slopes).all() or np.linalg.matrix_rank(slopes) == len(slopes):
        return None
    solution, constants = _solved(model)
    if not constants:
        return None
    order = max(factors[_DIFFERENCE] for factors in _filters(solution.variables))
    inputs = with_levels(equations, solution.point, solution.steady_state)
    system = GrowthPath(solution.model.equations, inputs, order)
    path = system.particular(constants)
    if all(power == 0 for _, power in path):
        return None
    if any(power > 1 for _, power in path):
        raise NotApplicable(
            "a drift makes a variable grow with the square of time, which has no likelihood here.",
            "observe its growth, and write the model for that.",
            model.locate(),
        )
    levels = {y: path.get((j, 0), sp.S.Zero) for j, y in enumerate(equations.variables)}
    trends = dict(model.trends)
    for (j, power), slope in path.items():
        if power:
            trends[equations.variables[j]] = trends.get(equations.variables[j], 0) + slope
    static = {j: symbol(y) - level for j, (y, level) in enumerate(levels.items())}
    restated = replace(solution.model.equations, steady_state=levels, static_only=static)
    form = replace(solution.model, equations=restated, trends=trends, chosen=model.estimated)
    return _with_unknowns(form, system.unknowns, solution) if system.unknowns else form


def observed_filters(
    solution: Solution, solve: Solver
) -> tuple[dict[str, tuple[float, ...]], dict[str, sp.Poly], bool]:
    """Each observable's filter as weights and as a polynomial, and whether a unit root can move."""
    model, (filters, movable) = solution.model, _lasting_filters(solution, solve)
    rows = {y: model.equations.variables.index(y) for y in model.observables}
    polynomials = {y: _polynomial(filters[j], 1) for y, j in rows.items()}
    return _weights(polynomials), polynomials, movable


def _lasting_filters(solution: Solution, solve: Solver) -> tuple[list[Filter], bool]:
    """Each variable's filter, and whether the unit roots move with the parameters."""
    own, neighbour = _filters(solution.variables), _neighbour(solution, solve)
    # A loading that is zero only at the point must not leave its observable in levels.
    nearby = own if neighbour is None else _filters(neighbour.variables)
    return [here | there for here, there in zip(own, nearby, strict=True)], neighbour is None


def _weights(polynomials: Mapping[str, sp.Poly]) -> dict[str, tuple[float, ...]]:
    return {y: tuple(map(float, x.all_coeffs()[::-1])) for y, x in polynomials.items()}


def _solved(model: Model) -> tuple[Solution, list[sp.Expr]]:
    """The solution, and the equations' constants if they were taken out to allow for drifts."""
    equations = model.equations
    try:
        solution = solve_first_order(model)
    except NoUniqueSolution:
        raise
    except InputError:
        if not _may_drift(equations):
            raise
        solution = solve_first_order(_without_constants(model))
        if not solution.state_space.nonstationary().any():
            raise
    else:
        if not (solution.state_space.nonstationary().any() and _may_drift(equations)):
            return solution, []
        if equations.closed_form is not None and _neighbour(
            solution, partial(solve_first_order, model)
        ):
            return solution, []
        solution = solve_first_order(_without_constants(model))
    zero = dict.fromkeys(map(steady, equations.variables), sp.S.Zero)
    static = [equations.static.entries.get((i, 0), sp.S.Zero) for i in range(len(zero))]
    return solution, substitute(static, zero)


def _may_drift(equations: Equations) -> bool:
    """Whether the equations are linear, and say all that there is to say of the steady state."""
    plain = equations.must_balance and not equations.static_only
    return plain and equations.is_linear and equations.names.isdisjoint(equations.level_names)


def _without_constants(model: Model) -> Model:
    equations = model.equations
    terms: list[list[sp.Expr]] = [[] for _ in equations.variables]
    for shift, block in ((1, equations.lead), (0, equations.current), (-1, equations.lag)):
        for (i, j), slope in block.entries.items():
            terms[i].append(slope * timed(equations.variables[j], shift))
    for (i, j), slope in equations.impact.entries.items():
        terms[i].append(slope * symbol(equations.shocks[j]))
    homogeneous = replace(
        equations,
        residuals=tuple(sp.Add(*row) for row in terms),
        steady_state=dict.fromkeys(equations.variables, sp.S.Zero),
    )
    return replace(model, equations=homogeneous, chosen=model.estimated)


def _neighbour(solution: Solution, solve: Solver) -> Solution | None:
    """The solution at a random point nearby, unless the unit roots move with the parameters."""
    model, rng = solution.model, np.random.default_rng(0)
    roots = _unit_factors(solution.variables)
    for _ in range(4):
        values = {}
        for name in model.estimated:
            value, (low, high) = solution.point[name], model.support(name)
            step = 1e-3 * (abs(value) or 1) * rng.uniform(0.5, 1) * rng.choice([-1, 1])
            values[name] = value + step if low <= value + step <= high else value - step
        try:
            neighbour = solve(values)
        except InputError:
            continue
        return neighbour if _unit_factors(neighbour.variables) == roots else None
    return None


def _unit_factors(space: StateSpace) -> Filter:
    """A polynomial with all the unit roots. Seasonal ones get whole coefficients."""
    unit, _ = space.split_unit_roots()
    angles = np.angle(np.linalg.eigvals(unit.T @ space.transition @ unit))
    factors: Filter = Counter()
    for angle in angles:
        turns = Fraction(abs(angle) / (2 * np.pi)).limit_denominator(_LONGEST_SEASON)
        if abs(abs(angle) - 2 * np.pi * turns) > 1e-5:
            factor = sp.Poly(1 - sp.Rational(f"{2 * np.cos(angle):.13f}") * _L + _L**2, _L)
        elif turns:
            factor = sp.cyclotomic_poly(turns.denominator, _L, polys=True)
        else:
            factor = _DIFFERENCE
        factors[factor] += 1
    return factors


def _filters(space: StateSpace) -> list[Filter]:
    """For each row of the observation matrix, the fewest factors that remove its unit roots."""
    unit, _ = space.split_unit_roots()
    A, everything = unit.T @ space.transition @ unit, _unit_factors(space)
    at_A = {
        factor: sum(
            float(c) * np.linalg.matrix_power(A, k) for k, c in enumerate(factor.all_coeffs())
        )
        for factor in everything
    }
    filters = []
    for row, drifts in zip(space.observation, space.nonstationary(), strict=True):
        needed = everything.copy() if drifts else Counter()
        for factor in list(needed.elements()):
            left = row @ unit
            for other in (needed - Counter([factor])).elements():
                left = left @ at_A[other]
            if np.abs(left).max() <= 1e-9 * np.abs(row).max():
                needed -= Counter([factor])
        filters.append(needed)
    return filters


def _polynomial(factors: Filter, step: int) -> sp.Poly:
    """The filter in `L^step`, so that a series seen every `step` periods still has its value."""
    return sp.Poly(sp.Mul(*(x.as_expr() for x in factors.elements())).subs(_L, _L**step), _L)


def _level(equations: Equations, name: str) -> sp.Expr:
    """The variable's steady state, as a formula of the parameters where there is one."""
    if equations.closed_form is None:
        return steady(name)
    return equations.closed_form.entries.get((equations.variables.index(name), 0), sp.S.Zero)


def _observed_path(
    model: Model, name: str, particular: Mapping[Term, sp.Expr], order: int
) -> list[sp.Expr]:
    """The coefficients of 1, t, t², ... in the observable's deterministic part."""
    j = model.equations.variables.index(name)
    path = [particular.get((j, d), sp.S.Zero) for d in range(order + 1)] + [sp.S.Zero]
    path[0] = sp.S.Zero if model.estimation.prefilter else path[0] + _level(model.equations, name)
    path[1] += model.trend.entries.get((model.observables.index(name), 0), sp.S.Zero)
    return path


def _long_run_sd(solution: Solution, weights: Mapping[Term, float]) -> float:
    """The noise with which a sample's average shows a cointegrating combination's mean."""
    model, space = solution.model, solution.state_space
    row = np.zeros(len(model.observables))
    for (j, _), weight in weights.items():
        row[model.observables.index(model.equations.variables[j])] += weight
    size = np.linalg.norm(row @ space.stationary_part().transfer(1.0))
    return float(f"{max(size, 1e-3 * np.linalg.norm(space.feedthrough)) or 1:.2g}")


def _require_shocked_trends(solution: Solution) -> None:
    """The differences show the loadings only of the unit roots that some shock moves."""
    space = solution.state_space
    unit, _ = space.split_unit_roots()
    count, A = unit.shape[1], space.transition
    _, left = replace(space, transition=A.T).split_unit_roots()
    # The unit roots' part of the shocks, along the stationary states.
    others = np.linalg.qr(left, mode="complete")[0][:, left.shape[1] :]
    reached = [np.linalg.solve(others.T @ unit, others.T @ space.shock_loading)]
    seen, block = [space.observation @ unit], unit.T @ A @ unit
    for _ in range(count):
        seen.append(seen[-1] @ block)
        reached.append(block @ reached[-1])
    views = np.vstack(seen)
    ranks = [np.linalg.matrix_rank(x, rtol=1e-9) for x in (views, views @ np.hstack(reached))]
    if ranks[1] < ranks[0]:
        raise NotApplicable(
            "several observables share a unit root that no shock moves, so their means cannot be "
            "told from its initial level.",
            "give the trend a shock, or write it as a constant or in observation_trends.",
            solution.model.locate(),
        )


def _observing_differences(
    model: Model,
    polynomials: Mapping[str, sp.Poly],
    paths: Mapping[str, list[sp.Expr]],
    means: Mapping[str, tuple[sp.Expr, float]],
    missing: MissingPattern | None,
) -> Model:
    """Add a variable for each filtered observable, and one for each of `means`."""
    noisy = [y for y in model.observables if y in model.noisy]
    # An error that is lagged must be a shock. It takes its observable's name, as its size does.
    true = {y: f"true.{y}" for y in noisy}
    equations = _renamed(model.equations, true)
    levels = {steady(y): steady(name) for y, name in true.items()}
    #: Each added variable's equation and steady state.
    added: dict[str, tuple[sp.Expr, sp.Expr]] = {}
    names: dict[str, str] = {}
    trends: dict[str, sp.Expr] = {}
    for y, polynomial in polynomials.items():
        weights, source = polynomial.all_coeffs()[::-1], true.get(y, y)
        level = _level(equations, source)
        mean, slope = (
            sum(
                math.comb(d, p) * sum(w * (-lag) ** (d - p) for lag, w in enumerate(weights)) * a
                for d, a in enumerate(substitute(paths[y], levels))
                if d >= p
            )
            for p in (0, 1)
        )
        names[y] = y if len(weights) == 1 and y not in noisy and mean == level else f"data.{y}"
        trends |= {names[y]: slope} if slope != 0 else {}
        if names[y] == y:
            continue
        lags = [symbol(source) + (symbol(y) if y in noisy else 0)]
        for lag in range(1, len(weights)):
            if lag > 1 or y in noisy:
                source = f"lag{lag - 1}.{y}"
                added[source] = lags[-1], level
            lags.append(timed(source, -1))
        filtered = sp.Add(*(w * x for w, x in zip(weights, lags, strict=True)))
        added[names[y]] = filtered - sum(weights) * level + mean, mean
    for name, (value, _) in means.items():
        added[name] = (substitute([value], levels)[0],) * 2
    at_rest = {name: level for name, (_, level) in added.items()}
    given = {y: _level(equations, y) for y in equations.variables}
    # A closed form holds parameters alone, but a cointegrating weight may hold a level.
    known = {steady(y): level for y, level in given.items()}
    given |= dict(zip(at_rest, substitute(at_rest.values(), known), strict=True))
    equations = replace(
        equations,
        shocks=(*equations.shocks, *noisy),
        residuals=(*equations.residuals, *(symbol(y) - x for y, (x, _) in added.items())),
        locations=(*equations.locations, *[equations.whole_file] * len(added)),
        auxiliary=(*equations.auxiliary, *added),
        steady_state=None if equations.closed_form is None else given,
        definitions={**equations.definitions, **at_rest},
    )
    sizes = {stderr_name(name): size for name, (_, size) in means.items()}
    return replace(
        model,
        equations=equations,
        parameters=(*model.parameters, *sizes),
        calibration={**model.calibration, **sizes},
        observables=(*names.values(), *means),
        noisy=(*(y for y in model.noisy if y not in noisy), *means),
        chosen=model.estimated,
        restrictions=_renamed_restrictions(model.restrictions.substituted(levels), true),
        trends=trends,
        estimation=Estimation(),
        missing=missing and missing.renamed(names),
    )


def _with_unknowns(form: Model, unknowns: Mapping[str, sp.Expr], solution: Solution) -> Model:
    """Add the growth path's unknowns. A closed form becomes the static equations beside theirs."""
    equations, before = form.equations, solution.model.equations.variables
    levels = dict(zip(map(steady, before), map(steady, equations.variables), strict=False))
    given = enumerate((equations.steady_state or {}).items())
    equations = replace(
        equations,
        residuals=(*equations.residuals, *substitute(unknowns.values(), levels)),
        locations=(*equations.locations, *[equations.whole_file] * len(unknowns)),
        auxiliary=(*equations.auxiliary, *unknowns),
        steady_state=None,
        static_only={**equations.static_only, **{i: symbol(y) - x for i, (y, x) in given}},
        guess=dict(zip(equations.variables, solution.steady_state.tolist(), strict=False)),
    )
    return replace(form, equations=equations)


def _renamed(equations: Equations, names: Mapping[str, str]) -> Equations:
    if not names:
        return equations
    symbols = {timed(y, k): timed(new, k) for y, new in names.items() for k in (-1, 0, 1)}
    symbols |= {steady(y): steady(new) for y, new in names.items()}

    def restated[Key](table: Mapping[Key, sp.Expr]) -> dict[Key, sp.Expr]:
        return dict(zip(table, substitute(table.values(), symbols), strict=True))

    given = equations.steady_state
    return replace(
        equations,
        declared=tuple(names.get(y, y) for y in equations.declared),
        residuals=tuple(substitute(equations.residuals, symbols)),
        steady_state=given and {names.get(y, y): x for y, x in given.items()},
        guess={names.get(y, y): x for y, x in equations.guess.items()},
        static_only=restated(equations.static_only),
        definitions=restated(equations.definitions),
        locals=restated(equations.locals),
    )


def _renamed_restrictions(restrictions: Restrictions, names: Mapping[str, str]) -> Restrictions:
    responses, moments = (
        tuple(
            replace(
                x, variable=names.get(x.variable, x.variable), other=names.get(x.other, x.other)
            )
            for x in bands
        )
        for bands in (restrictions.responses, restrictions.moments)
    )
    return replace(restrictions, responses=responses, moments=moments)


def differences_note(polynomials: Mapping[str, sp.Poly], means: bool, movable: bool) -> str:
    filtered = []
    for y, polynomial in polynomials.items():
        terms = [
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{float(abs(w)):.4g}*'}{y}(-{lag})"
            for lag, w in enumerate(polynomial.all_coeffs()[::-1])
            if lag and w
        ]
        filtered += [" ".join([y, *terms])] if terms else []
    note = f"Unit roots were differenced away: the check uses {', '.join(filtered)}."
    if means:
        note += " It keeps the means of the cointegrating combinations."
    if movable:
        note += " A root is on the unit circle only at this value of the estimated parameters."
    return note
