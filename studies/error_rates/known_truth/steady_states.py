"""Nonlinear models, most with a numerical steady state. Each docstring argues the truth.

Where a model has several steady states, the truth is the same whether a rival may sit at any of
them or only at the one nearest to `initval`.
"""

import math

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft, typed


def solow(d: Draft, wanted: str) -> None:
    """Log capital is an AR(2) with the roots ρ and 1 - δ(1 - α), and a shock of size δσ.

    Its mean is log(s/δ)/(1 - α), which gives α if s and δ are known. Otherwise the roots swap,
    at α' = 1 - (1 - ρ)/δ, if that is positive. The steady state there can be 1e10 times larger.
    """
    d.start(
        "Solow",
        "lk",
        z="z = rho*z(-1) + e",
        k="k = s*exp(z)*k(-1)^alpha + (1 - delta)*k(-1)",
        lk="lk = mu + log(k)",
    )
    alpha, delta = d.share("alpha", 0.25, 0.4), d.share("delta", 0.08, 0.15)
    s = d.positive("s", 1.4 * delta, 2.2 * delta)
    can_swap = wanted != "none" or d.chance(0.5)
    rho = round(1 - delta * d.number(0.04, 0.3), 4) if can_swap else d.number(0.5, 0.8)
    d.add("rho", rho, "beta_pdf, 0.8, 0.1")
    d.add("mu", 0.0, None)
    d.sizes("e", low=0.005, high=0.03)
    d.protect()
    mean = math.log(s / delta) / (1 - alpha)
    d.guess = {"k": typed(math.exp(mean)), "lk": typed(mean)}
    d.steady = {"z": "0", "k": "(s/delta)^(1/(1 - alpha))", "lk": "mu + log(k)"}
    swapped = {"alpha": 1 - (1 - rho) / delta, "rho": 1 - delta * (1 - alpha)}
    saving = delta * math.exp(mean * (1 - swapped["alpha"]))
    if wanted == "ridge":
        d.label(RIDGE, "alpha", "delta", "s", "stderr_e", design="depreciation free")
        d.twin(**swapped, s=saving)
        return
    d.hold("delta")
    if wanted == "none":
        d.hold(*["s"] * can_swap)
    elif d.chance(1 / 3):
        d.twin("saving rate free", **swapped, s=saving)
    elif d.chance(1 / 2):
        d.hold("s")
        d.real("mu", 0.0, 1)
        d.twin("units free", **swapped, mu=mean - math.log(s / delta) / (1 - swapped["alpha"]))
    else:
        d.hold("s")
        d.options.append("prefilter=1")
        d.twin("demeaned", **swapped)


def brock_mirman(d: Draft, wanted: str) -> None:
    """Saving is αβ of output, so log output is an AR(2) with the roots α and ρ.

    Its mean is (log A + α log αβ)/(1 - α). The roots swap if A or a β below 1 can keep that.
    """
    d.start(
        "Brock-Mirman",
        "ly",
        z="z = rho*z(-1) + e",
        y="y = tfp*exp(z)*k(-1)^alpha",
        k="k = y - c",
        c="1/c = beta*alpha*y(+1)/(k*c(+1))",
        ly="ly = log(y)",
    )
    alpha = d.share("alpha", 0.32, 0.42)
    rho = d.share("rho", *((0.15, 0.25) if wanted == "twin" else (0.55, 0.9)))
    beta = d.add("beta", d.number(0.94, 0.99), "beta_pdf, 0.9, 0.05")
    d.add("tfp", 1.0, None)
    d.sizes("e", low=0.005, high=0.03)
    d.protect()
    mean = alpha * math.log(alpha * beta) / (1 - alpha)
    y = math.exp(mean)
    levels = {"y": y, "k": alpha * beta * y, "c": (1 - alpha * beta) * y, "ly": mean}
    d.guess = {name: typed(level) for name, level in levels.items()}
    d.steady = {
        "z": "0",
        "k": "(alpha*beta*tfp)^(1/(1 - alpha))",
        "y": "tfp*k^alpha",
        "c": "y - k",
        "ly": "log(y)",
    }
    if wanted == "ridge":
        d.add("tfp", 1.0, "gamma_pdf, 1.1, 0.3")
        d.label(RIDGE, "tfp", "beta", design="productivity's level free")
        d.twin(alpha=rho, rho=alpha, tfp=math.exp((1 - rho) * mean) / (rho * beta) ** rho)
    elif (patience := math.exp(mean * (1 - rho) / rho) / rho) < 1:
        d.twin("roots in either order", alpha=rho, rho=alpha, beta=patience)
    else:
        d.label(IDENTIFIED, "alpha", "rho", "beta", design="a swap needs beta above 1")


def no_closed_form(d: Draft, wanted: str) -> None:
    """The steady state m > 0 solves (1 - ρ)m = a exp(-m), and the slope there is ρ - (1 - ρ)m.

    Given m, the slope gives ρ, and then a. A free intercept hides m.
    """
    d.start("no closed form", "y", x="x = rho*x(-1) + a*exp(-x(-1)) + e", y="y = mu + x")
    d.share("rho", 0.7, 0.9)
    d.positive("a", 0.2, 0.6)
    d.real("mu", d.number(-1, 1), 0.5)
    d.sizes("e", low=0.05, high=0.2)
    d.protect()
    d.guess = {"x": 1.0, "y": 1.0}
    if wanted == "ridge":
        d.label(RIDGE, "rho", "a", "mu", design="intercept free")
    else:
        d.hold("mu")


def two_steady_states(d: Draft, wanted: str) -> None:
    """Of the steady states p and q only the higher can be stable, with the slope 1 - b|q - p|.

    The equation is symmetric in the two, so they swap.
    """
    d.start("two steady states", "x", x="x = x(-1) + b*(x(-1) - p)*(q - x(-1)) + e")
    p, q = d.real("p", d.number(0.2, 0.8), 0.5), d.real("q", d.number(1.5, 2.2), 0.5)
    d.positive("b", 0.15, 0.4)
    d.sizes("e", low=0.05, high=0.2)
    d.protect()
    d.guess = {"x": round(q + 0.2, 1)}
    if wanted == "ridge":
        d.label(RIDGE, "p", "b", design="speed free")
    else:
        d.hold("b")
    if wanted == "none":
        d.add("p", p, "uniform_pdf, , , -1, 1")
        d.label(IDENTIFIED, "p", "q")
    else:
        d.twin("in either order", p=q, q=p)


def bistable(d: Draft, wanted: str) -> None:
    """The steady states are 0 and ±m. The mean gives m², and the slope 1 - 2bm² gives b."""
    d.start("bistable", "x", x="x = x(-1) + b*x(-1)*(m^2 - x(-1)^2) + e")
    m = d.positive("m", 0.8, 1.3)
    d.positive("b", 0.08, 0.25)
    d.sizes("e", low=0.05, high=0.2)
    d.protect()
    d.guess = {"x": 1.5}
    if wanted == "twin":
        d.add("m", m, "normal_pdf, 0.5, 1")
        d.twin("either sign", m=-m)


MODELS = (solow, solow, brock_mirman, no_closed_form, two_steady_states, bistable)
