"""Factor models. Each docstring is the argument for the truth that the function states."""

from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, Draft


def dynamic_factor(d: Draft, wanted: str) -> None:
    """With three series, the cross spectra give λᵢλⱼ times the factor's spectrum, for all i and j.

    What is left of each series' spectrum is its own AR(1).
    """
    series = range(1, d.pick(3, 4) + 1)
    d.start("dynamic factor", " ".join(f"y{i}" for i in series), f="f = rho*f(-1) + e")
    d.share("rho", 0.6, 0.9)
    d.sizes("e")
    for i in series:
        d.sizes(f"u{i}", high=0.7)
        if i <= 2:
            d.equations[f"v{i}"] = f"v{i} = phi{i}*v{i}(-1) + u{i}"
            d.share(f"phi{i}", 0.15, 0.5)
        d.equations[f"y{i}"] = f"y{i} = load{i}*f + {'v' if i <= 2 else 'u'}{i}"
    loadings = _loadings(d, [f"load{i}" for i in series])
    if wanted == "ridge":
        d.label(RIDGE, *loadings, "stderr_e", design="scale free")
    else:
        d.hold("stderr_e")
        _sign(d, loadings, is_free=wanted == "twin")


def static_factor(d: Draft, wanted: str) -> None:
    """Three covariances give three loadings, up to their sign. One does not give two."""
    series = range(1, 3 if wanted == "ridge" else 4)
    equations = {f"y{i}": f"y{i} = load{i}*e + u{i}" for i in series}
    d.start("static factor", " ".join(equations), **equations)
    d.add("stderr_e", 1.0, None)
    d.sizes(*(f"u{i}" for i in series))
    loadings = _loadings(d, [f"load{i}" for i in series])
    if wanted == "ridge":
        d.label(RIDGE, *d.estimated, design="only two series")
    else:
        _sign(d, loadings, is_free=wanted == "twin")


def two_factors(d: Draft, wanted: str) -> None:
    """For k ≥ 1, Γ(k) = Σ λⱼλⱼ' ρⱼ^k / (1 - ρⱼ²), which gives each factor up to order and sign.

    Then Γ(0) gives the noise. With equal roots Γ(k) has rank two and one root, so a rival has
    that root twice, and its loadings are any rotation.
    """
    equations = {f"y{i}": f"y{i} = a{i}*f + b{i}*g + u{i}" for i in (1, 2, 3)}
    d.start(
        "two factors", "y1 y2 y3", f="f = rhof*f(-1) + ef", g="g = rhog*g(-1) + eg", **equations
    )
    slow, fast = d.share("rhof", 0.75, 0.9), d.share("rhog", 0.3, 0.5)
    d.add("stderr_ef", 1.0, None)
    d.add("stderr_eg", 1.0, None)
    d.sizes("u1", "u2", "u3", high=0.7)
    first, second = _loadings(d, ["a1", "a2", "a3"]), _loadings(d, ["b1", "b2", "b3"])
    # Opposite signs keep the two columns far from parallel.
    d.real("a2", abs(d.value("a2")), 0.7)
    d.real("b2", -abs(d.value("b2")), 0.7)
    if wanted == "ridge":
        d.add("rhog", slow, "beta_pdf, 0.7, 0.15")
        d.label(RIDGE, *first, *second, design="equal roots")
    elif wanted == "twin" and d.chance(0.5):
        pairs = zip([*first, *second], [*second, *first], strict=True)
        d.twin("in either order", rhof=fast, rhog=slow, **{a: d.value(b) for a, b in pairs})
    else:
        d.add("rhof", slow, "beta_pdf, 0.82, 0.08, 0.6, 1")
        d.add("rhog", fast, "beta_pdf, 0.35, 0.12, 0, 0.6")
        _sign(d, second, is_free=wanted == "twin")
    d.protect()


def _loadings(d: Draft, names: list[str]) -> list[str]:
    """None is near zero, and the first is positive by its prior."""
    d.positive(names[0], 0.6, 1.3)
    for name in names[1:]:
        d.real(name, d.sign() * d.number(0.5, 1.4), 0.7)
    return names


def _sign(d: Draft, loadings: list[str], is_free: bool) -> None:
    if is_free:
        d.add(loadings[0], d.value(loadings[0]), "normal_pdf, 0.5, 1")
        d.twin("sign free", **{name: -d.value(name) for name in loadings})
    else:
        d.label(IDENTIFIED, loadings[0])


MODELS = (dynamic_factor, static_factor, two_factors)
