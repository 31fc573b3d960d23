"""Prior distributions: Dynare's, under its conventions, and those that only Python can give."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize, special

from bayesid.errors import InputError
from bayesid.model.symbols import symbol
from bayesid.model.tape import Tape

#: The families that a model file can name.
FAMILIES = ("beta", "gamma", "normal", "inv_gamma1", "inv_gamma2", "uniform", "weibull")
#: Each family by Dynare's word for its shape.
SHAPES = {f"{family}_pdf": family for family in FAMILIES} | {"inv_gamma_pdf": "inv_gamma1"}
#: Each family's distribution function and its inverse. `scipy.stats` takes a second to import.
_LAWS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "beta": (lambda a, b, x: special.betainc(a, b, x.clip(0, 1)), special.betaincinv),
    "gamma": (
        lambda a, b, x: special.gammainc(a, x.clip(0) / b),
        lambda a, b, p: b * special.gammaincinv(a, p),
    ),
    "normal": (lambda a, b, x: special.ndtr((x - a) / b), lambda a, b, p: a + b * special.ndtri(p)),
    "inv_gamma1": (
        lambda a, b, x: special.gammaincc(a, b / x.clip(0) ** 2),
        lambda a, b, p: np.sqrt(b / special.gammainccinv(a, p)),
    ),
    "inv_gamma2": (
        lambda a, b, x: special.gammaincc(a, b / np.abs(x.clip(0))),
        lambda a, b, p: b / special.gammainccinv(a, p),
    ),
    "weibull": (
        lambda a, b, x: -np.expm1(-((x.clip(0) / b) ** a)),
        lambda a, b, p: b * (-np.log1p(-p)) ** (1 / a),
    ),
    "lognormal": (
        lambda a, b, x: special.ndtr((np.log(x.clip(0)) - a) / b),
        lambda a, b, p: np.exp(a + b * special.ndtri(p)),
    ),
    "t": (
        lambda a, _, x: special.stdtr(a, x),
        lambda a, _, p: np.where(p > 0, special.stdtrit(a, p), -np.inf),
    ),
    "logistic": (lambda _, __, x: special.expit(x), lambda _, __, p: special.logit(p)),
    "uniform": (lambda _, __, x: x.clip(0, 1), lambda _, __, p: p),
}


@dataclass(frozen=True)
class Prior:
    """The law of `shift + width * x`, cut to `[lower, upper]`, with `x` from `family`.

    `a` and `b` are the beta's two shapes, the normal's mean and sd, the gamma's and Weibull's
    shape and scale, or the shape and scale of an inverse gamma: of `x**2` for type 1, of `x` for
    type 2. A `lognormal` has its log's mean and sd, a `t` has `a` degrees of freedom, and a
    `uniform` or a `logistic` has neither. As in Dynare, `mean` and the density are those of the
    law before it is cut.
    """

    family: str
    a: float
    b: float
    mean: float
    shift: float = 0.0
    width: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf

    def within(self, lower: float, upper: float) -> "Prior":
        """The same prior with its bounds tightened."""
        tighter = replace(self, lower=max(self.lower, lower), upper=min(self.upper, upper))
        if not tighter.lower < tighter.upper:
            raise InputError(
                f"the bounds [{lower:g}, {upper:g}] leave nothing of the prior's support "
                f"[{self.lower:g}, {self.upper:g}].",
                "put the lower bound below the upper one, and both around the prior's mean.",
            )
        return tighter

    def without_tails(self, share: float) -> "Prior":
        """Cut where the law has `share` beyond, at each end, as Dynare's `prior_trunc` does."""
        if not share:
            return self
        return self.within(*self._uncut_quantile(np.array([share, 1 - share])).tolist())

    def log_density_of(self, value: sp.Expr) -> sp.Expr:
        """The log density inside the support, as an expression of `value`."""
        a, b = self.a, self.b
        x = (value - self.shift) / self.width
        match self.family:
            case "beta":
                density = (a - 1) * sp.log(x) + (b - 1) * sp.log(1 - x) - special.betaln(a, b)
            case "gamma":
                density = (a - 1) * sp.log(x) - x / b - math.lgamma(a) - a * math.log(b)
            case "normal":
                density = -(((x - a) / b) ** 2) / 2 - math.log(b * math.sqrt(2 * math.pi))
            case "inv_gamma1":
                density = -(2 * a + 1) * sp.log(x) - b / x**2
                density += math.log(2) + a * math.log(b) - math.lgamma(a)
            case "inv_gamma2":
                density = -(a + 1) * sp.log(x) - b / x + a * math.log(b) - math.lgamma(a)
            case "weibull":
                density = math.log(a / b) + (a - 1) * sp.log(x / b) - (x / b) ** a
            case "lognormal":
                density = -(((sp.log(x) - a) / b) ** 2) / 2 - sp.log(x)
                density -= math.log(b * math.sqrt(2 * math.pi))
            case "t":
                density = -(a + 1) / 2 * sp.log(1 + x**2 / a)
                density -= special.betaln(a / 2, 0.5) + math.log(a) / 2
            case "logistic":
                density = -2 * sp.log(2 * sp.cosh(x / 2))
            case _:
                density = sp.S.Zero
        return density - math.log(self.width)

    def log_density(self, value: float) -> float:
        if not self.lower <= value <= self.upper:
            return -math.inf
        density = float(self._density({"x": value})[0])
        return -math.inf if math.isnan(density) else density  # at an end, as ∞ - ∞

    @cached_property
    def _density(self) -> Tape:
        return Tape([self.log_density_of(symbol("x"))])

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The distribution function of the law after it is cut to its bounds."""
        points = np.clip([self.lower, self.upper, *values], self.lower, self.upper)
        shares = self._shares(points)
        return (shares[2:] - shares[0]) / (shares[1] - shares[0])

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """Quantiles of the law after it is cut to its bounds."""
        low, high = self._shares(np.array([self.lower, self.upper]))
        values = self._uncut_quantile(low + share * (high - low))
        inside = np.nextafter([self.lower, self.upper], [self.upper, self.lower])
        return np.clip(values, *inside)

    def _uncut_quantile(self, share: np.ndarray) -> np.ndarray:
        """Quantiles of the law before it is cut."""
        with np.errstate(all="ignore"):
            return self.shift + self.width * _LAWS[self.family][1](self.a, self.b, share)

    @cached_property
    def _law(self) -> Any:
        from scipy import stats  # slow to import, and needed only for the law's moments

        a, b = self.a, self.b
        return {
            "beta": lambda: stats.beta(a, b),
            "gamma": lambda: stats.gamma(a, scale=b),
            "normal": lambda: stats.norm(a, b),
            "inv_gamma1": lambda: stats.gengamma(a, -2, scale=math.sqrt(b)),
            "inv_gamma2": lambda: stats.invgamma(a, scale=b),
            "weibull": lambda: stats.weibull_min(a, scale=b),
            "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
            "t": lambda: stats.t(a),
            "logistic": stats.logistic,
            "uniform": stats.uniform,
        }[self.family]()

    def _shares(self, points: np.ndarray) -> np.ndarray:
        """The distribution function of the law before it is cut."""
        with np.errstate(all="ignore"):
            return _LAWS[self.family][0](self.a, self.b, (points - self.shift) / self.width)


def prior_from_moments(
    family: str,
    mean: float | None,
    sd: float | None,
    third: float | None = None,
    fourth: float | None = None,
) -> Prior:
    """The prior that Dynare builds from a shape and its four numbers.

    The third and fourth are the ends of a beta or a uniform and the bounds of a normal. For the
    other families the third shifts the support.
    """
    if family == "uniform" and third is not None and fourth is not None:
        return _uniform(third, fourth)
    if mean is None or sd is None or not math.isfinite(mean):
        ends = " or both ends, as in `uniform_pdf, , , 0, 1`" if family == "uniform" else ""
        raise InputError(f"the {family} prior lacks a number.", f"give its mean and sd{ends}.")
    if not sd > 0 or (math.isinf(sd) and not family.startswith("inv_gamma")):
        raise InputError(
            f"no {family} prior has the standard deviation {sd:g}.",
            "give a positive, finite one. Only an inverse gamma may have `inf`.",
        )
    if family == "uniform":
        return _uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)
    if family == "normal":
        return Prior(family, mean, sd, mean).within(
            -math.inf if third is None else third, math.inf if fourth is None else fourth
        )
    shift = 0.0 if third is None else third
    if family == "beta":
        return _beta(mean, sd, shift, 1.0 if fourth is None else fourth)
    if not (math.isfinite(shift) and mean > shift):
        raise InputError(
            f"a {family} prior lives above {shift:g}, so its mean cannot be {mean:g}.",
            f"give a mean above {shift:g}, or use normal_pdf.",
        )
    if not 1e-6 < sd / (mean - shift) < 1e6 and math.isfinite(sd):
        raise InputError(
            f"a {family} prior with mean {mean:g} and sd {sd:g} is degenerate.",
            "give an sd within a factor of a million of the mean, or fix the parameter.",
        )
    a, b = _shape_and_scale(family, mean - shift, sd)
    return Prior(family, a, b, mean, shift, lower=shift)


def _uniform(lower: float, upper: float) -> Prior:
    if not -math.inf < lower < upper < math.inf:
        raise InputError(
            f"no uniform prior runs from {lower:g} to {upper:g}.",
            "give finite ends, the lower one first.",
        )
    return Prior("uniform", 0.0, 0.0, (lower + upper) / 2, lower, upper - lower, lower, upper)


def _beta(mean: float, sd: float, lower: float, upper: float) -> Prior:
    if not -math.inf < lower < mean < upper < math.inf:
        raise InputError(
            f"a beta prior on [{lower:g}, {upper:g}] cannot have the mean {mean:g}.",
            "put the mean inside that interval, or give other ends after the sd.",
        )
    largest = math.sqrt((mean - lower) * (upper - mean))
    if not 1e-9 * largest < sd < largest:
        raise InputError(
            f"no beta prior on [{lower:g}, {upper:g}] has mean {mean:g} and sd {sd:g}.",
            f"give a positive sd below {largest:.4g}.",
        )
    share, size = (mean - lower) / (upper - lower), (largest / sd) ** 2 - 1
    return Prior("beta", share * size, (1 - share) * size, mean, lower, upper - lower, lower, upper)


def _shape_and_scale(family: str, mean: float, sd: float) -> tuple[float, float]:
    spread = (sd / mean) ** 2
    if family == "gamma":
        return 1 / spread, mean * spread
    if family == "inv_gamma2":
        return 2 + 1 / spread, mean * (1 + 1 / spread)

    def solve(log_second_moment: Any) -> float:
        """The x > 0 at which E[v**2] / E[v]**2 is 1 + spread."""
        return math.exp(
            optimize.brentq(
                lambda t: log_second_moment(math.exp(t)) - math.log1p(spread), -60, 60, xtol=1e-15
            )
        )

    if family == "weibull":
        a = solve(lambda k: special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k))
        return a, mean / math.exp(math.lgamma(1 + 1 / a))
    excess = 0.0 if math.isinf(sd) else solve(_inv_gamma1_log_second_moment)
    return 1 + excess, (mean * special.poch(excess + 0.5, 0.5)) ** 2


def _inv_gamma1_log_second_moment(excess: float) -> float:
    """log(E[v**2] / E[v]**2) for the shape 1 + excess."""
    return math.log(special.poch(excess + 0.5, 0.5) ** 2 / excess)
