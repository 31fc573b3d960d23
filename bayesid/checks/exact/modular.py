"""The exact solution of a model with rational coefficients, modulo a prime."""

from collections.abc import Iterator

import flint
import numpy as np

from bayesid.checks.exact.core import Core
from bayesid.checks.exact.galois import choices_are_conjugate, factors_of, primes_below, stable_part
from bayesid.equivalence.fields import Field, Rationals, Residues
from bayesid.equivalence.precise import PreciseSolution, exact_point
from bayesid.model.model import Model
from bayesid.model.symbols import steady

#: Singular's fast arithmetic and its factoriser take primes below this.
LARGEST_PRIME = 2**29


def modular_solutions(
    model: Model, core: Core, rng: np.random.Generator
) -> Iterator[PreciseSolution]:
    """The core's solution modulo one prime after another. Empty where that cannot be justified."""
    if model.equations.closed_form is None and not model.equations.is_linear:
        return
    try:
        values = _rational_point(model)
        blocks = _blocks(model, core, values)
    except (TypeError, ZeroDivisionError):  # an irrational number, or a steady state left open
        return
    factors = factors_of(_determinant(*_pencil(Rationals(), core, blocks)), model.qz_criterium)
    stable = sum(factor.stable * factor.multiplicity for factor in factors)
    if stable != len(core.states) or not choices_are_conjugate(factors):
        return
    start = int(rng.integers(LARGEST_PRIME // 2, LARGEST_PRIME))
    for _, prime in zip(range(5000), primes_below(start), strict=False):
        if (roots := stable_part(factors, prime)) is not None:
            try:
                yield _solve(Residues(prime), model, core, values, blocks, roots)
            except ZeroDivisionError:
                continue


def _rational_point(model: Model) -> dict[str, flint.fmpq]:
    field, equations = Rationals(), model.equations
    point, names = exact_point(field, model), [steady(y).name for y in equations.variables]
    if equations.closed_form is not None:
        levels = field.matrix(equations.closed_form, point)
    else:
        at_zero = point | dict.fromkeys(names, field.number(0))
        slope = field.matrix(equations.static_jacobian, at_zero)
        levels = -field.solve(slope, field.matrix(equations.static, at_zero))
    return point | dict(zip(names, levels[:, 0], strict=True))


def _blocks(model: Model, core: Core, values: dict[str, flint.fmpq]) -> list[np.ndarray]:
    equations = model.equations
    tapes = (equations.lead, equations.current, equations.lag, equations.impact)
    columns = (core.variables, core.variables, core.states, core.shocks)
    return [
        Rationals().matrix(tape, values)[list(core.equations)][:, list(own)]
        for tape, own in zip(tapes, columns, strict=True)
    ]


def _pencil(field: Field, core: Core, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`left @ x[t+1] = right @ x[t]`, with `x[t] = (s[t-1], y[t])`."""
    lead, current, lag, _ = blocks
    count, states = len(core.states), [core.variables.index(y) for y in core.states]
    left, right = field.eye(count + len(lead)), field.zeros(*[count + len(lead)] * 2)
    left[count:, count:] = lead
    right[:count, count:] = field.eye(len(lead))[states]
    right[count:] = -np.hstack([lag, current])
    return left, right


def _determinant(left: np.ndarray, right: np.ndarray) -> flint.fmpq_poly:
    """`det(right - λ left)`, by Newton's interpolation."""
    slope, constant, size = Rationals().pack(left), Rationals().pack(right), len(left)
    result, nodes = flint.fmpq_poly([]), flint.fmpq_poly([1])
    for x in range(size + 1):
        result += nodes * ((constant - slope * x).det() - result(x)) / nodes(x)
        nodes *= flint.fmpq_poly([-x, 1])
    return result


def _solve(
    field: Residues,
    model: Model,
    core: Core,
    values: dict[str, flint.fmpq],
    blocks: list[np.ndarray],
    roots: flint.nmod_poly,
) -> PreciseSolution:
    blocks = [np.frompyfunc(field.number, 1, 1)(block) for block in blocks]
    lead, current, _, shocks = blocks
    left, right = _pencil(field, core, blocks)
    count, states = len(core.states), [core.variables.index(y) for y in core.states]
    # With M = (right - σ left)⁻¹ left, a root λ is the eigenvalue 1/(λ - σ), even an infinite one.
    # The kernel of a polynomial in M covers repeated and zero roots, which eigenvectors would not.
    shift = field.number(field.prime // 3 + 12345)
    inverted = field.solve(right - left * shift, left)
    total = field.zeros(*left.shape)
    for weight in roots(flint.nmod_poly([shift, 1], field.prime)).coeffs():
        total = field.dot(total, inverted) + field.eye(len(left)) * weight
    basis = field.kernel(total)
    if basis.shape[1] != count:
        raise ZeroDivisionError("a stable and an unstable root meet modulo this prime")
    own_policy = field.solve(basis[:count].T, basis[count:].T).T
    current[:, states] += field.dot(lead, own_policy)

    equations, rows = model.equations, np.array(core.variables)[:, None]
    policy = field.zeros(len(equations.variables), len(equations.states))
    policy[rows, [equations.states.index(y) for y in core.states]] = own_policy
    impact = field.zeros(len(policy), len(model.innovations))
    impact[rows, list(core.shocks)] = -field.solve(current, shocks)
    residues = {name: field.number(value) for name, value in values.items()}
    covariance = field.matrix(model.covariance, residues)
    return PreciseSolution(field, model, residues, policy, impact, covariance)
