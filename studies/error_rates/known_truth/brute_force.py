"""Equivalent points by SciPy's least squares on the witness's moments, without bayesid's code."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from studies.error_rates.known_truth.draft import IDENTIFIED, Draft
from studies.error_rates.known_truth.witness import FAILURES, Moments, ends_of, is_in_support

type Point = dict[str, float]

#: A find's moments match to this, and a point that bayesid rounded to doubles to the second.
_FOUND, _CONFIRMED = 1e-11, 1e-7
#: A value differs when it does by this share. A double root is placed to five digits at best.
_DIFFERS = 1e-4


def differs(first: float, second: float, share: float = _DIFFERS) -> bool:
    return abs(first - second) > share * max(abs(first), abs(second), 1e-2)


def changed(
    d: Draft, at: Mapping[str, float] = {}, fix: Sequence[str] = (), observe: Sequence[str] = ()
) -> Draft:
    """A copy at another point, with some parameters held, or with other observables."""
    parameters = {
        name: replace(p, value=at.get(name, p.value), prior=None if name in fix else p.prior)
        for name, p in d.parameters.items()
    }
    return replace(d, parameters=parameters, observables=list(observe or d.observables))


class BruteForce:
    def __init__(self, moments: Moments) -> None:
        self.moments, self.draft, self.rng = moments, moments.draft, np.random.default_rng(0)
        self.own = {name: p.value for name, p in self.draft.estimated.items()}

    def confirms(self, values: Mapping[str, float], levels: Sequence[float] | None = None) -> bool:
        """Whether the values are in range and equivalent, at the steady state next to `levels`."""
        estimated = self.draft.estimated
        if not all(
            p in estimated and is_in_support(estimated[p].prior, x) for p, x in values.items()
        ):
            return False
        try:
            return bool(np.abs(self.moments.gap(values, levels)).max() < _CONFIRMED)
        except FAILURES:
            return False

    def descend(self, start: Mapping[str, float], free: Sequence[str]) -> Point | None:
        """The equivalent point that is reached from `start` by moving `free`, if one is."""
        estimated, start = self.draft.estimated, self.own | dict(start)
        if not all(is_in_support(estimated[p].prior, x) for p, x in start.items() if p not in free):
            return None
        low, high = np.reshape([ends_of(estimated[p].prior) for p in free], (-1, 2)).T
        scale = np.array([max(abs(start[p]), abs(self.own[p]), 0.1) for p in free])
        nowhere = np.full_like(self.moments.gap({}), 1e3)

        def gap(x: np.ndarray) -> np.ndarray:
            try:
                found = self.moments.gap(start | dict(zip(free, x, strict=True)))
            except FAILURES:
                return nowhere
            return np.arcsinh(found) if np.isfinite(found).all() else nowhere

        x = np.clip([start[p] for p in free], low + 1e-3 * scale, high - 1e-3 * scale)
        # A parameter without any effect would slow SciPy's method to a crawl.
        here, steps = gap(x), np.diag(5e-4 * scale)
        idle = [
            p for p, dx in zip(free, steps, strict=True) if np.abs(gap(x + dx) - here).max() < 1e-14
        ]
        if idle and here is not nowhere:
            return self.descend(start, [p for p in free if p not in idle])
        if free:
            stops = {"ftol": 1e-4, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 25}
            x = optimize.least_squares(gap, x, bounds=(low, high), x_scale=scale, **stops).x
        # A gap can also fade as a value runs off, or nears an end that its prior excludes.
        is_inside = (np.abs(x) < 1e4 * scale) & (np.minimum(x - low, high - x) > 1e-8 * scale)
        if np.abs(gap(x)).max() < _FOUND and is_inside.all():
            return start | dict(zip(free, x.tolist(), strict=True))
        return None

    def beside(self, name: str, free: Sequence[str]) -> Iterator[Point]:
        """Equivalent points at which `name` is a little larger, or a little smaller."""
        for step in np.array([0.03, -0.03]) * (abs(self.own[name]) or 1):
            others = [p for p in self.block_of(name, free) if p != name]
            found = self.descend({name: self.own[name] + step}, others)
            if found and all(abs(x - self.own[p]) < 0.5 * max(abs(x), 1) for p, x in found.items()):
                yield found

    def scattered(self, count: int, free: Sequence[str]) -> Iterator[Point]:
        """The finds of `count` descents in each block, from other signs, reciprocals and sizes."""
        for block in dict.fromkeys(tuple(self.block_of(name, free)) for name in free):
            for _ in range(count):
                if found := self.descend(self.random_start(block), block):
                    yield found

    def random_start(self, names: Sequence[str]) -> Point:
        start = {}
        for name in names:
            value, (low, high) = self.own[name], ends_of(self.draft.estimated[name].prior)
            middle = (low + high) / 2 if np.isfinite(high) else 3 * value
            options = np.array([value, -value, 1 / (value or 1), middle])
            options *= self.rng.lognormal(0, 0.3, len(options))
            start[name] = self.rng.choice([*options[(low < options) & (options < high)], value])
        return start

    def block_of(self, name: str, names: Sequence[str]) -> list[str]:
        """Those of the names whose part of the model is not independent of this parameter's."""
        parameters = self.draft.parameters
        return [p for p in names if parameters[p].block == parameters[name].block]

    @property
    def suspects(self) -> list[str]:
        """The parameters that are labelled as moving. Small models try all the others too."""
        estimated = self.draft.estimated
        return [n for n, p in estimated.items() if p.truth != IDENTIFIED or len(estimated) <= 7]
