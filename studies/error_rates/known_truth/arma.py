"""ARMA models. The spectrum gives the roots, each moving-average root up to its reciprocal."""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft


def second_order(d: Draft, wanted: str) -> None:
    """A regression gives both coefficients, and so the two roots but not their order."""
    d.start("AR(2)", "y", x="x = phi1*x(-1) + phi2*x(-2) + e", y="y = mu + x")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    if wanted == "twin":
        d.share("root1", 0.65, 0.9)
        d.share("root2", 0.15, 0.45)
        d.rewritten |= {"phi1": "root1 + root2", "phi2": "-root1*root2"}
        d.twin("roots in either order", root1=d.value("root2"), root2=d.value("root1"))
    else:
        d.real("phi1", d.number(0.3, 1.1), 0.4)
        d.real("phi2", d.number(-0.6, -0.2), 0.3)


def moving_average(d: Draft, wanted: str) -> None:
    """(θ, σ) and (1/θ, σ|θ|) are the only values with these two autocovariances."""
    d.start("MA(1)", "y", y="y = mu + e + theta*e(-1)")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    moving_average_root(d, wanted, d.sign() * d.number(0.25, 0.7))


def mixed(d: Draft, wanted: str) -> None:
    """As the MA(1), unless the two roots cancel: then every φ = -θ is white noise."""
    d.start("ARMA(1,1)", "y", x="x = phi*x(-1) + e + theta*e(-1)", y="y = mu + x")
    d.real("mu", d.number(-1, 2), 0.5)
    d.sizes("e")
    phi = d.share("phi", 0.35, 0.8)
    if wanted == "ridge":
        moving_average_root(d, wanted, -phi)
        d.label(RIDGE, "phi", "theta", design="common root")
    elif wanted == "weak":
        moving_average_root(d, wanted, round(d.number(0.04, 0.15) - phi, 4))
        d.label(IDENTIFIED, "phi", "theta", design="nearly common root")
    else:
        moving_average_root(d, wanted, d.number(0.2, 0.7))


def longer_mixed(d: Draft, wanted: str) -> None:
    """The autoregressive roots are complex, so the real moving-average root cancels neither."""
    d.start("ARMA(2,1)", "y", y="y = phi1*y(-1) + phi2*y(-2) + e + theta*e(-1)")
    d.real("phi1", d.number(0.4, 1.0), 0.4)
    d.real("phi2", d.number(-0.7, -0.35), 0.3)
    d.sizes("e")
    moving_average_root(d, wanted, d.number(0.2, 0.7))


def distributed_lag(d: Draft, wanted: str) -> None:
    """The regressor is observed and exogenous, so two regressions give everything."""
    d.start("ARX", "x y", x="x = rho*x(-1) + e", y="y = phi*y(-1) + now*x + before*x(-1) + u")
    d.share("rho", 0.3, 0.9)
    d.share("phi", 0.2, 0.8)
    d.real("now", d.number(0.3, 1.2), 0.5)
    d.real("before", d.number(0.1, 0.6), 0.4)
    d.sizes("e", "u")


def moving_average_root(d: Draft, wanted: str, theta: float) -> None:
    if wanted == "twin":
        d.add("theta", theta, "normal_pdf, 0, 1")
        d.twin("invertible or not", theta=1 / theta, stderr_e=abs(theta) * d.value("stderr_e"))
    else:
        d.add("theta", theta, d.pick("uniform_pdf, , , -1, 1", "beta_pdf, 0, 0.4, -1, 1"))
        d.label(IDENTIFIED, "theta")


MODELS = (second_order, moving_average, mixed, longer_mixed, distributed_lag)
