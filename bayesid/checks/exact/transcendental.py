"""Making expressions rational, by giving each power, exponential or logarithm a symbol.

Powers are split first, so that `k^(alpha-1)` and `k^alpha` share one symbol. A relation between
symbols that goes unnoticed only enlarges the set of solutions, so no proof rests on this.

A negative base has a real power only where the exponent is a whole number. Where that can happen,
the power is `|base|^exponent` times a sign, which gets a symbol too.

A `Link` recalls what the symbol stands for, which fixes any one of its numbers from the others.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from bayesid.checks.exact.intervals import Enclosure
from bayesid.checks.exact.polynomials import Polynomial
from bayesid.equivalence.admissible import out_of_range
from bayesid.equivalence.fields import Field
from bayesid.equivalence.precise import written_point
from bayesid.model.calculus import substitute
from bayesid.model.model import Model
from bayesid.model.symbols import Shared, symbol
from bayesid.model.tape import Tape, in_order, names_in

#: Larger whole multiples of an exponent get a symbol of their own, to keep degrees low.
LARGEST_POWER = 4
#: An exponent is not multiplied out if that could give more factors than this.
_LARGEST_EXPANSION = 2000


class PowerSign:
    """The sign of `base^exponent`, as a function of both. It is 0 where the power is not real."""


class Ranges:
    """What the parameters' ranges and the point say about the base and exponent of a power."""

    def __init__(self, model: Model, levels: np.ndarray, moving: Collection[str]) -> None:
        """`levels` is the steady state, and `moving` are the parameters on the point's ridge."""
        self.model, steadies = model, model.equations.level_names
        written = written_point(model).items()
        self._held = {symbol(p): x for p, x in written if p not in model.estimated}
        self._point = {**model.point, **dict(zip(steadies, levels, strict=True))}
        self._moving = {*moving, *(steadies if moving else ())}
        self._box = {p: (np.array([x]), np.array([x])) for p, x in model.point.items()}
        self._box |= dict.fromkeys(steadies, (np.array([-np.inf]), np.array([np.inf])))
        for name in model.estimated:
            low, high = (
                end + 1e-12 * inward * bool(math.isfinite(end) and out_of_range(model, {name: end}))
                for end, inward in zip(model.support(name), (1, -1), strict=True)
            )
            self._box[name] = np.array([low]), np.array([high])

    def held_value(self, expression: sp.Expr) -> sp.Expr:
        """The expression with the calibrated parameters put in."""
        return substitute([expression], self._held)[0]

    def may_be_whole(self, exponent: sp.Expr) -> bool:
        """Whether it is a whole number at the point, or can become one along the ridge."""
        tape = Tape([exponent])
        if abs((value := float(tape(self._point)[0])) - np.round(value)) < 1e-9:
            return True
        bounds = Enclosure(tape, self._box, 1)
        return bool(self._moving & {*tape.inputs} and np.floor(bounds.high) >= bounds.low)

    def may_be_negative(self, base: sp.Expr) -> bool:
        return bool(Enclosure(Tape([base]), self._box, 1).low < -1e-300)


@dataclass(frozen=True)
class Atom:
    """`function(*operands)`, with rational operands. A power is `|base| ** exponent`."""

    symbol: sp.Dummy
    function: type
    operands: tuple[sp.Expr, ...]


class Atoms:
    """The atoms met so far, each after those that it is made of."""

    def __init__(self, held: Mapping[sp.Symbol, sp.Rational], ranges: Ranges) -> None:
        self.held, self._ranges = held, ranges
        self.found: dict[tuple, Atom] = {}
        #: Bases of fractional powers, which the model needs to be positive.
        self.positive: set[sp.Expr] = set()
        self._done: dict[sp.Expr, sp.Expr] = {}

    def rational(self, node: sp.Expr) -> sp.Expr:
        if node not in self._done:
            self._done[node] = self._rational(node)
        return self._done[node]

    def _rational(self, node: sp.Expr) -> sp.Expr:
        if node is sp.E:
            return self._exponential(sp.S.One)
        if node is sp.pi:
            return 4 * self._atom(sp.atan, sp.S.One)
        if isinstance(node, Shared):
            # A chain of long parts gets a symbol for each, since its degree doubles with each.
            value = self.rational(node.value)
            return self._atom(Shared, value) if node.value.has(Shared) else value
        if not node.args:
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self.rational, node.args))
        if node.is_Pow:
            return self._power(*node.args)
        if node.func is sp.exp:
            return self._exponential(node.args[0])
        argument = self.rational(node.args[0])
        value = self._value(argument)
        if value is not None and node.func(value).is_Rational:
            return node.func(value)
        return self._atom(node.func, argument)

    def _value(self, expression: sp.Expr) -> sp.Rational | None:
        """The value of a rational expression that depends on held parameters alone."""
        if all(symbol(name) in self.held for name in names_in([expression])):
            return substitute([expression], self.held)[0]
        return None

    def _atom(self, function: type, *operands: sp.Expr) -> sp.Dummy:
        key = (function, *operands)
        if key not in self.found:
            self.found[key] = Atom(sp.Dummy(f"#{len(self.found)}"), function, operands)
        return self.found[key].symbol

    def _terms(self, exponent: sp.Expr) -> list[tuple[int, sp.Expr]]:
        """The exponent as a sum of whole multiples of terms."""
        terms, whole = [], self.rational(exponent)
        is_short = _expanded_size(whole) <= _LARGEST_EXPANSION
        for term in sp.Add.make_args(sp.expand_mul(whole) if is_short else whole):
            weight, rest = term.as_coeff_Mul()
            if weight.is_Integer and abs(weight) <= LARGEST_POWER:
                terms.append((int(weight), rest))
            else:
                terms.append((int(sp.sign(weight)), abs(weight) * rest))
        return [(weight, term) for weight, term in terms if weight and self._value(term) != 0]

    def _exponential(self, exponent: sp.Expr) -> sp.Expr:
        return sp.Mul(*(self._atom(sp.exp, term) ** n for n, term in self._terms(exponent)))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        whole, value = self.rational(base), self._value(self.rational(exponent))
        if value is not None and value.is_Integer:
            return whole**value
        if exponent.is_Rational:
            # Rounding up would divide by the base, and lose the solutions at which it is zero.
            terms = [(int(sp.floor(exponent)), sp.S.One), *self._terms(sp.frac(exponent))]
        else:
            terms = self._terms(exponent)
        size = sp.Mul(*(self._simple_power(base, term) ** n for n, term in terms))
        ranges = self._ranges
        if whole in self.positive or not (
            ranges.may_be_whole(exponent) and ranges.may_be_negative(base)
        ):
            self.positive.add(whole)
            return size
        # The whole terms have kept their signs.
        rest = [n * x for n, x in terms if not (self._value(x) or sp.S.Half).is_Integer]
        return size * self._atom(PowerSign, whole, sp.Add(*rest))

    def _simple_power(self, base: sp.Expr, term: sp.Expr) -> sp.Expr:
        value = self._value(term)
        if value is not None and value.is_Integer:
            return self.rational(base) ** value
        factors = []
        for factor in sp.Mul.make_args(base):
            root, power = factor.as_base_exp()
            if root is sp.E:
                factors.append(self._exponential(power * term))
            elif self._value(self.rational(root)) not in (1, -1):
                for n, part in self._terms(power * term):
                    factors.append(self._atom(sp.Pow, self.rational(root), part) ** n)
        return sp.Mul(*factors)


def _expanded_size(expression: sp.Expr) -> float:
    """A bound on the leaves that it has once its products are multiplied out."""
    terms, leaves = dict[sp.Expr, float](), dict[sp.Expr, float]()
    for node in in_order([expression]):
        counts = [terms[part] for part in node.args]
        terms[node] = sum(counts) if node.is_Add else math.prod(counts) if node.is_Mul else 1.0
        copies = [terms[node] / count if node.is_Mul else 1.0 for count in counts]
        leaves[node] = sum(n * leaves[x] for n, x in zip(copies, node.args, strict=True)) or 1.0
    return leaves[expression]


@dataclass(frozen=True)
class Link:
    """`result = function(*operands)` among unknowns, which no polynomial can state."""

    result: int
    function: type
    operands: tuple[int, ...]
    #: Whether a power's base must be positive.
    positive: bool


def apply(field: Field, function: type, operands: list[Any]) -> Any:
    if function is sp.Pow:
        return field.tidy(field.power(abs(operands[0]), operands[1]))
    if function is PowerSign:
        base, whole = operands[0], round(float(operands[1]))
        if field.is_zero(base) or base > 0:
            return field.number(1)
        return field.number((1 - 2 * (whole % 2)) * field.is_zero(operands[1] - whole))
    if function is Shared:
        return operands[0]
    return field.tidy(field.function(function, operands[0]))


def implied(field: Field, link: Link, known: Mapping[int, Any]) -> tuple[int, list[Any]]:
    """An unknown, and all the real values that it can take. No values where nothing follows."""
    open_ones = [i for i in (link.result, *link.operands) if i not in known]
    if len(open_ones) != 1 or violates(field, link, known):
        return link.result, []
    unknown, values = open_ones[0], []
    if unknown == link.result:
        values = [apply(field, link.function, [known[i] for i in link.operands])]
    elif link.function is sp.exp:
        values = [known[link.result].log()]
    elif link.function is sp.log:
        values = [known[link.result].exp()]
    elif link.function is sp.Pow and not field.is_zero(known[link.result]):
        base, exponent = link.operands
        if unknown == base and not field.is_zero(known[exponent]):
            size = field.power(known[link.result], 1 / known[exponent])
            values = [size] if link.positive else [size, -size]
        elif unknown == exponent and not field.is_zero(abs(known[base]) - 1):
            values = [known[link.result].log() / abs(known[base]).log()]
    return unknown, [field.tidy(x) for x in values] if all(x.is_finite() for x in values) else []


def fixed_by_logarithms(
    field: Field, links: Sequence[Link], polynomials: Sequence[Polynomial], known: Mapping[int, Any]
) -> set[int]:
    """The unknowns that are fixed by the conditions that are linear in values and in logarithms.

    These are the links, the linear polynomials, and those of two terms that cannot be zero. They
    are stated for the changes from the point, which solves them, so they have no constants. This
    finds `z` from `exp(z) / exp(0.35 z)`, which polynomials in two atoms cannot.
    """
    positive = {x.result for x in links if x.function is sp.exp}
    positive |= {x.operands[0] for x in links if x.function is sp.log}
    nonzero, count = positive | {i for i, x in known.items() if not field.is_zero(x)}, 0
    pairs = [list(p.terms) for p in polynomials if len(p.terms) == 2]
    powers = [x for x in links if x.function is sp.Pow and x.operands[1] in nonzero & known.keys()]
    while count < len(nonzero):
        count = len(nonzero)
        for first, second in [*pairs, *([(x.result,), x.operands[:1]] for x in powers)]:
            if nonzero.issuperset(first) or nonzero.issuperset(second):
                nonzero |= {*first, *second}
    powers = [x for x in powers if x.result in nonzero]
    positive |= {i for x in powers for i in (x.result, *x.operands[: x.positive])}

    # A term is a weight, an unknown, and whether it stands for the logarithm of its size.
    rows: list[list[tuple[Any, int, bool]]] = [
        [(weight, monomial[0], False) for monomial, weight in p.terms.items() if monomial]
        for p in polynomials
        if len(p.leading) == 1
    ]
    for first, second in (pair for pair in pairs if nonzero.issuperset(pair[0])):
        rows.append([(1, i, True) for i in first] + [(-1, i, True) for i in second])
    rows += [[(-1, x.result, True), (known[x.operands[1]], x.operands[0], True)] for x in powers]
    for link in (x for x in links if x.function in (sp.exp, sp.log)):
        is_exp = link.function is sp.exp
        rows.append([(-1, link.result, is_exp), (1, link.operands[0], not is_exp)])
    columns = sorted({term[1:] for row in rows for term in row if term[1] not in known})
    table = field.zeros(len(rows), len(columns))
    for number, row in enumerate(rows):
        for weight, i, is_log in (term for term in row if term[1] not in known):
            table[number, columns.index((i, is_log))] += weight
    alone = (
        columns[pivot]
        for row, pivot in zip(*field.echelon(table), strict=True)
        if all(map(field.is_zero, row[pivot + 1 :]))
    )
    return {i for i, is_log in alone if i in positive or not is_log}


def violates(field: Field, link: Link, known: Mapping[int, Any]) -> bool:
    """Whether the known values rule out every real solution of the link."""

    def is_negative(unknown: int) -> bool:
        return unknown in known and not field.is_zero(known[unknown]) and known[unknown] < 0

    if link.function in (sp.exp, sp.Pow) and is_negative(link.result):
        return True
    if (link.positive or link.function is sp.log) and is_negative(link.operands[0]):
        return True
    base = link.operands[0]
    if link.function is PowerSign and is_negative(link.result) and known.get(base, 0) > 0:
        return True
    if any(i not in known for i in (link.result, *link.operands)):
        return False
    value = apply(field, link.function, [known[i] for i in link.operands])
    return bool(abs(value - known[link.result]) > 1e-30 * (1 + abs(value)))
