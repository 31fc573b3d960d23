"""What a sample's distribution is conditioned on: regressors, breaks in variances and a start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from bayesid.model.equations import Equations
from bayesid.model.symbols import symbol, timed


@dataclass(frozen=True)
class Given:
    """Rows count from 0 in the data as they are stored, before `first_obs` takes any away."""

    #: By shock, the values that it is known to take. Such a shock has no variance.
    regressors: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    #: By innovation and row, its standard deviation where that is not the usual one.
    sizes: Mapping[str, Mapping[int, sp.Expr]] = field(default_factory=dict)
    #: By state variable, its mean in the period before the sample.
    initial_state: Mapping[str, sp.Expr] = field(default_factory=dict)
    #: The covariance of those variables. With None it is the usual one, and the sample forgets
    #: that mean as it forgets any start.
    initial_covariance: tuple[tuple[float, ...], ...] | None = None
    #: States that start with the variance below, in place of those that follow unit roots. That is
    #: a device for the likelihood, and leaves a stationary sample stationary.
    diffuse: tuple[str, ...] = ()
    diffuse_variance: float = math.inf
    #: Dynare's first period has the unconditional variance, whatever the breaks say of it.
    breaks_in_first_period: bool = True
    #: By observable, whether each period of the user's sample has it.
    seen: Mapping[str, tuple[bool, ...]] = field(default_factory=dict, compare=False)

    @property
    def description(self) -> str:
        """What keeps the sample from being stationary, or nothing."""
        parts = {
            "regressors": self.regressors,
            "breaks in variances": self.sizes,
            "initial state": self.initial_covariance,
        }
        return " and ".join(", ".join(name for name, x in parts.items() if x).rsplit(", ", 1))

    @property
    def rows(self) -> int:
        """How many rows the regressors cover, or 0 without any."""
        return min(map(len, self.regressors.values()), default=0)

    @cached_property
    def regimes(self) -> list[dict[str, sp.Expr]]:
        """Each different set of changed sizes. The first changes none."""
        return list(map(dict, dict.fromkeys([(), *self._changes.values()])))

    def regime_by_period(self, first: int, periods: int) -> np.ndarray:
        """For a sample that starts in the row `first`, each period's place in `regimes`."""
        found = np.zeros(periods, np.int64)
        for row, change in self._changes.items():
            if first + (not self.breaks_in_first_period) <= row < first + periods:
                found[row - first] = self.regimes.index(dict(change))
        return found

    def known_values(self, innovations: Sequence[str], first: int, periods: int) -> np.ndarray:
        """The innovations' means by period. Past their end, the regressors start again."""
        found = np.zeros((periods, len(innovations)))
        for name, values in self.regressors.items():
            found[:, innovations.index(name)] = np.resize(values[first:], periods)
        return found

    @cached_property
    def _changes(self) -> dict[int, tuple[tuple[str, sp.Expr], ...]]:
        rows = sorted({row for by_row in self.sizes.values() for row in by_row})
        return {t: tuple((e, x[t]) for e, x in self.sizes.items() if t in x) for t in rows}


def state_holding(equations: Equations, name: str, lag: int) -> str | None:
    """The state variable that holds a variable or a shock `lag` periods back, if there is one."""
    carrier: str | None = name
    shifts = [0] * (name in equations.shocks) + [-1] * lag
    for shift in shifts:
        copied = timed(str(carrier), shift)
        copies = (y for y in equations.auxiliary if symbol(y) - copied in equations.residuals)
        carrier = next(copies, None)
    return carrier if carrier in [equations.variables[i] for i in equations.states] else None
