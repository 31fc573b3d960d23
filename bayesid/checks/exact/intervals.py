"""Interval arithmetic on many boxes at once, and all the roots of a small system in a box.

Boxes are discarded where an equation cannot vanish, and otherwise shrunk by Krawczyk's operator

    K(X) = x - C f(x) + (I - C J(X)) (X - x),

which holds every root in `X`. Here `x` is the box's centre, `J(X)` encloses the Jacobian, and `C`
is the pseudo-inverse of its middle. What does not shrink is cut in two.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from bayesid.model.calculus import gradients
from bayesid.model.elementary import ELEMENTARY
from bayesid.model.tape import Tape, in_order
from bayesid.numerics.budget import Budget

#: Lower ends and upper ends.
type Bounds = tuple[np.ndarray, np.ndarray]

#: The boxes that may wait at one time, and the rounds of cutting.
MOST_BOXES, MOST_ROUNDS = 6000, 400
#: Each result is widened by this share, which covers the rounding of NumPy's functions.
_PADDING = 1e-15
_INF = np.inf
#: Monotone functions, with the ends of their domains.
_MONOTONE = {name: (f.value, *f.monotone_on) for name, f in ELEMENTARY.items() if f.monotone_on}


class Enclosure:
    """Intervals that hold some expressions' values on each box."""

    def __init__(self, tape: Tape, inputs: dict[str, Bounds], count: int) -> None:
        #: The boxes in which some function is nowhere defined.
        self.is_undefined = np.zeros(count, dtype=bool)
        #: Those in which one jumps or leaves its domain, so that slopes say nothing.
        self.is_rough = np.zeros(count, dtype=bool)
        with np.errstate(all="ignore"):
            results = tape.trace(inputs, around, lambda *step: _widened(*self._apply(*step)))
        self.low, self.high = (
            np.array([np.broadcast_to(ends[side], count) for ends in results]).T for side in (0, 1)
        )

    def _apply(self, name: str, x: Bounds, y: Bounds | None = None) -> Bounds:
        low, high = x
        if y is not None:
            if name == "add":
                return low + y[0], high + y[1]
            return _product(x, y) if name == "multiply" else self._power(x, y)
        if name in _MONOTONE:
            function, first, last = _MONOTONE[name]
            return _sorted(*map(function, self._within(x, first, last)))
        if name == "step":
            self.is_rough |= (low <= 0) & (high > 0)
            return 1.0 * (low > 0), 1.0 * (high > 0)
        if name in ("abs", "cosh"):
            self.is_rough |= (name == "abs") & (low < 0) & (high > 0)
            return _size(x) if name == "abs" else _sorted(*map(np.cosh, _size(x)))
        if name in ("sin", "cos"):
            peak = np.pi / 2 if name == "sin" else 0
            least, most = _sorted(*map(getattr(np, name), x))
            is_trough, is_peak = (_meets(x, at, 2 * np.pi) for at in (peak + np.pi, peak))
            return np.where(is_trough, -1, least), np.where(is_peak, 1, most)
        is_open = _meets(x, np.pi / 2, np.pi) if name == "tan" else np.True_
        self.is_rough |= is_open
        return np.where(is_open, -_INF, np.tan(low)), np.where(is_open, _INF, np.tan(high))

    def _within(self, x: Bounds, first: float, last: float) -> Bounds:
        self.is_undefined |= (x[1] < first) | (x[0] > last)
        self.is_rough |= (x[0] < first) | (x[1] > last)
        return np.clip(x[0], first, last), np.clip(x[1], first, last)

    def _power(self, base: Bounds, exponent: Bounds) -> Bounds:
        if np.ndim(exponent[0]) or exponent[0] != exponent[1]:
            logs = _widened(*map(np.log, self._within(base, 0, _INF)))
            return _sorted(*map(np.exp, _widened(*_product(logs, exponent))))
        n = int(exponent[0])
        low, high = (end ** abs(n) for end in (base if n % 2 else _size(base)))
        if n >= 0:
            return low, high
        low, high = _widened(low, high) if n < -1 else (low, high)
        has_pole = ((base[0] < 0) if n % 2 else False) & (base[1] > 0)
        self.is_rough |= (base[0] <= 0) & (base[1] >= 0)
        is_positive = (base[0] >= 0) | (n % 2 == 0)
        least = np.where(is_positive | (high < 0), 1 / high, -_INF)
        most = np.where(~is_positive | (low > 0), 1 / low, _INF)
        return np.where(has_pole, -_INF, least), np.where(has_pole, _INF, most)


def around(value: float) -> Bounds:
    """An interval that holds a number which may have been rounded."""
    end = np.asarray(value, dtype=float)
    return (end, end) if float(value).is_integer() and abs(value) < 1e6 else _widened(end, end)


def _widened(low: np.ndarray, high: np.ndarray) -> Bounds:
    # An end that overflowed inward stays finite, and one that is undefined could be anything.
    low, high = np.minimum(low, 1e308), np.maximum(high, -1e308)
    low, high = low - np.abs(low) * _PADDING - 1e-307, high + np.abs(high) * _PADDING + 1e-307
    return np.where(np.isnan(low), -_INF, low), np.where(np.isnan(high), _INF, high)


def _sorted(first: np.ndarray, second: np.ndarray) -> Bounds:
    return np.minimum(first, second), np.maximum(first, second)


def _size(x: Bounds) -> Bounds:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _product(x: Bounds, y: Bounds) -> Bounds:
    # Zero times an infinite end is zero, since the end itself is never reached.
    corners = np.array(np.broadcast_arrays(*(a * b for a in x for b in y)))
    corners[np.isnan(corners)] = 0
    return corners.min(axis=0), corners.max(axis=0)


def _meets(x: Bounds, place: float, period: float) -> np.ndarray:
    first, last = ((end - place) / period for end in x)
    slack = 1e-12 * (1 + np.abs(first) + np.abs(last))
    return ~(np.floor(last + slack) < first - slack)


class IntervalSystem:
    """`expressions = 0` in the `unknowns`. Other symbols take the `constants`."""

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        unknowns: Sequence[sp.Symbol],
        constants: dict[str, float],
    ) -> None:
        self.names, self.constants = [unknown.name for unknown in unknowns], constants
        slopes = [
            own.get(x, sp.S.Zero) for own in gradients(expressions, unknowns) for x in unknowns
        ]
        self._values, self._slopes = Tape(expressions), Tape(slopes)
        self._size = len(in_order([*expressions, *slopes]))

    def largest(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """For each box and expression, a bound on its size."""
        values = self._enclose(self._values, low, high)
        return np.maximum(-values.low, values.high)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        values = self.constants | dict(zip(self.names, point, strict=True))
        return self._slopes(values).reshape(-1, len(point))

    def roots(
        self,
        box: np.ndarray,
        is_ignored: Callable[[np.ndarray, np.ndarray], np.ndarray],
        budget: Budget,
    ) -> list[np.ndarray] | None:
        """Approximations that account for every root in the box, or None if that was not shown.

        `box` has a row of lower and a row of upper ends. `is_ignored` tells which boxes to drop.
        """
        (low, high), found = box[:, None].astype(float), list[np.ndarray]()
        with np.errstate(all="ignore"):
            for _ in range(MOST_ROUNDS):
                if len(low) > MOST_BOXES:
                    return None
                budget.spend(self._size * (1 + len(low) / 300) / 30)
                values = self._enclose(self._values, low, high)
                kept = ((values.low <= 0) & (values.high >= 0)).all(axis=1)
                kept &= ~values.is_undefined & ~is_ignored(low, high)
                if not kept.any():
                    return found
                before = low[kept], high[kept]
                low, high, is_unique, effects = self._krawczyk(*before, values.is_rough[kept])
                is_left = (low <= high).all(axis=1)
                is_small = (high - low <= 1e-9 * np.abs(low) + 1e-13).all(axis=1)
                for centre in ((low + high) / 2)[is_left & is_unique & is_small]:
                    if not any(np.allclose(centre, other, 1e-8, 1e-12) for other in found):
                        found.append(centre)
                is_left &= ~(is_unique & is_small)
                has_shrunk = is_unique & (high - low < (before[1] - before[0]) / 2).any(axis=1)
                stay, cut = is_left & has_shrunk, is_left & ~has_shrunk
                halves = _halves(low[cut], high[cut], effects[cut])
                low, high = (
                    np.vstack([end[stay], half])
                    for end, half in zip((low, high), halves, strict=True)
                )
                if not len(low):
                    return found
        return None

    def _enclose(self, tape: Tape, low: np.ndarray, high: np.ndarray) -> Enclosure:
        inputs = {
            name: around(self.constants[name]) for name in tape.inputs if name in self.constants
        }
        inputs |= {name: (low[:, j], high[:, j]) for j, name in enumerate(self.names)}
        return Enclosure(tape, inputs, len(low))

    def _krawczyk(
        self, low: np.ndarray, high: np.ndarray, is_rough: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The shrunk boxes, whether each has at most one root, and how much each side matters."""
        centre = _middle(low, high)
        radius = np.maximum(high - centre, centre - low)[..., None] * (1 + _PADDING) + 1e-300
        at, slopes = (
            self._enclose(self._values, centre, centre),
            self._enclose(self._slopes, low, high),
        )
        shape = (len(low), -1, len(self.names))
        J, spread = ((slopes.high + sign * slopes.low).reshape(shape) / 2 for sign in (1, -1))
        f, error = ((at.high + sign * at.low)[..., None] / 2 for sign in (1, -1))
        # In units of the box's radius, with each equation weighed by its uncertainty.
        J, spread = J * radius.mT, (spread + 1e-14 * np.abs(J)) * radius.mT
        sizes = np.abs(J) + spread
        usable = np.isfinite(sizes.sum(axis=2, keepdims=True) + f + error)
        usable &= ~(is_rough | slopes.is_rough | at.is_undefined)[:, None, None]
        J, spread, f, error, sizes = (np.where(usable, x, 0) for x in (J, spread, f, error, sizes))
        total = sizes.sum(axis=2, keepdims=True) + 1e-300
        error = error + 1e-14 * np.abs(f)
        is_empty = (np.abs(f) - error > total * (1 + 1e-12)).any(axis=(1, 2))
        weights = 1 / (spread.sum(axis=2, keepdims=True) + error + 1e-6 * total)
        C = np.linalg.pinv(np.nan_to_num(J * weights, posinf=0, neginf=0)) * weights.mT
        growth = (np.abs(np.eye(len(self.names)) - C @ J) + np.abs(C) @ spread).sum(
            axis=2, keepdims=True
        )
        step, reach = -(C @ f) * radius, (growth + np.abs(C) @ error) * radius * (1 + 1e-12)
        ends = _widened(centre + (step - reach)[..., 0], centre + (step + reach)[..., 0])
        low, high = np.maximum(low, ends[0]), np.minimum(high, ends[1])
        low[is_empty] = _INF
        # Without usable slopes, the side that is longest on a log scale is cut.
        lengths = np.minimum(np.arcsinh(high * 1e3) - np.arcsinh(low * 1e3), 1e3)
        effects = np.where(usable.all(axis=1), (sizes / total).sum(axis=1), 0)
        effects = effects + lengths / (lengths.max(axis=1, keepdims=True) + 1e-300)
        return low, high, (growth < 1).all(axis=(1, 2)), np.nan_to_num(effects)


def _middle(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A little off centre, since roots at round numbers would lie on both halves' edges."""
    first, last = np.arcsinh(low), np.arcsinh(high)
    # An infinite side is cut ever farther out.
    first = np.where(np.isinf(first), np.minimum(3 * last, 0) - 3, first).clip(-700)
    last = np.where(np.isinf(last), np.maximum(3 * first, 0) + 3, last).clip(None, 700)
    is_long = ~(np.arcsinh(high) - np.arcsinh(low) < 2)
    middle = np.where(is_long, np.sinh(0.487 * first + 0.513 * last), 0.487 * low + 0.513 * high)
    return np.clip(middle, low, high)


def _halves(low: np.ndarray, high: np.ndarray, effects: np.ndarray) -> Bounds:
    is_cut = np.arange(low.shape[1]) == effects.argmax(axis=1)[:, None]
    middle = _middle(low, high)
    return np.vstack([low, np.where(is_cut, middle, low)]), np.vstack(
        [np.where(is_cut, middle, high), high]
    )
