"""When a choice of roots modulo a prime stands for the stable roots.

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

#: How many primes to try for a certificate. Each needed pattern has a fixed share of all primes.
PRIMES_TRIED = 3000


@dataclass(frozen=True)
class Factor:
    polynomial: flint.fmpq_poly
    multiplicity: int
    #: How many of its roots are stable.
    stable: int
    #: c, where each stable root λ has the unstable partner c/λ.
    pairing: flint.fmpq | None

    @property
    def is_split(self) -> bool:
        return 0 < self.stable < self.polynomial.degree()


def factors_of(characteristic: flint.fmpq_poly, radius: float) -> list[Factor]:
    factors = []
    for part, multiplicity in characteristic.factor()[1]:
        polynomial = flint.fmpq_poly(part) / part.leading_coefficient()
        roots = [complex(root) for root, _ in polynomial.complex_roots()]
        stable = [root for root in roots if abs(root) < radius]
        pairing = _pairing(polynomial, stable, radius) if 2 * len(stable) == len(roots) else None
        factors.append(Factor(polynomial, multiplicity, len(stable), pairing))
    return factors


def choices_are_conjugate(factors: Sequence[Factor]) -> bool:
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


def stable_part(factors: Sequence[Factor], prime: int) -> flint.nmod_poly | None:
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
