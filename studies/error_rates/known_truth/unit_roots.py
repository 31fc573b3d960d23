"""Observed unit roots and cointegration. Each docstring argues the truth.

A random walk's starting level is unknown, so the data are the stationary transformations.
"""

from studies.error_rates.known_truth.arma import moving_average_root
from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, UNIT_INTERVAL, Draft


def local_level(d: Draft, wanted: str) -> None:
    """The difference is an MA(1), whose two moments give (load × stderr_e)² and the noise."""
    d.start("local level", "y", level="level = level(-1) + e", y="y = load*level + u")
    load = d.positive("load", 0.7, 1.4)
    d.sizes("e", "u")
    if wanted == "ridge":
        d.label(RIDGE, "load", "stderr_e", design="loading and shock size both free")
    elif wanted == "twin":
        d.hold("stderr_e")
        d.add("load", load, "normal_pdf, 0.3, 1")
        d.twin("loading of either sign", load=-load)
    else:
        d.hold("load")


def trend_and_cycle(d: Draft, wanted: str) -> None:
    """In the difference, γ(2)/γ(1) is ρ, γ(1) gives the cycle's size and γ(0) the trend's.

    An intercept cannot be told from the trend's starting level.
    """
    d.start(
        "trend and cycle in levels",
        "y",
        level="level = level(-1) + u",
        c="c = rho*c(-1) + e",
        y="y = mu + level + c",
    )
    d.share("rho", 0.3, 0.7)
    d.real("mu", d.number(0.2, 0.8), 0.25)
    d.sizes("e", low=0.7)
    d.sizes("u", high=0.6)
    if wanted == "ridge":
        d.label(RIDGE, "mu", design="intercept free")
    else:
        d.hold("mu")


def integrated_arma(d: Draft, wanted: str) -> None:
    """The difference is an ARMA(1,1) whose roots do not cancel."""
    d.start("ARIMA(1,1,1)", "y", g="g = phi*g(-1) + e + theta*e(-1)", y="y = y(-1) + g")
    d.share("phi", 0.3, 0.8)
    d.sizes("e")
    moving_average_root(d, wanted, d.number(0.2, 0.7))


def common_trend(d: Draft, wanted: str) -> None:
    """Only y2 - β y1 is stationary, which gives β. Its mean is mu2 - β mu1.

    The first series is a local level, and the rest of that combination's spectrum is the cycle's.
    """
    d.start(
        "common trend",
        "y1 y2",
        level="level = level(-1) + e",
        c="c = rho*c(-1) + v",
        y1="y1 = mu1 + level + u",
        y2="y2 = mu2 + beta*level + c",
    )
    d.real("beta", d.number(0.6, 1.5), 0.5)
    d.share("rho", 0.4, 0.8)
    d.real("mu1", d.number(0.2, 1), 0.5)
    d.real("mu2", d.number(0.2, 1), 0.5)
    d.sizes("e", "u", "v")
    if wanted == "ridge":
        d.label(RIDGE, "mu1", "mu2", design="both intercepts free")
    else:
        d.hold("mu1")


def error_correction(d: Draft, wanted: str) -> None:
    """A regression on the observed past gives a1, a1 β, a2 and both variances."""
    d.start(
        "error correction",
        "y1 y2",
        y1="y1 = y1(-1) - a1*(y1(-1) - beta*y2(-1)) + e1",
        y2="y2 = y2(-1) + a2*(y1(-1) - beta*y2(-1)) + e2",
    )
    d.share("a1", 0.15, 0.5)
    d.share("a2", 0.1, 0.3)
    d.real("beta", d.number(0.6, 1.4), 0.4)
    d.sizes("e1", "e2")


def two_unit_roots(d: Draft, wanted: str) -> None:
    """The pseudo-spectrum is a sum of three independent functions, one for each variance.

    They are 1, 1/|1 - z|², and 1/|1 - z|⁴ for a drifting slope or 1/|1 + z|² for a season.
    """
    if d.chance(0.7):
        design, s, level, y = "local linear trend", "s(-1)", "level(-1) + s(-1)", "level"
    else:
        design, s, level, y = "level and season", "-s(-1)", "level(-1)", "level + s"
    d.start(design, "y", s=f"s = {s} + v", level=f"level = {level} + e", y=f"y = {y} + u")
    d.sizes("v", low=0.1, high=0.4)
    d.sizes("e", "u", low=0.5)


def estimated_unit_root(d: Draft, wanted: str) -> None:
    """Both series are regressions on the observed x, whose estimated root is at its bound, 1."""
    d.start("estimated root at one", "x y", x="x = rho*x(-1) + e", y="y = beta*x + u")
    d.add("rho", 1.0, UNIT_INTERVAL)
    d.label(IDENTIFIED, "rho")
    d.real("beta", d.number(0.5, 1.5), 0.5)
    d.sizes("e", "u")
    d.is_regular = False


MODELS = (
    local_level,
    trend_and_cycle,
    integrated_arma,
    common_trend,
    common_trend,
    error_correction,
    two_unit_roots,
    estimated_unit_root,
)
