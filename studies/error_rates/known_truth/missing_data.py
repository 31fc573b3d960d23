"""Samples with regular gaps. Each docstring argues the truth from the moments that are seen."""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft


def skipped_autoregression(d: Draft, wanted: str) -> None:
    """Seen every k-th period, it gives ρ^k and the variance. An even k hides the sign of ρ."""
    d.start("AR(1) with gaps", "y", x="x = rho*x(-1) + e", y="y = mu + x")
    step = d.pick(2, 4) if wanted == "twin" else d.pick(2, 3, 4)
    d.gaps, rho = {"y": (step, 0)}, d.share("rho", 0.6, 0.92)
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    d.label(IDENTIFIED, "rho")
    if wanted == "twin" or step == 3:
        d.add("rho", rho, "uniform_pdf, , , -1, 1")
        d.label(IDENTIFIED, "rho")
    if wanted == "twin":
        d.twin("either sign", rho=-rho)


def skipped_moving_average(d: Draft, wanted: str) -> None:
    """Values two or more periods apart are independent, so they give only σ² (1 + θ²)."""
    d.start("MA(1) with gaps", "y", y="y = mu + e + theta*e(-1)")
    d.gaps = {"y": (d.pick(2, 3, 4), 0)}
    d.real("mu", d.number(-1, 2), 0.5)
    d.share("theta", 0.25, 0.7)
    d.sizes("e")
    if wanted == "ridge":
        d.label(RIDGE, "theta", "stderr_e", design="both free")
    else:
        d.hold("stderr_e")
        d.label(IDENTIFIED, "theta")


def mixed_frequency(d: Draft, wanted: str) -> None:
    """x is always seen, so a regression gives both of y's coefficients, and its noise's variance.

    If the noise is an MA(1), its two parameters share that variance.
    """
    y = "y = now*x + before*x(-1) + u + theta*u(-1)"
    d.start("mixed frequencies", "x y", x="x = rho*x(-1) + e", y=y)
    d.gaps = {"y": (d.pick(3, 4), 0)}
    d.share("rho", 0.3, 0.9)
    d.real("now", d.number(0.3, 1.2), 0.5)
    d.real("before", d.number(0.1, 0.6), 0.4)
    d.share("theta", 0.25, 0.7)
    d.sizes("e", "u")
    if wanted == "ridge":
        d.label(RIDGE, "theta", "stderr_u", design="the noise's root free")
    else:
        d.hold("theta")


def never_together(d: Draft, wanted: str) -> None:
    """The two series alternate. y is white, so it is correlated only with later values of x.

    That covariance is ρ^k times the shocks', which gives their correlation. Without ρ it is lost.
    """
    lag = "" if wanted == "ridge" else "rho*x(-1) + "
    d.start("alternating series", "x y", x=f"x = {lag}e", y="y = u")
    d.gaps = {"x": (2, 0), "y": (2, 1)}
    d.sizes("e", "u")
    correlation = d.add("corr_e_u", d.sign() * d.number(0.2, 0.6), "beta_pdf, 0, 0.3, -1, 1")
    d.label(RIDGE if wanted == "ridge" else IDENTIFIED, "corr_e_u")
    if lag:
        rho = d.share("rho", 0.6, 0.9)
        d.label(IDENTIFIED, "rho")
    if wanted == "twin":
        d.add("rho", rho, "uniform_pdf, , , -1, 1")
        d.twin("both signs", rho=-rho, corr_e_u=-correlation)


MODELS = (skipped_autoregression, skipped_moving_average, mixed_frequency, never_together)
