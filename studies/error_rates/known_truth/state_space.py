"""State-space models. Each docstring is the argument for the truth that the function states.

A function builds the feature that `wanted` names where its model has one of its own.
"""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft


def signal_in_noise(d: Draft, wanted: str) -> None:
    """With v the signal's variance and c = cov(e, u), γ(k) = ρ^k (v + c) for k ≥ 1.

    So the data give ρ, v + c and γ(0), and of the loading only (load × stderr_e)².
    """
    d.start("signal in noise", "y", x="x = rho*x(-1) + e", y="y = mu + load*x + u")
    d.share("rho", 0.55, 0.92)
    d.real("mu", d.number(-1, 2), 0.5)
    d.positive("load", 0.7, 1.4)
    d.sizes("e", "u", low=0.5)
    if wanted == "ridge" and d.chance(0.5):
        d.label(RIDGE, "load", "stderr_e", design="loading and shock size both free")
    elif wanted == "twin":
        d.hold("stderr_e")
        d.add("load", d.parameters["load"].value, "normal_pdf, 0.3, 1")
        d.twin("loading of either sign", load=-d.value("load"))
    else:
        d.hold("load")
        if wanted == "ridge":
            d.add("corr_e_u", d.number(-0.3, 0.3), "beta_pdf, 0, 0.3, -1, 1")
            d.label(RIDGE, "stderr_e", "stderr_u", "corr_e_u", design="correlated noise")


def one_factor(d: Draft, wanted: str) -> None:
    """The autocovariances at lags 1 and 2 give ρ and the factor's part in each observable."""
    d.start(
        "one factor",
        "y1 y2",
        f="f = rho*f(-1) + e",
        y1="y1 = load1*f + u1",
        y2="y2 = load2*f + u2",
    )
    d.share("rho", 0.4, 0.9)
    d.positive("load1", 0.7, 1.3)
    d.real("load2", d.sign() * d.number(0.5, 1.5), 0.7)
    d.sizes("e", "u1", "u2", low=0.5)
    if wanted == "ridge":
        d.label(RIDGE, "load1", "load2", "stderr_e", design="factor's scale free")
    elif wanted == "twin":
        d.hold("stderr_e")
        d.add("load1", d.parameters["load1"].value, "normal_pdf, 0.5, 1")
        d.twin("factor's sign free", load1=-d.value("load1"), load2=-d.value("load2"))
    else:
        d.hold("load1")


def vector_autoregression(d: Draft, wanted: str) -> None:
    """A regression on the observed past gives every coefficient and both variances."""
    d.start(
        "VAR(1)",
        "y1 y2",
        y1="y1 = a11*y1(-1) + a12*y2(-1) + e1",
        y2="y2 = a21*y1(-1) + a22*y2(-1) + e2",
    )
    for name in ("a11", "a22"):
        d.share(name, 0.25, 0.65)
    for name in ("a12", "a21"):
        d.real(name, d.sign() * d.number(0.1, 0.3), 0.3)
    d.sizes("e1", "e2")


def two_components(d: Draft, wanted: str) -> None:
    """γ(k) = v1 ρ1^k + v2 ρ2^k gives the two pairs (ρ, v), but not their order."""
    d.start(
        "two components",
        "y",
        x1="x1 = rho1*x1(-1) + e1",
        x2="x2 = rho2*x2(-1) + e2",
        y="y = mu + x1 + x2",
    )
    d.real("mu", d.number(-1, 2), 0.5)
    slow, fast = d.share("rho1", 0.8, 0.95), d.share("rho2", 0.15, 0.45)
    d.sizes("e1", "e2", low=0.5)
    if wanted == "twin":
        first, second = d.value("stderr_e1"), d.value("stderr_e2")
        d.twin("in either order", rho1=fast, rho2=slow, stderr_e1=second, stderr_e2=first)
    else:
        d.add("rho1", slow, "beta_pdf, 0.82, 0.08, 0.6, 1")
        d.add("rho2", fast, "beta_pdf, 0.3, 0.12, 0, 0.6")
        d.label(IDENTIFIED, "rho1", "rho2")


def trend_and_cycle(d: Draft, wanted: str) -> None:
    """Growth is ARMA(1,1): γ(2)/γ(1) is ρ, γ(1) gives the cycle's size and γ(0) the trend's.

    A correlation between the two shocks is a third unknown for those last two equations. The
    trend's size stays identified, as its square is the long-run variance.
    """
    d.start("trend and cycle", "dy", c="c = rho*c(-1) + e", dy="dy = mu + u + c - c(-1)")
    d.share("rho", 0.3, 0.7)
    d.real("mu", d.number(0.2, 0.8), 0.25)
    d.sizes("e", low=0.7)
    d.sizes("u", high=0.6)
    if wanted == "ridge":
        d.add("corr_e_u", d.number(-0.4, 0.2), "beta_pdf, 0, 0.3, -1, 1")
        d.label(RIDGE, "stderr_e", "corr_e_u", design="correlated shocks")


MODELS = (signal_in_noise, one_factor, vector_autoregression, two_components, trend_and_cycle)
