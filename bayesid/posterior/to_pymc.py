"""A model and its priors as an ordinary PyMC model."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform

from bayesid.errors import InputError
from bayesid.likelihood.op import log_density
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.observables.prior_draws import priors_in_force
from bayesid.posterior.observe import add_observed
from bayesid.posterior.stability import mass_within_bounds, prior_weight


def to_pymc(model: Model, data: Any = None) -> pm.Model:
    """Build an ordinary `pm.Model`, with a variable for each prior and the data as observed.

    Its density is that of `bayesid.estimate`, except that each prior is normalised within its
    bounds. Where there is no unique stable solution, the log-likelihood is -inf and a predictive
    sample is NaN. The prior's own draws are not cut to that region.

    Parameters
    ----------
    model : Model
        With a prior for each estimated parameter.
    data : path, DataFrame or xarray, optional
        By default the model's own.

    Returns
    -------
    pm.Model
        Each estimated parameter is a variable of the same name. `observables` has the dimensions
        `period` and `observable`, and a log density for each value given the earlier ones.

    Examples
    --------
    >>> import pymc as pm
    >>> with bayesid.to_pymc(bayesid.load("an_schorfheide_us")) as built:
    ...     slope = pm.Deterministic("slope", built["kappa"] / built["tau"])
    >>> built.observed_RVs
    [observables]
    """
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.80} is not a model.", "pass `bayesid.load(path_or_name)`.")
    priors, weigh = priors_in_force(model), prior_weight(model)
    starts = [_inside(prior, prior.mean) for prior in priors]
    # An `initval` would keep PyMC from transforming the model, so a start is a support point.
    usual = bool(np.isfinite(weigh(np.array(starts))))
    if not usual:
        starts = [_inside(x, model.point[p]) for p, x in zip(model.estimated, priors, strict=True)]
    with pm.Model(model=None) as built:
        variables = {
            name: _variable(name, prior, start, usual)
            for name, prior, start in zip(model.estimated, priors, starts, strict=True)
        }
        add_observed(built, model, data, variables, by_period=True)
        if model.restrictions.log_prior != 0:
            point = pt.stack(list(variables.values()))
            term = log_density(point, pt.constant(weigh.code), pt.constant(weigh.constants))
            pm.Potential("prior restrictions", term)
    return built


class _Standardised(Transform):
    """PyMC starts within 1 of the support point, which for a narrow normal is far in its tail."""

    name, ndim_supp = "standardised", 0

    def __init__(self, centre: float, scale: float) -> None:
        self.centre, self.scale = centre, scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, math.log(self.scale))


def _inside(prior: Prior, value: float) -> float:
    return value if prior.lower < value < prior.upper else float(prior.quantile(np.array(0.5)))


def _variable(name: str, prior: Prior, start: float, may_be_native: bool) -> Any:
    """PyMC's own distribution where the prior is one, and else that one shifted and cut."""
    mass = mass_within_bounds(prior)
    law, numbers = _standard_law(prior)
    ends = [x if math.isfinite(x) else None for x in (prior.lower, prior.upper)]
    low, high = prior.quantile(np.array([0.16, 0.84]))
    scaled = _Standardised(start, float(high - low) / 2)
    transform = scaled if ends == [None, None] else Interval(*ends)
    if may_be_native and prior.family == "uniform" and start == (prior.lower + prior.upper) / 2:
        return pm.Uniform(name, prior.lower, prior.upper)
    bounds = {"beta": [0, 1], "normal": [None, None]}.get(prior.family, [0, None])
    is_standard = (prior.shift, prior.width) == (0, 1) and ends == bounds
    if (
        may_be_native
        and is_standard
        and prior.family not in ("inv_gamma1", "uniform", "t", "logistic")
    ):
        return law(name, **numbers, **({} if 0 in ends else {"default_transform": scaled}))

    def logp(value: Any) -> Any:
        x = (value - prior.shift) / prior.width
        if prior.family == "inv_gamma1":
            density = pm.logp(law.dist(**numbers), x**2) + pt.log(2 * x)
        else:
            density = pm.logp(law.dist(**numbers), x)
        inside = (value >= prior.lower) & (value <= prior.upper)
        return pt.switch(inside, density - math.log(mass * prior.width), -np.inf)

    title = "InverseGamma1" if prior.family == "inv_gamma1" else law.__name__
    return pm.CustomDist(
        name,
        logp=logp,
        random=lambda rng, size: prior.quantile(np.asarray(rng.random(size))),
        support_point=lambda variable, size: pt.full_like(variable, start),
        default_transform=transform,
        class_name=f"Truncated{title}" if mass < 1 else title,
    )


def _standard_law(prior: Prior) -> tuple[Any, dict[str, Any]]:
    """Of `(value - shift) / width`, or of its square for an inverse gamma of type 1."""
    a, b = np.float64(prior.a), np.float64(prior.b)
    match prior.family:
        case "normal" | "lognormal":
            return pm.Normal if prior.family == "normal" else pm.LogNormal, {"mu": a, "sigma": b}
        case "gamma":
            return pm.Gamma, {"alpha": a, "beta": 1 / b}
        case "t":
            return pm.StudentT, {"nu": a}
        case "logistic":
            return pm.Logistic, {}
        case "uniform":
            return pm.Uniform, {}
    laws = {"beta": pm.Beta, "weibull": pm.Weibull}
    return laws.get(prior.family, pm.InverseGamma), {"alpha": a, "beta": b}
