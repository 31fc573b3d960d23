"""Figures and names as users read them."""

import math
from collections.abc import Iterable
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
