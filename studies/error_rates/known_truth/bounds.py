"""Points on a bound, shocks switched off and coincidences. Each docstring argues the truth.

A uniform prior holds its ends. A gamma or inverse gamma prior keeps a shock's size above zero.
"""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, UNIT_INTERVAL, Draft

_SIZE_FROM_ZERO = "uniform_pdf, , , 0, 3"
_COMPONENTS = {"x1": "x1 = rho1*x1(-1) + e1", "x2": "x2 = rho2*x2(-1) + e2", "y": "y = x1 + x2"}


def silent_component(d: Draft, wanted: str) -> None:
    """The data are an AR(1), so each component is silent or has that root.

    The silent one's root is free. If it may equal the other's, the two can share the variance.
    If the first may be silent too, they can trade places.
    """
    d.start("a silent component", "y", **_COMPONENTS)
    slow, fast = d.share("rho1", 0.7, 0.92), d.share("rho2", 0.15, 0.45)
    d.sizes("e1")
    d.add("stderr_e2", 0.0, _SIZE_FROM_ZERO)
    size, d.is_regular = d.value("stderr_e1"), False
    if wanted == "none":
        d.add("rho2", fast, "beta_pdf, 0.3, 0.12, 0, 0.6")
    d.protect()
    d.label(RIDGE, "rho2")
    if wanted == "twin":
        d.add("stderr_e1", size, _SIZE_FROM_ZERO)
        d.twin("either may be silent", rho1=fast, rho2=slow, stderr_e1=0.0, stderr_e2=size)
    elif wanted == "ridge":
        d.twin("it may share the root", rho2=slow, stderr_e1=0.6 * size, stderr_e2=0.8 * size)


def no_noise(d: Draft, wanted: str) -> None:
    """γ(1) and γ(2) give the signal's root and variance, and γ(0) then says that u is zero."""
    d.start("noise switched off", "y", x="x = rho*x(-1) + e", y="y = mu + x + u")
    d.share("rho", 0.5, 0.9)
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    d.add("stderr_u", 0.0, _SIZE_FROM_ZERO)
    d.label(IDENTIFIED, "stderr_u")
    d.is_regular = False


def no_persistence(d: Draft, wanted: str) -> None:
    """γ(1) is ρ times the signal's positive variance, so ρ is zero. Noise then hides the signal."""
    d.start("persistence at zero", "y", x="x = rho*x(-1) + e", y="y = mu + x + u")
    d.add("rho", 0.0, UNIT_INTERVAL)
    d.label(IDENTIFIED, "rho")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e", "u", low=0.5)
    if wanted == "ridge":
        d.label(RIDGE, "stderr_e", "stderr_u", design="both sizes free")
    else:
        d.hold("stderr_u")


def corner(d: Draft, wanted: str) -> None:
    """A regression gives a + b or a - b, which is zero, and neither may be negative.

    So the sum leaves both at zero, and the difference has a ridge that starts at the point.
    """
    sign = "+" if wanted == "none" else "-"
    d.start(
        f"corner of a {sign} b", "x y", x="x = rho*x(-1) + e", y=f"y = (0.5 + a {sign} b)*x + u"
    )
    d.share("rho", 0.3, 0.9)
    d.sizes("e", "u")
    for name in "ab":
        d.add(name, 0.0, UNIT_INTERVAL)
    d.label(IDENTIFIED if sign == "+" else RIDGE, "a", "b")
    d.is_regular = sign == "-"


def perfect_correlation(d: Draft, wanted: str) -> None:
    """Each series is an AR(1) of its own, and their residuals give the correlation."""
    d.start("perfect correlation", "x y", x="x = rho*x(-1) + e", y="y = phi*y(-1) + u")
    d.share("rho", 0.6, 0.9)
    d.share("phi", 0.2, 0.5)
    d.sizes("e", "u")
    d.add("corr_e_u", float(d.sign()), "uniform_pdf, , , -1, 1")
    d.label(IDENTIFIED, "corr_e_u")


def equal_roots(d: Draft, wanted: str) -> None:
    """The data are an AR(1) and neither component may be silent, so both have that root."""
    d.start("equal roots", "y", **_COMPONENTS)
    root = d.pick(0.5, 0.8, 0.9)
    for name in ("rho1", "rho2"):
        d.add(name, root, "beta_pdf, 0.7, 0.15")
    d.sizes("e1", "e2")
    d.label(IDENTIFIED, "rho1", "rho2")
    d.label(RIDGE, "stderr_e1", "stderr_e2")
    d.is_regular = False


def unit_moving_average(d: Draft, wanted: str) -> None:
    """At θ = ±1 the MA(1) is its own twin."""
    d.start("moving-average root on the bound", "y", y="y = mu + e + theta*e(-1)")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    d.add("theta", float(d.sign()), "uniform_pdf, , , -1, 1")
    d.label(IDENTIFIED, "theta")
    d.is_regular = False


MODELS = (
    *[silent_component] * 3,
    no_noise,
    no_persistence,
    corner,
    perfect_correlation,
    equal_roots,
    unit_moving_average,
)
