"""The exact solution of a model with rational coefficients, modulo a prime.

Factor `det(Γ₊ λ² + Γ₀ λ + Γ₋)` over the rationals, and take a prime at which each factor has a part
of as high a degree as it has stable roots. That part's invariant subspace gives the solution.

The solution is a function of the polynomial whose roots are the stable ones. An irreducible
factor with roots on both sides of the unit circle has no rational such part, so one is taken
modulo a prime. That is an image of the true one when the Galois group maps any choice to any
other, for all such factors at once. By Dedekind's theorem the degrees of the factors modulo a
prime are the cycles of an element of the group, which gives two certificates:

- the group is primitive and swaps two roots while fixing every other factor's roots, so it
  permutes this factor's roots freely;
- the roots come in pairs λ, c/λ with one stable in each, and the group swaps one pair while fixing
  the rest, so it swaps each pair freely.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import numpy as np

from bayesid.checks.exact.regimes import Core
from bayesid.equivalence.fields import Field, Rationals, Residues
from bayesid.equivalence.precise import PreciseSolution, exact_point
from bayesid.model.model import Model
from bayesid.model.symbols import steady

#: Singular's fast arithmetic and its factoriser take primes below this.
LARGEST_PRIME = 2**29
#: How many primes to try for a certificate. Each needed pattern has a fixed share of all primes.
PRIMES_TRIED = 3000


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


@dataclass(frozen=True)
class RootFactor:
    polynomial: flint.fmpq_poly
    multiplicity: int
    #: How many of its roots are stable.
    stable: int
    #: c, where each stable root λ has the unstable partner c/λ.
    pairing: flint.fmpq | None

    @property
    def is_split(self) -> bool:
        return 0 < self.stable < self.polynomial.degree()


def factors_of(characteristic: flint.fmpq_poly, radius: float) -> list[RootFactor]:
    factors = []
    for part, multiplicity in characteristic.factor()[1]:
        polynomial = flint.fmpq_poly(part) / part.leading_coefficient()
        roots = [complex(root) for root, _ in polynomial.complex_roots()]
        stable = [root for root in roots if abs(root) < radius]
        pairing = _pairing(polynomial, stable, radius) if 2 * len(stable) == len(roots) else None
        factors.append(RootFactor(polynomial, multiplicity, len(stable), pairing))
    return factors


def choices_are_conjugate(factors: Sequence[RootFactor]) -> bool:
    split = [factor for factor in factors if factor.is_split]
    degrees = [factor.polynomial.degree() for factor in split]
    if len(split) == 1 and split[0].stable in (1, degrees[0] - 1):
        return True
    swaps = [False] * len(split)
    primitive = [
        factor.pairing is not None or bool(flint.fmpz(n).is_prime())
        for factor, n in zip(split, degrees, strict=True)
    ]
    for prime in itertools.islice(primes_below(2**20), PRIMES_TRIED):
        if all(swaps) and all(primitive):
            return True
        pieces = [_pieces(factor.polynomial, prime) for factor in split]
        if not all(pieces):
            continue
        cycles = [[piece.degree() for piece in own] for own in pieces]
        even = [length for own in cycles for length in own if length % 2 == 0]
        for i, (own, n) in enumerate(zip(cycles, degrees, strict=True)):
            swaps[i] |= even == [2] and 2 in own
            primitive[i] |= n - 1 in own or any(2 * k > n and flint.fmpz(k).is_prime() for k in own)
    return False


def stable_part(factors: Sequence[RootFactor], prime: int) -> flint.nmod_poly | None:
    """The polynomial of the stable roots modulo the prime, if the factors split suitably."""
    product = flint.nmod_poly([1], prime)
    for factor in factors:
        if not (pieces := _pieces(factor.polynomial, prime)):
            return None
        part = flint.nmod_poly([1], prime)
        for piece in sorted(pieces, key=lambda piece: -piece.degree()):
            if (part * piece).degree() <= factor.stable and _unpaired(part * piece, factor.pairing):
                part *= piece
        if part.degree() != factor.stable:
            return None
        product *= part**factor.multiplicity
    return product


def primes_below(start: int) -> Iterator[int]:
    return (n for n in range(start - 1, 2, -1) if flint.fmpz(n).is_prime())


def _pieces(polynomial: flint.fmpq_poly, prime: int) -> list[flint.nmod_poly]:
    """The irreducible factors modulo the prime. None where the prime is a bad one."""
    if polynomial.denom() % prime == 0:
        return []
    pieces = flint.nmod_poly(polynomial.numer(), prime).factor()[1]
    return [piece for piece, _ in pieces] if all(power == 1 for _, power in pieces) else []


def _unpaired(part: flint.nmod_poly, pairing: flint.fmpq | None) -> bool:
    if pairing is None:
        return True
    c = flint.nmod(1, part.modulus()) * pairing
    mirrored = [weight * c**k for k, weight in enumerate(part.coeffs())][::-1]
    return part.gcd(flint.nmod_poly(mirrored, part.modulus())).degree() == 0


def _pairing(
    polynomial: flint.fmpq_poly, stable: list[complex], radius: float
) -> flint.fmpq | None:
    weights, half = polynomial.coeffs(), len(stable)
    top, bottom = abs(weights[0].p).root(half), weights[0].q.root(half)
    for c in (flint.fmpq(top, bottom), flint.fmpq(-top, bottom)):
        mirrors = all(weights[half - k] == weights[half + k] * c**k for k in range(1, half + 1))
        if mirrors and all(abs(float(c) / root) > radius for root in stable):
            return c
    return None
