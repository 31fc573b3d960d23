"""Priors as a Python user gives them: PyMC and PreliZ distributions, or Dynare's words."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.errors import InputError
from bayesid.model.priors import SHAPES, Prior, prior_from_moments

_SUPPORTED = (
    "Beta, BetaScaled, Cauchy, ChiSquared, Exponential, Gamma, HalfCauchy, HalfNormal, "
    "HalfStudentT, InverseGamma, Logistic, LogNormal, Normal, StudentT, TruncatedNormal, Uniform, "
    "Weibull, or one of these Truncated"
)


def as_prior(name: str, distribution: Any) -> Prior:
    """The prior of the parameter `name`. Its `mean` is the median where the law has no mean."""
    if isinstance(distribution, Prior):
        return distribution
    if isinstance(distribution, str):
        return _from_words(name, distribution)
    try:
        prior = _from_law(*_law_of(distribution))
    except InputError as error:
        raise InputError(f"the prior of {name} {error.cause}", error.fix) from None
    law, shift, width = prior._law, prior.shift, prior.width
    ends = (np.array([prior.lower, prior.upper]) - shift) / width
    mean = float(law.mean())
    if not math.isfinite(mean) and not np.isfinite(ends).all():
        return replace(prior, mean=float(prior.quantile(np.array(0.5))))
    if not np.array_equal(ends, law.support()):
        low, high = np.clip(ends, *law.ppf([1e-14, 1 - 1e-14]))
        shares = np.linspace(law.cdf(low), law.cdf(high), 20_001)
        mean = float(law.ppf((shares[1:] + shares[:-1]) / 2).mean())
    return replace(prior, mean=shift + width * mean)


def _from_words(name: str, text: str) -> Prior:
    """What follows a parameter's name in `estimated_params`: the shape and two to four numbers."""
    shape, *fields = (field.strip() for field in text.strip().removesuffix(";").split(","))
    family = SHAPES.get(f"{shape.lower().removesuffix('_pdf')}_pdf")
    try:
        numbers = [float(field) if field else None for field in fields]
    except ValueError:
        numbers = []
    if family is None or not 2 <= len(numbers) <= 4:
        raise InputError(
            f"{text!r} is not a prior for {name}.",
            f'write a shape, a mean and an sd, as in "gamma_pdf, 0.5, 0.25". The shapes are '
            f"{', '.join(SHAPES)}.",
        )
    return prior_from_moments(family, *(None if x is None or math.isnan(x) else x for x in numbers))


def _law_of(distribution: Any) -> tuple[str, list[float], tuple[float, float]]:
    """The name of PyMC's random op, its parameters, and the bounds that it is truncated to."""
    kind = type(distribution).__name__
    if hasattr(distribution, "to_pymc"):
        if not getattr(distribution, "is_frozen", True):
            raise InputError("has no parameters yet.", "give them, as in `pz.Beta(2, 2)`.")
        if kind == "BetaScaled":
            return "beta", [float(x) for x in distribution.params], (-math.inf, math.inf)
        distribution = _preliz_to_pymc(distribution)
    op = getattr(getattr(distribution, "owner", None), "op", None)
    if not hasattr(op, "dist_params") or op is None:
        raise InputError(
            "is not a PyMC or PreliZ distribution.",
            "give one, as in `pm.Beta.dist(2, 2)` or `pz.Beta(2, 2)`.",
        )
    if distribution.ndim:
        raise InputError("is not a scalar.", "give each parameter a distribution of its own.")
    if hasattr(op, "base_rv_op"):
        *inputs, lower, upper = distribution.owner.inputs
        base = op.base_rv_op.make_node(*inputs)
        low, high = _numbers([lower, upper])
        return op.base_rv_op.name, _numbers(base.op.dist_params(base)), (low, high)
    return op.name, _numbers(op.dist_params(distribution.owner)), (-math.inf, math.inf)


def _preliz_to_pymc(distribution: Any) -> Any:
    import pymc as pm

    try:
        with pm.Model(model=None):  # so that nothing is added to a model that the user has open
            return distribution.to_pymc("prior")
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"is a {type(distribution).__name__}, which is not supported.", f"use {_SUPPORTED}."
        ) from None


def _numbers(variables: Any) -> list[float]:
    from pymc.logprob.utils import ParameterValueError
    from pytensor.graph import ancestors

    if any(v.owner and hasattr(v.owner.op, "dist_params") for v in ancestors(variables)):
        raise InputError(
            "depends on another random variable.",
            "write dependent priors in a pm.Model with bayesid.observe, and check that model with "
            "bayesid.diagnose_pymc.",
        )
    try:
        return [float(variable.eval(mode="FAST_COMPILE")) for variable in variables]
    except ParameterValueError:
        raise _impossible() from None


def _from_law(law: str, numbers: list[float], bounds: tuple[float, float]) -> Prior:
    nan, inf = math.nan, math.inf
    prior: Prior
    match law, numbers:
        case "normal", [mean, sd]:
            prior = Prior("normal", mean, sd, nan)
        case "halfnormal", [mean, sd]:
            prior = Prior("normal", mean, sd, nan, lower=mean)
        case "truncated_normal", [mean, sd, lower, upper]:
            prior = Prior("normal", mean, sd, nan, lower=lower, upper=upper)
        case "beta", [a, b, *ends]:
            lower, upper = ends or (0.0, 1.0)
            prior = Prior("beta", a, b, nan, lower, upper - lower, lower, upper)
        case "uniform", [lower, upper]:
            prior = Prior("uniform", 0.0, 0.0, nan, lower, upper - lower, lower, upper)
        case (("gamma" | "weibull" | "invgamma"), [shape, scale]):
            prior = Prior(law.replace("invgamma", "inv_gamma2"), shape, scale, nan, lower=0.0)
        case "exponential", [scale]:
            prior = Prior("gamma", 1.0, scale, nan, lower=0.0)
        case "lognormal", [mean, sd]:
            prior = Prior("lognormal", mean, sd, nan, lower=0.0)
        case "logistic", [centre, scale]:
            prior = Prior("logistic", 0.0, 0.0, nan, centre, scale)
        case (("t" | "cauchy"), [*freedom, centre, scale]):
            prior = Prior("t", [*freedom, 1.0][0], 0.0, nan, centre, scale)
        case (("halfstudentt" | "halfcauchy"), [*freedom, scale]):
            prior = Prior("t", [*freedom, 1.0][0], 0.0, nan, 0.0, scale, 0.0)
        case _:
            raise InputError(f"is a {law}, which is not supported.", f"use {_SUPPORTED}.")
    prior = replace(prior, lower=max(prior.lower, bounds[0]), upper=min(prior.upper, bounds[1]))
    with np.errstate(all="ignore"):
        valid = 0 < prior.width < inf and prior.lower < prior.upper
        valid &= prior.b >= 0 and (prior.a >= 0 or prior.family.endswith("normal"))
        if not (valid and np.ptp(prior.quantile(np.array([0.25, 0.75]))) > 0):
            raise _impossible()
    return prior


def _impossible() -> InputError:
    return InputError(
        "has parameters that no such distribution has.",
        "check that its scales are positive, and its lower bound below its upper one.",
    )
