"""The pattern of a sample's missing values, and the moments that it hides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement, groupby

import numpy as np

#: The longest cycle of gaps that is looked for: five years of months.
_LONGEST_CYCLE = 60
#: The longest lag that is looked up in the sample itself: a year of months. A longer one is taken
#: to be seen unless a cycle hides it.
_LONGEST_LAG = 12
#: Gaps follow a rule if scattered ones would fall that way with at most this probability.
_CHANCE = 1e-3


@dataclass(frozen=True)
class MissingPattern:
    """Which means and autocovariances a sample with these gaps can show, however long it is.

    A series that it does not name is seen in every period.
    """

    #: The pattern in words, such as "s is seen every 4th period".
    description: str
    #: For each series with regular gaps, whether it is seen in each period of its cycle.
    cycles: Mapping[str, tuple[bool, ...]] = field(default_factory=dict)
    #: Pairs of series of which one ends before the other starts.
    apart: tuple[tuple[str, str], ...] = ()
    #: Any other `(a, b, lag)` for which `a[t]` is never seen with `b[t - lag]`.
    unseen: tuple[tuple[str, str, int], ...] = ()

    @property
    def period(self) -> int:
        """After how many periods all the cycles repeat."""
        return math.lcm(*map(len, self.cycles.values()))

    def cycle(self, name: str) -> tuple[bool, ...]:
        return self.cycles.get(name, (True,))

    def shows(self, a: str, b: str, lag: int) -> bool:
        """Whether the sample shows `E a[t] b[t - lag]`."""
        if (a, b) in self._hidden or (a, b, lag) in self._hidden:
            return False
        if not self.cycles:
            return True
        first, second = self.cycle(a), self.cycle(b)
        dates = range(math.lcm(len(first), len(second)))
        return any(first[t % len(first)] and second[(t - lag) % len(second)] for t in dates)

    @cached_property
    def _hidden(self) -> set[tuple]:
        reversed_lags = [(b, a, -lag) for a, b, lag in self.unseen]
        return {*self.apart, *(pair[::-1] for pair in self.apart), *self.unseen, *reversed_lags}

    def renamed(self, names: Mapping[str, str]) -> "MissingPattern":
        """The pattern of these series alone, under new names."""
        return MissingPattern(
            self.description,
            {names[y]: cycle for y, cycle in self.cycles.items() if y in names},
            tuple((names[a], names[b]) for a, b in self.apart if a in names and b in names),
            tuple((names[a], names[b], j) for a, b, j in self.unseen if a in names and b in names),
        )


def missing_pattern(values: np.ndarray, observables: Sequence[str]) -> MissingPattern | None:
    """Find the rule in a sample's gaps.

    Parameters
    ----------
    values : ndarray
        A row a period and a column an observable, with NaN where a value is missing.
    observables : sequence of str
        The columns' names.

    Returns
    -------
    MissingPattern or None
        None where the gaps hide no moment, as with ragged edges and a few scattered gaps.

    Examples
    --------
    >>> missing_pattern(np.tile([np.nan, 1.0], 20)[:, None], ["s"]).description
    's is seen every 2nd period'
    """
    present = ~np.isnan(np.asarray(values, dtype=float))
    if present.all():
        return None
    seen = dict(zip(observables, present.T, strict=True))
    dates = {y: np.flatnonzero(column) for y, column in seen.items()}
    cycles = {y: cycle for y in seen if not all(cycle := _cycle(dates[y]))}
    live = [y for y in seen if dates[y].size]
    apart = tuple(
        (a, b)
        for a, b in combinations(live, 2)
        if dates[a][-1] < dates[b][0] or dates[b][-1] < dates[a][0]
    )
    regular = MissingPattern("", cycles, apart)
    unseen = tuple(
        (a, b, lag)
        for a, b in combinations_with_replacement(live, 2)
        for lag in range(1 if a == b else -_LONGEST_LAG, _LONGEST_LAG + 1)
        if regular.shows(a, b, lag) and _avoid_each_other(dates[a], dates[b] + lag)
    )
    hides = any(
        not regular.shows(a, b, lag)
        for a, b in combinations_with_replacement(seen, 2)
        for lag in range(math.gcd(len(regular.cycle(a)), len(regular.cycle(b))))
    )
    if not (hides or unseen):
        return None
    pattern = replace(regular, unseen=unseen)
    return replace(pattern, description="; ".join(_phrases(pattern)))


def _cycle(dates: np.ndarray) -> tuple[bool, ...]:
    """The cycle under which these dates are least likely to be a matter of chance."""
    if not dates.size:
        return (False,)
    best, least = np.ones(1, bool), math.log(_CHANCE)
    step = int(np.gcd.reduce(np.diff(dates))) if dates.size > 2 else 1
    if step > 1:
        best = np.arange(step) == dates[0] % step
        least = min(least, math.log(step) * (1 - dates.size))
    for length in range(2, min(_LONGEST_CYCLE, (dates[-1] - dates[0] + 1) // 3) + 1):
        cycle = np.isin(np.arange(length), dates % length)
        count = int(cycle.sum())
        chance = math.log(math.comb(length, count)) + dates.size * math.log(count / length)
        # Each period of a longer cycle is one more choice that could fit by luck.
        if chance + math.log(length) < least:
            best, least = cycle, chance + math.log(length)
    return tuple(best.tolist())


def _avoid_each_other(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of dates overlap in time and never meet.

    It does not matter whether that is by rule or by chance: the sample lacks the moment either way.
    """
    overlap = min(first[-1], second[-1]) >= max(first[0], second[0])
    return bool(overlap and not np.intersect1d(first, second).size)


def _phrases(pattern: MissingPattern) -> list[str]:
    phrases = []
    for name, cycle in pattern.cycles.items():
        length = len(cycle)
        if not any(cycle):
            phrases.append(f"{name} is never seen")
        elif sum(cycle) == 1:
            ending = {1: "st", 2: "nd", 3: "rd"}.get(length % 10 if length // 10 != 1 else 0, "th")
            phrases.append(f"{name} is seen every {length}{ending} period")
        else:
            phrases.append(f"{name} is seen in {sum(cycle)} of every {length} periods")
    named = [y for y, cycle in pattern.cycles.items() if any(cycle)]
    pairs = [(a, b) for a, b in combinations(named, 2) if not pattern.shows(a, b, 0)]
    pairs += [*pattern.apart, *((a, b) for a, b, lag in pattern.unseen if not lag)]
    phrases += [f"{a} and {b} are never seen together" for a, b in dict.fromkeys(pairs)]
    for (a, b), hidden in groupby((x for x in pattern.unseen if x[2]), key=lambda x: x[:2]):
        phrases.append(f"{a} is never seen with {', '.join(f'{b}({-x[2]:+d})' for x in hidden)}")
    return phrases
