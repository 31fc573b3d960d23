"""Planting a feature in any model, by rewriting coefficients that are known to be identified.

The data fix each such coefficient, so the equivalent values of the new parameters are exactly
the solutions of the formulas.
"""

import math
from collections.abc import Callable

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft, typed

type Plant = Callable[[Draft, str, str | None], None]


def ridge(d: Draft, name: str, other: str | None) -> None:
    """One formula in two parameters, or two in three."""
    a, b, value = f"{name}_a", f"{name}_b", d.remove(name)
    size = abs(value)
    formula, solved = d.pick(
        (f"{a}*{b}", lambda x: value / x),
        (f"{a} + {size / 2:.2g}*{b}", lambda x: value - size / 2 * x),
        (f"{a}/(1 + {b})", lambda x: value * (1 + x)),
        (f"{a}*{b}^2", lambda x: value / x**2),
        (f"{a}*exp(-{b})", lambda x: value * math.exp(x)),
    )
    first = typed(solved(d.positive(b, 0.6, 1.4)))
    d.real(a, first, 0.4 * max(abs(first), size))
    d.rewritten[name] = formula
    d.label(RIDGE, a, b, design=f"ridge in {name}")
    if other and d.chance(0.6):
        # A parameter that moves only a little along the ridge learns for long before it stalls.
        c, base = f"{other}_c", d.remove(other)
        slope = typed(abs(base) * d.magnitude(0.02, 0.5))
        d.real(c, typed(base - slope * d.parameters[b].value), 0.2 + 0.2 * abs(base))
        d.rewritten[other] = f"{c} + {slope}*{b}"
        d.label(RIDGE, c, design=f"reaching {other}")


def twin(d: Draft, name: str, other: str | None) -> None:
    """A formula that takes its value twice. Sometimes the prior rules the second out."""
    a, value = f"{name}_a", d.remove(name)
    if d.chance(0.5):
        root = d.number(0.6, 1.2)
        d.rewritten[name] = f"{typed(value / root**2)}*{a}^2"
        second, wide, narrow = -root, "normal_pdf, 0.3, 0.8", "gamma_pdf, 0.9, 0.3"
    else:
        root = d.number(0.15, 0.35)
        d.rewritten[name] = f"{typed(value / (root * (1 - root)))}*{a}*(1 - {a})"
        second, wide, narrow = 1 - root, "beta_pdf, 0.45, 0.2", "beta_pdf, 0.25, 0.1, 0, 0.5"
    two_valued(d, a, (root, second), wide, narrow, f"twin in {name}")


def two_valued(
    d: Draft, name: str, roots: tuple[float, float], wide: str, narrow: str, design: str
) -> None:
    """A parameter at the first of a formula's two roots. Only the wide prior holds the second."""
    if d.chance(0.25):
        d.add(name, roots[0], narrow)
        d.label(IDENTIFIED, name, design=f"{design}, outside the prior")
    else:
        d.add(name, roots[0], wide)
        d.twin(design, **{name: roots[1]})


def weak(d: Draft, name: str, other: str | None) -> None:
    """A parameter with a small effect, and perhaps a second that can be told only through it."""
    a, value = f"{name}_a", d.remove(name)
    slope, level = d.magnitude(0.01, 0.3), d.share(a, 0.3, 0.7)
    d.rewritten[name] = f"{value} + {slope}*({a} - {level})"
    d.label(IDENTIFIED, a, design=f"weak in {name}")
    if other and d.chance(0.5):
        c, base = f"{other}_c", d.remove(other)
        d.real(c, base, 0.2 + 0.2 * abs(base))
        d.rewritten[other] = f"{c} + {typed(base / 2)}*({a} - {level})"
        d.label(IDENTIFIED, c, design=f"nearly collinear with {other}")


def dependent(d: Draft, name: str, other: str | None) -> None:
    """A parameter of an unobserved equation, whose stability ties its prior to another's.

    A shock drives it. An observable would not do: an explosive root could then cure an
    indeterminacy, as debt does in `regimes`, and bring twins.
    """
    c, hidden, root = f"{name}_w", f"w_{name}", d.number(0.6, 0.85)
    slope = typed(root / d.parameters[name].value)
    d.equations[hidden] = f"{hidden} = ({c} + {slope}*{name})*{hidden}(-1) + {d.shocks[0]}"
    d.add(c, d.number(0.02, 0.12), d.pick("uniform_pdf, , , 0, 1", "beta_pdf, 0.4, 0.2"))
    d.label(IDENTIFIED, name)
    d.label(RIDGE, c, design=f"prior tied to {name}")


PLANTS = {"ridge": ridge, "twin": twin, "weak": weak, "dependent": dependent}


def plant(d: Draft, feature: Plant) -> bool:
    """Returns whether the model had a coefficient left to plant it in."""
    names = [n for n, p in d.estimated.items() if p.rewritable and abs(p.value) >= 0.1]
    if names:
        first, second, *_ = *d.rng.permutation(names).tolist(), None
        feature(d, first, second)
    return bool(names)
