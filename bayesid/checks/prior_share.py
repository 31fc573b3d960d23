"""The prior's share: how much of a shift of the prior reaches the posterior mean.

It is measured on normal scores, `u = Φ⁻¹(F(θ))` with `F` the prior in force, under which `u` is a
standard normal. If that normal's mean rises by `m`, then exactly

    ∂E[u | y] / ∂m = Var(u | y).

Under a normal prior this is Müller's (2012) pass-through, and the posterior's variance over the
prior's. It is the same for any monotone function of `θ`, so a wide posterior far in a fat tail has
a small share.

That shift holds the prior's ends, and the other parameters' priors. Each is then shifted too:

- With its ends: `∂E[θ | y] / ∂δ` for the prior `p(θ - δ)`. It is 1 for a posterior that is pressed
  against a bound, however narrow.
- With the others, each by its posterior regression on this one: `Σ_j Cov(u, u_j)² / Var(u)`. It is
  1 for a parameter that narrows only because other priors hold those that can mimic it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.readers.saved_points import central_draw
from bayesid.solution.first_order import NoUniqueSolution, moved_to

if TYPE_CHECKING:
    from bayesid.posterior.convergence import Health

#: Up to this share the data outweigh the prior. Above the second, they add under a ninth to it.
TAUGHT, WEAK = 0.5, 0.9
#: With fewer effective draws, the nearest one to an end says too little of what happens there.
_FEWEST_FOR_ENDS = 150
#: The scores at which a prior's quantiles are tabulated. Further out, `Φ` has too few digits.
_SCORES = np.linspace(-7, 7, 281)


class Level(StrEnum):
    """How much a sample teaches, from most to least."""

    TAUGHT = "taught"
    PARTLY = "partly"
    WEAK = "weak"


def level_of(share: float) -> Level:
    return Level.WEAK if share > WEAK else Level.PARTLY if share > TAUGHT else Level.TAUGHT


def with_other_priors(own: float, borrowed: float) -> float:
    """The share that counts the other priors stands only where it changes the level."""
    return borrowed if borrowed > own and level_of(borrowed) != level_of(own) else own


def shift_with_others(covariance: np.ndarray, i: int) -> float:
    """The pass-through when all priors shift together, from the scores' posterior covariance."""
    return float(covariance[i] @ covariance[i] / covariance[i, i])


def share_entry(share: float | None, **more: Any) -> dict[str, Any]:
    """A posterior can be wider than its prior, but no more than all of it is the prior's."""
    if share is None or not np.isfinite(share):
        return {"prior_share": None, "weak": None}
    return {"prior_share": min(float(share), 1.0), "weak": bool(share > WEAK), **more}


def decided(measured: Mapping[str, Any], formula: Mapping[str, Any]) -> dict[str, Any]:
    """The share in a posterior on the data, given the `formula`'s entry at that posterior's centre.

    The formula adds only what the draws cannot show: whether the data alone would leave the
    parameter to its prior, and a value within the Monte Carlo error of a rough posterior.
    """
    share, stated = measured.get("prior_share"), formula.get("prior_share")
    if share is None:
        return dict(formula)
    if stated and not measured.get("on_bound"):
        together = min(measured["share_with_others"], stated)
        if formula.get("leans_on") and with_other_priors(share, together) > share:
            return share_entry(together, leans_on=formula["leans_on"], measured=True)
        if abs(np.log(stated / share)) < 2 * measured.get("share_error", 0):
            share = stated
    return share_entry(share, on_bound=bool(measured.get("on_bound")), measured=True)


@dataclass(frozen=True)
class NormalScores:
    """A quantity's prior quantiles at rising scores, joined and continued by straight lines."""

    scores: np.ndarray
    values: np.ndarray

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "NormalScores":
        """Knots half a unit apart, out to where five draws lie beyond."""
        reach = max(np.floor(-2 * special.ndtri(5 / len(draws))), 1)
        scores = np.arange(-reach, reach + 1) / 2
        return cls(scores, np.quantile(draws, special.ndtr(scores)))

    @classmethod
    def of_normal(cls, mean: float, sd: float) -> "NormalScores":
        return cls(_SCORES, mean + sd * _SCORES)

    @classmethod
    def of_parameter(
        cls, model: Model, name: str, draws: np.ndarray | None = None
    ) -> "NormalScores":
        """`draws` are needed only where determinacy or restrictions cut the prior."""
        prior = model.priors[name].within(*model.support(name))
        whole = cls(_SCORES, prior.quantile(special.ndtr(_SCORES)))
        if draws is None:
            return whole
        values = whole.value(cls.of_draws(whole.score(draws)).value(_SCORES))
        return cls(_SCORES, np.clip(values, prior.lower, prior.upper))

    @property
    def scale(self) -> float:
        """The prior's sd, unless that comes from a fat tail.

        It is at most 1.25 times half the width of the central 68%, which for a normal is the sd.
        """
        low, high = self.value(np.array([-1.0, 1.0]))
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.cov(self.values, aweights=np.exp(-(self.scores**2) / 2), ddof=0))
        return float(np.fmin(sd, 1.25 * (high - low) / 2))

    def value(self, scores: np.ndarray) -> np.ndarray:
        return make_interp_spline(self.scores, self.values, k=1)(scores)

    def score(self, values: np.ndarray) -> np.ndarray:
        """Beyond a bound the quantiles stand still, and so do the scores."""
        knots, places = np.unique(self.values, return_index=True)
        scores = make_interp_spline(knots, self.scores[places], k=1)(values)
        return np.clip(scores, -1e3, 1e3)


def against_a_bound(
    model: Model, name: str, draws: np.ndarray, scores: np.ndarray
) -> tuple[float, bool]:
    """The pass-through of the prior with its ends, if that decides, and whether it is an end's.

    The prior moves toward its own centre by half a posterior sd, and the draws are reweighted. An
    end that determinacy or a restriction makes shows as the end of the draws.
    """
    prior, inward = model.priors[name], 1 if scores.mean() < 0 else -1
    step, edge = inward * draws.std() / 2, draws.min() if inward > 0 else draws.max()
    before, after = (
        prior.cdf(x + step / 10) - prior.cdf(x - step / 10) for x in (draws, draws - step)
    )
    weights = np.divide(after, before, out=np.zeros(len(draws)), where=before != 0)
    weights *= inward * (draws - step - edge) > 0
    if not weights.any():
        return 0.0, False
    share = float((np.average(draws, weights=weights) - draws.mean()) / step)
    # Under a normal prior the two shifts are the same, and differ only by Monte Carlo error.
    decides = share > max(TAUGHT, scores.var() + 0.25)
    beyond = _determinacy(model, name, 2 * edge - draws.mean()) if decides else None
    if beyond is None:
        return 0.0, False
    end = prior.within(*model.support(name))
    if beyond == "indeterminate" or min(edge - end.lower, end.upper - edge) < draws.std():
        return share, True
    # A steep tail holds it, such as an inverse gamma's. The data took it there, so it is not weak.
    return min(share, WEAK), False


def _determinacy(model: Model, name: str, value: float) -> str | None:
    """None where the model rules it out: a size's end at 0 or a root's at 1 is no prior's."""
    low, high = replace(model, priors={}, bounds={}).support(name)
    try:
        solution_at(model, {name: value})
    except NoUniqueSolution as error:
        return "indeterminate" if error.determinacy == "indeterminate" else None
    except InputError:
        return None
    return "unique" if low < value < high else None


class PosteriorShares:
    """The prior's shares in a sampled posterior. Draws are rows of `model.estimated`.

    Without `cut`, the prior's draws serve only for functions, and its quantiles are exact.
    """

    def __init__(
        self, model: Model, prior: np.ndarray, posterior: np.ndarray, cut: bool = True
    ) -> None:
        names, self._prior, self._posterior = model.estimated, prior, posterior
        self._scores = np.column_stack(
            [
                NormalScores.of_parameter(model, name, prior[:, i] if cut else None).score(x)
                for i, (name, x) in enumerate(zip(names, posterior.T, strict=True))
            ]
        )
        self._covariance = np.atleast_2d(np.cov(self._scores.T))
        middle = posterior[central_draw(self._scores)].tolist()
        central = moved_to(model, dict(zip(names, middle, strict=True)))
        columns = zip(names, posterior.T, self._scores.T, strict=True)
        self._shifts, self._ends = np.transpose([against_a_bound(central, *x) for x in columns])

    def of_parameter(self, i: int) -> dict[str, Any]:
        if not (own := self._covariance[i, i]) > 0:
            return share_entry(None)
        together = min(shift_with_others(self._covariance, i), 1.0)
        share, on_bound = max(own, self._shifts[i]), bool(self._ends[i])
        return share_entry(share, on_bound=on_bound, share_with_others=together)

    def of_parameters(self, health: "Health") -> list[dict[str, Any]]:
        """Only where the chains give at least a rough picture, and then with the log's error."""
        errors = [
            {"share_error": x} if health.failure else {} for x in health.variance_error.tolist()
        ]
        too_few = health.ess_bulk < _FEWEST_FOR_ENDS
        self._shifts[too_few] = self._ends[too_few] = 0
        return [
            self.of_parameter(i) | errors[i] if is_usable else share_entry(None)
            for i, is_usable in enumerate(health.is_usable)
        ]

    def of_function(self, before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
        """From its values at the prior's rows and at the posterior's, NaN where undefined."""
        defined, before = np.isfinite(after), before[np.isfinite(before)]
        if defined.mean() < 0.9 or len(before) < len(self._prior) / 10:
            return share_entry(None)
        table, after = NormalScores.of_draws(before), after[defined]
        if not np.ptp(table.values) > 1e-9 * np.abs(table.values).max():
            return share_entry(None)
        if table.values[0] <= np.median(after) <= table.values[-1]:
            own = table.score(np.clip(after, before.min(), before.max())).var()
        else:  # The prior's draws do not reach so far, so it is taken as linear in the scores.
            own = after.var() / ((_slopes(self._scores[defined], after) ** 2).sum() or np.nan)
        # It follows each bound by that parameter's part of its prior variance.
        widths = np.subtract(*np.quantile(self._prior, [0.75, 0.25], axis=0))
        parts = (_slopes(self._posterior[defined], after) * widths) ** 2
        bound = parts @ (self._shifts * self._ends) / (parts.sum() or 1)
        on_bound = bool(bound > max(TAUGHT, own))
        return share_entry(bound if on_bound else own, on_bound=on_bound)

    def of_functions(self, functions: Any) -> dict[str, dict[str, Any]]:
        """`functions` has `names`, and maps rows of parameters to rows of values."""
        names: Sequence[str] = functions.names
        columns = zip(names, functions(self._prior).T, functions(self._posterior).T, strict=True)
        return {name: self.of_function(before, after) for name, before, after in columns}


def _slopes(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The regression's coefficients, with zero for those within four standard errors of it."""
    centred, values = columns - columns.mean(axis=0), values - values.mean()
    sizes = np.linalg.norm(centred, axis=0) + 1e-300
    inverse = np.linalg.pinv(centred / sizes)
    slopes = inverse @ values
    errors = np.linalg.norm(inverse, axis=1) * (values - centred / sizes @ slopes).std()
    return np.where(np.abs(slopes) > 4 * errors, slopes, 0) / sizes
