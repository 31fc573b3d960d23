"""Figures and names as users read them."""

import math
from collections.abc import Callable, Iterable
from typing import Any


def printable(text: str) -> str:
    """Without control characters, which could drive a terminal or break a table's row."""
    return "".join(c if c.isprintable() else " " for c in text)


def listed(names: Iterable[str]) -> str:
    return ", ".join(names)


def finite(number: Any) -> float | None:
    """A figure that is not finite is None once it has been saved, so treat the two alike."""
    return number if number is not None and math.isfinite(number) else None


def count(periods: float) -> str:
    """A number of periods, to the digits that mean something."""
    if periods < 1:
        return "<1"
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if 0.995 * size <= periods < 995 * size:
            return f"{float(f'{periods / size:.2g}'):g} {word}"
    return f"{float(f'{periods:.3g}'):,.0f}" if 10 <= periods < 1e6 else f"{periods:.2g}"


def percent(share: float) -> str:
    """Never rounded to none or all, which would claim more than is known."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{round(100 * share)}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figures(*numbers: float) -> list[str]:
    """Each with the digits that tell the least from the greatest, and at least two."""
    width = (max(numbers) - min(numbers)) / max(*map(abs, numbers), 1e-300)
    digits = min(max(math.ceil(0.7 - math.log10(width or 1e-3)), 2), 6)
    return [f"{float(f'{x:.{digits}g}') + 0:g}" for x in numbers]


def span(low: float | None, high: float | None) -> str:
    """A range in words. An end that is None or infinite is no end."""
    low, high = finite(low), finite(high)
    if low is None:
        return "anything" if high is None else f"anything below {high:.3g}"
    if high is None:
        return f"anything above {low:.3g}"
    digits = next((n for n in range(3, 9) if f"{low:.{n}g}" != f"{high:.{n}g}"), 3)
    return f"from {low + 0:.{digits}g} to {high + 0:.{digits}g}"


def grouped[T, K](items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """The items by their keys, each in the order of its first appearance."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
