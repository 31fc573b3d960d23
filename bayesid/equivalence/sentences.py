"""An equivalent set in words."""

from collections.abc import Mapping, Sequence

from bayesid.equivalence.comparison import Comparison, EquivalentPoint, Rejection
from bayesid.equivalence.ridge import Ridge

SHOWN = 3


def describe(
    comparison: Comparison,
    ridge: Ridge,
    twins: Sequence[EquivalentPoint],
    rejected: Sequence[Rejection] = (),
) -> list[str]:
    """Notes on the ridge, the twins, and the candidates that failed on more than their range."""
    notes = []
    if ridge.dimension:
        shape = "a curve" if ridge.dimension == 1 else f"a {ridge.dimension}-dimensional surface"
        notes.append(f"Equivalent values form {shape} in {', '.join(ridge.moving)}.")
    for twin in twins[:SHOWN]:
        note = f"A twin: {listed({p: x for p, x in twin.values.items() if p in twin.moved})}."
        if comparison.has_other_steady_state(twin):
            levels = dict(zip(comparison.model.equations.declared[:4], twin.levels, strict=False))
            note += f" It holds at another steady state, with {listed(levels)}."
        notes.append(note)
    if len(twins) > SHOWN:
        notes.append(f"The JSON lists all {len(twins)} twins.")
    shown = [rejection for rejection in rejected if not rejection.is_out_of_range]
    notes += [f"No twin, since {r.reason}: {listed(r.values)}." for r in shown[:SHOWN]]
    if len(shown) > SHOWN:
        notes.append(f"The JSON lists all {len(shown)} such candidates under `rejected`.")
    return notes


def listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
