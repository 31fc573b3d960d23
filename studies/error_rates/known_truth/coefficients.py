"""Transcendental and kinked coefficients, and far twins: plants, as in `plants`.

Each writes an identified coefficient as a formula whose roots are known.
"""

import math

from scipy.special import lambertw

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, UNIT_INTERVAL, Draft, typed
from studies.error_rates.known_truth.plants import two_valued


def _scaled(d: Draft, name: str, formula: str, at_point: float) -> None:
    """Make the coefficient a multiple of the formula, of about the value that it had."""
    d.rewritten[name] = f"{typed(d.remove(name) / at_point)}*{formula}"


def _other_root(x: float) -> float:
    """For x below 1, the only other solution of y exp(-y) = x exp(-x)."""
    return float(-lambertw(-x * math.exp(-x), -1).real)


def hump(d: Draft, name: str, other: str | None) -> None:
    """The functions x exp(-x) and -x log x rise and then fall, so they take each value twice."""
    a = f"{name}_a"
    if d.chance(0.5):
        x = d.number(0.2, 0.6)
        _scaled(d, name, f"{a}*exp(-{a})", x * math.exp(-x))
        roots, priors = (x, _other_root(x)), ("gamma_pdf, 0.6, 0.4", UNIT_INTERVAL)
    else:
        x = d.number(0.55, 0.8)
        _scaled(d, name, f"{a}*log({a})", x * math.log(x))
        roots = x, math.exp(-_other_root(-math.log(x)))
        priors = "beta_pdf, 0.6, 0.2", "beta_pdf, 0.7, 0.1, 0.4, 1"
    two_valued(d, a, roots, *priors, f"hump in {name}")


def periodic(d: Draft, name: str, other: str | None) -> None:
    """Between 0 and 6.2, a sine or a cosine takes each positive value twice."""
    a, x = f"{name}_a", d.number(0.5, 1.1)
    function, second = d.pick((math.sin, math.pi - x), (math.cos, 2 * math.pi - x))
    _scaled(d, name, f"{function.__name__}({a})", function(x))
    priors = "uniform_pdf, , , 0, 6.2", "uniform_pdf, , , 0, 1.5"
    two_valued(d, a, (x, second), *priors, f"angle in {name}")


def monotone(d: Draft, name: str, other: str | None) -> None:
    """A strictly increasing function takes each value once."""
    a = f"{name}_a"
    x = d.real(a, d.number(0.4, 1.2), 0.5)
    formula, value = d.pick(
        (f"normcdf({a})", (1 + math.erf(x / math.sqrt(2))) / 2),
        (f"atan({a})", math.atan(x)),
        (f"({a} + exp({a}))", x + math.exp(x)),
        (f"1/(1 + exp(-{a}))", 1 / (1 + math.exp(-x))),
    )
    _scaled(d, name, formula, value)
    d.label(IDENTIFIED, a, design=f"monotone in {name}")


def irrational(d: Draft, name: str, other: str | None) -> None:
    """Both formulas are symmetric about 1/√2, so rounding either constant loses the twin."""
    a, x, root = f"{name}_a", d.number(0.15, 0.4), math.sqrt(2)
    _scaled(d, name, f"({a} - 1/sqrt(2))^2", (x - 1 / root) ** 2)
    if other:
        _scaled(d, other, f"{a}*(sqrt(2) - {a})", x * (root - x))
    priors = "gamma_pdf, 0.4, 0.25", "beta_pdf, 0.3, 0.1, 0, 0.7"
    two_valued(d, a, (x, root - x), *priors, f"irrational constant in {name}")


def absolute_value(d: Draft, name: str, other: str | None) -> None:
    """|a - c| is the same on both sides of c, and zero only at c."""
    a, c, gap = f"{name}_a", d.number(0.4, 0.6), d.number(0.1, 0.3)
    if d.chance(0.25):
        d.rewritten[name] = f"{d.remove(name)} - 0.2*abs({a} - {c})"
        d.real(a, c, 0.2)
        d.label(IDENTIFIED, a, design=f"at the corner of an absolute value in {name}")
        d.is_regular = False
        return
    x = round(c + gap, 3)
    _scaled(d, name, f"abs({a} - {c})", gap)
    priors = "beta_pdf, 0.6, 0.2", f"uniform_pdf, , , {c}, 1"
    two_valued(d, a, (x, 2 * c - x), *priors, f"absolute value in {name}")


def floor(d: Draft, name: str, other: str | None) -> None:
    """max(a, c) is level up to c, so at c the ridge leaves on one side."""
    a, c = f"{name}_a", d.number(0.4, 0.6)
    step, where = d.pick((-0.2, "below"), (0, "at"), (0.2, "above"), (0.002, "just above"))
    x = d.real(a, round(c + step, 3), 0.2)
    _scaled(d, name, f"max({a}, {c})", max(x, c))
    d.label(IDENTIFIED if step > 0 else RIDGE, a, design=f"{where} a floor in {name}")
    d.is_regular &= step != 0


def smaller_of_two(d: Draft, name: str, other: str | None) -> None:
    """The larger is free. The smaller is fixed nearby, but the two can trade places."""
    a, b = f"{name}_a", f"{name}_b"
    low, high = d.share(a, 0.3, 0.5), d.share(b, 0.6, 0.8)
    _scaled(d, name, f"min({a}, {b})", low)
    d.label(RIDGE, b)
    d.twin(f"smaller of two in {name}", **{a: high, b: low})


def in_wide_bounds(d: Draft, name: str, other: str | None) -> None:
    """A hump whose far side is up to thousands of times the point."""
    a, x, reach = f"{name}_a", d.number(0.4, 0.9), d.magnitude(10, 1000)
    formula, value, second = d.pick(
        (f"{a}*exp(-{a}/{reach})", x * math.exp(-x / reach), reach * _other_root(x / reach)),
        (f"{a}*(1 - {a}/{reach})", x * (1 - x / reach), reach - x),
    )
    _scaled(d, name, formula, value)
    priors = (f"uniform_pdf, , , 0, {typed(second * share)}" for share in (1.5, 0.9))
    two_valued(d, a, (x, second), *priors, f"twin at {second:.3g} in {name}")


def in_the_tail(d: Draft, name: str, other: str | None) -> None:
    """The sum a + c/a is the same at a and c/a, which is far in one of the prior's tails."""
    a, x = f"{name}_a", d.number(0.6, 1.4)
    c = d.magnitude(*d.pick((1e-4, 0.05), (8, 300)))
    _scaled(d, name, f"({a} + {c}/{a})", x + c / x)
    priors = "gamma_pdf, 1, 0.3", "beta_pdf, 1, 0.3, 0.2, 2"
    two_valued(d, a, (x, c / x), *priors, f"twin at {c / x:.3g} in {name}")


def on_the_edge(d: Draft, name: str, other: str | None) -> None:
    """The second root of a(c - a) is a uniform prior's bound, which binary holds exactly."""
    a, x, edge = f"{name}_a", d.pick(0.25, 0.5, 0.75), d.pick(2, 5, 40)
    _scaled(d, name, f"{a}*({x + edge} - {a})", x * edge)
    priors = f"uniform_pdf, , , 0, {edge}", f"uniform_pdf, , , 0, {edge - 0.01}"
    two_valued(d, a, (x, edge), *priors, f"twin on the bound in {name}")


def near_miss(d: Draft, name: str, other: str | None) -> None:
    """The first formula allows a and 1 - a. The second differs there by ε(1 - 2a)."""
    if not other:
        in_the_tail(d, name, other)
        return
    a, top = f"{name}_a", round(1 + d.magnitude(1e-4, 1e-2), 6)
    x = d.share(a, 0.15, 0.35)
    _scaled(d, name, f"{a}*(1 - {a})", x * (1 - x))
    _scaled(d, other, f"{a}*({top} - {a})", x * (top - x))
    d.label(IDENTIFIED, a, design=f"nearly a twin in {name}")


def faint_ridge(d: Draft, name: str, other: str | None) -> None:
    """One formula in two parameters, of which the first moves very little."""
    a, b = f"{name}_a", f"{name}_b"
    d.real(a, value := d.remove(name), 0.4 * abs(value))
    d.positive(b, 1, 3)
    d.rewritten[name] = f"{a}/(1 + {b}/{d.magnitude(1e3, 1e6):.0f})"
    d.label(RIDGE, a, b, design=f"faint ridge in {name}")


TRANSCENDENTAL = (hump, periodic, monotone, irrational)
KINKED = (absolute_value, floor, floor, smaller_of_two)
FAR = (in_wide_bounds, in_wide_bounds, in_the_tail, on_the_edge, near_miss, faint_ridge)
