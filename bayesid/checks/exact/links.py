"""What a power, an exponential or a logarithm implies once all but one of its numbers are known."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from bayesid.checks.exact.structure import Link, apply
from bayesid.equivalence.fields import Field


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


def violates(field: Field, link: Link, known: Mapping[int, Any]) -> bool:
    """Whether the known values rule out every real solution of the link."""

    def is_negative(unknown: int) -> bool:
        return unknown in known and not field.is_zero(known[unknown]) and known[unknown] < 0

    if link.function in (sp.exp, sp.Pow) and is_negative(link.result):
        return True
    if (link.positive or link.function is sp.log) and is_negative(link.operands[0]):
        return True
    if any(i not in known for i in (link.result, *link.operands)):
        return False
    value = apply(field, link.function, [known[i] for i in link.operands])
    return bool(abs(value - known[link.result]) > 1e-30 * (1 + abs(value)))
