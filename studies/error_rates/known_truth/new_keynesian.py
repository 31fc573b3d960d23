"""New Keynesian models. Each docstring is the argument for the truth that the function states."""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft

_DEMAND = "x = x(+1) - (r - pi(+1))/tau"


def phillips_curve(d: Draft, wanted: str) -> None:
    """The solution is π = κ x / (1 - βρ) + u, so β and κ show only in that ratio."""
    d.start("Phillips curve", "x pi", x="x = rho*x(-1) + e", pi="pi = beta*pi(+1) + kappa*x + u")
    d.share("rho", 0.5, 0.9)
    d.add("beta", d.number(0.85, 0.99), "beta_pdf, 0.88, 0.06")
    d.positive("kappa", 0.1, 0.5)
    d.sizes("e", "u")
    if wanted == "ridge":
        d.label(RIDGE, "beta", "kappa", design="discount factor free")
    else:
        d.hold("beta")


def hybrid_phillips_curve(d: Draft, wanted: str) -> None:
    """π = λ π(-1) + κ x / (1 - f(λ + ρ)) + u / (1 - fλ), where back = λ(1 - fλ) and f is `ahead`.

    Each f gives one value of the other three. Determinacy needs back + ahead < 1.
    """
    d.start(
        "hybrid Phillips curve",
        "x pi",
        x="x = rho*x(-1) + e",
        pi="pi = back*pi(-1) + ahead*pi(+1) + kappa*x + u",
    )
    d.share("rho", 0.5, 0.9)
    d.share("back", 0.25, 0.45)
    d.share("ahead", 0.3, 0.5)
    d.positive("kappa", 0.1, 0.5)
    d.sizes("e", "u")
    if wanted == "ridge":
        d.label(RIDGE, "back", "ahead", "kappa", "stderr_u", design="both weights free")
    else:
        d.hold("ahead")


def fisher_equation(d: Draft, wanted: str) -> None:
    """π = mu - v / (φ - ρ) is AR(1), so φ and the shock's size show only in their ratio."""
    d.start(
        "Fisher equation",
        "obs",
        v="v = rho*v(-1) + e",
        r="r = phi*pi + v",
        pi="r = pi(+1)",
        obs="obs = mu + pi",
    )
    d.share("rho", 0.3, 0.9)
    d.real("mu", d.number(0.3, 1), 0.25)
    d.positive("phi", 1.3, 2.2)
    d.sizes("e")
    if wanted == "ridge":
        d.label(RIDGE, "phi", "stderr_e", design="rule and shock size both free")
    else:
        d.hold("stderr_e")
        d.label(IDENTIFIED, "phi")


def three_shocks(d: Draft, wanted: str) -> None:
    """The observables are a VAR(1) with an eigenvector for each shock.

    The policy shock's gives κ and τ. The other two give the rule, and only the demand shock's
    satisfies the Phillips curve, so they cannot be swapped.
    """
    d.start(
        "three shocks",
        "x pi r",
        g="g = rhog*g(-1) + eg",
        u="u = rhou*u(-1) + eu",
        x=f"{_DEMAND} + g",
        pi="pi = 0.99*pi(+1) + kappa*x + u",
        r="r = phi*pi + gap*x + er",
    )
    d.share("rhog", 0.7, 0.9)
    d.share("rhou", 0.3, 0.6)
    _slopes(d)
    d.positive("gap", 0.1, 0.6)
    d.sizes("eg", "eu", "er", low=0.2, high=0.6)


def hidden_output(d: Draft, wanted: str) -> None:
    """The eigenvectors give ρ, φ, κ/τ, the policy shock's size, and κ times the other's."""
    d.start(
        "output unobserved",
        "pi r",
        g="g = rho*g(-1) + eg",
        x=f"{_DEMAND} + g",
        pi="pi = 0.99*pi(+1) + kappa*x",
        r="r = phi*pi + er",
    )
    d.share("rho", 0.6, 0.9)
    _slopes(d)
    d.sizes("eg", "er", low=0.2, high=0.6)
    if wanted == "ridge":
        d.label(RIDGE, "kappa", "tau", "stderr_eg", design="both slopes free")
    else:
        d.hold("tau")


def forecast_rule(d: Draft, wanted: str) -> None:
    """With white-noise shocks every forecast is zero, and the system is recursive.

    φ is absent from the likelihood, but determinacy needs 1 < φ < 1 + 2τ(1 + β)/κ.
    """
    d.start(
        "forecast-based rule",
        "x pi r",
        x=f"{_DEMAND} + ed",
        pi="pi = 0.99*pi(+1) + kappa*x + es",
        r="r = phi*pi(+1) + er",
    )
    d.positive("kappa", 0.9, 1.5)
    d.positive("tau", 0.4, 0.7)
    d.add("phi", d.number(1.2, 1.8), "uniform_pdf, , , 1, 6")
    d.sizes("ed", "es", "er")
    if wanted == "dependent":
        d.label(RIDGE, "phi", design="response bounded by determinacy")
        d.label(IDENTIFIED, "kappa", "tau")
    else:
        d.hold("phi")


def smoothed_rule(d: Draft, wanted: str) -> None:
    """An and Schorfheide's model. With τ known, the private equations give κ and the shocks.

    The rule's residual must be orthogonal to R(-1) and z: two linear equations in its three
    coefficients.
    """
    d.start(
        "smoothed rule",
        "r x pi",
        z="z = rhoz*z(-1) + ez",
        g="g = rhog*g(-1) + eg",
        x="x = x(+1) + g - g(+1) - (r - pi(+1) - z(+1))/tau",
        pi="pi = 0.99*pi(+1) + kappa*(x - g)",
        r="r = smooth*r(-1) + (1 - smooth)*(phi*pi + gap*(x - g)) + er",
    )
    d.share("rhoz", 0.8, 0.92)
    d.share("rhog", 0.6, 0.78)
    d.share("smooth", 0.5, 0.8)
    _slopes(d)
    d.hold("tau")
    d.positive("gap", 0.1, 0.6)
    d.sizes("ez", "eg", "er", low=0.2, high=0.6)
    if wanted == "ridge":
        d.label(RIDGE, "smooth", "phi", "gap", "stderr_er", design="whole rule free")
    else:
        d.hold("gap")


def _slopes(d: Draft) -> None:
    d.positive("kappa", 0.15, 0.6)
    d.positive("tau", 1, 2.5)
    d.positive("phi", 1.3, 2.2)


MODELS = (
    phillips_curve,
    hybrid_phillips_curve,
    fisher_equation,
    three_shocks,
    hidden_output,
    forecast_rule,
    smoothed_rule,
)
