"""Distant maxima of a PyMC model's likelihood that are exactly as high as the posterior's own.

On random data two maxima are that equal only by a symmetry, such as swapping a mixture's labels.
"""

from collections.abc import Sequence

import numpy as np

from bayesid.any_pymc.rungs import Rung
from bayesid.posterior.modes import Mode, maximise, most_central
from bayesid.posterior.sample import Sample

#: Starts across the prior. A twin whose basin holds a third of it is missed once in a hundred.
_STARTS = 12
#: Two maxima are equal within this many log points, which is far above what Newton's method leaves.
_EQUAL = 1e-6
#: A scalar differs at a twin by more than so many of the longest sample's posterior sds.
_APART = 3.0


def find_twins(
    rungs: Sequence[Rung], identified: np.ndarray, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each twin's `u`, and which of the scalars that are `identified` nearby differ there.

    They are sought on the second sample, which is quick, and verified on the longest.
    """
    short, top = rungs[1].sample, rungs[-1].sample
    if not (short and top and identified.any()):
        return []

    def own_maximum(sample: Sample) -> Mode:
        return maximise(sample.target.log_likelihood, most_central(sample.unbounded))

    def is_level(mode: Mode, own: Mode) -> bool:
        return abs(mode.value - own.value) < _EQUAL + 1e-12 * abs(own.value)

    def differing(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gaps = np.ptp(top.target.reported(np.array([first, second])), axis=0)
        return identified & (gaps > least)

    least, density = _APART * rungs[-1].pooled.std(axis=0), short.target.log_likelihood
    own, highest, twins = own_maximum(short), own_maximum(top), []
    seen = [own.point]
    for start in rng.standard_normal((_STARTS, len(own.point))):
        if not np.isfinite(density(start)):
            continue
        found = maximise(density, start)
        if is_level(found, own) and all(differing(found.point, x).any() for x in seen):
            seen.append(found.point)
            there = maximise(top.target.log_likelihood, found.point)
            if is_level(there, highest) and (moved := differing(there.point, highest.point)).any():
                twins.append((there.point, moved))
    return twins
