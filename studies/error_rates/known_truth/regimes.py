"""Models whose priors hold two determinate regimes. Each docstring argues the truth.

In the first two, inflation follows E π' = απ + v and debt b = g b(-1) - π + w. The solution is
unique in the monetary regime, α > 1 > g, and in the fiscal regime, α < 1 < g.
"""

import math

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft


def inflation_alone(d: Draft, wanted: str) -> None:
    """With v an AR(1) of known size σ and no w, the monetary regime has π = -v/(α - ρ).

    In the fiscal regime π has the spectrum of σg(1 - L/g) / ((g - ρ)(1 - αL)(1 - ρL)), an AR(1)
    only if α or ρ is 1/g. Its size is then at least σ, so such twins need α - ρ < 1. With
    s = 1 - α + ρ, they are (α, ρ, g) = (s/ρ, ρ, ρ/s) and (ρ, √s, 1/√s).
    """
    d.start(
        "monetary or fiscal, seen through inflation",
        "pi",
        v="v = rho*v(-1) + e",
        pi="pi(+1) = alpha*pi + v",
        b="b = g*b(-1) - pi",
    )
    rho = d.share("rho", 0.7, 0.9)
    slack = d.number(0.2, 0.4) * (-1 if wanted == "none" else 1)
    alpha = d.add("alpha", round(1 + rho - slack, 3), "gamma_pdf, 1.3, 0.5")
    d.add("g", d.number(0.5, 0.9), d.pick("gamma_pdf, 1, 0.4", "uniform_pdf, , , 0, 6"))
    d.add("stderr_e", d.number(0.2, 0.6), None)
    d.protect()
    d.label(RIDGE, "g")
    if (s := 1 - alpha + rho) > 0:
        d.twin("twins in the fiscal regime", alpha=s / rho, g=rho / s)
        d.twin(alpha=rho, rho=math.sqrt(s), g=1 / math.sqrt(s))


def inflation_and_debt(d: Draft, wanted: str) -> None:
    """With white shocks, (π, b) loads (0, g) on b(-1) if monetary and (g - α, α) if fiscal.

    So the data tell the regime, g and w. In the fiscal one they give α and then v, and in the
    monetary one only π = -v/α.
    """
    is_monetary = wanted == "ridge" or d.chance(0.3)
    d.start(
        f"{'monetary' if is_monetary else 'fiscal'} regime",
        "pi b",
        pi="pi(+1) = alpha*pi + v",
        b="b = g*b(-1) - pi + w",
    )
    active, passive = d.number(1.2, 1.8), d.number(0.4, 0.85)
    d.add("alpha", active if is_monetary else passive, "gamma_pdf, 1.1, 0.5")
    d.add("g", passive if is_monetary else active, "gamma_pdf, 1, 0.4")
    d.sizes("v", "w")
    if wanted == "ridge":
        d.label(RIDGE, "alpha", "stderr_v", design="rule and shock size both free")
    elif is_monetary:
        d.hold("stderr_v")
        d.label(IDENTIFIED, "alpha")


def either_root_stable(d: Draft, wanted: str) -> None:
    """The solution is x = λ x(-1) + e/μ, with λ the stable one of a and b, and μ the other."""
    d.start("either root stable", "y", x="x(+1) - (a + b)*x + a*b*x(-1) + e = 0", y="y = mu + x")
    a = d.add("a", d.number(0.4, 0.85), "gamma_pdf, 0.8, 0.3")
    b = d.add("b", d.number(1.2, 2), "gamma_pdf, 1.4, 0.4")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    if wanted == "ridge":
        d.label(RIDGE, "b", "stderr_e", design="shock size free")
    else:
        d.hold("stderr_e")
    if wanted == "none":
        d.add("a", a, "beta_pdf, 0.6, 0.2")
        d.label(IDENTIFIED, "a", "b")
    else:
        d.twin("in either order", a=b, b=a)


MODELS = (inflation_alone, inflation_alone, inflation_and_debt, either_root_stable)
