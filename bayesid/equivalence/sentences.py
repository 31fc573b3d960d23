"""An equivalent set in words."""

from collections.abc import Mapping, Sequence

from bayesid.equivalence.ridge import Ridge
from bayesid.model.model import Model

TWINS_SHOWN = 3


def describe(model: Model, ridge: Ridge, twins: Sequence[Mapping[str, float]]) -> list[str]:
    notes = []
    if ridge.dimension:
        shape = "a curve" if ridge.dimension == 1 else f"a {ridge.dimension}-dimensional surface"
        notes.append(f"Equivalent values form {shape} in {', '.join(ridge.moving)}.")
    for twin in twins[:TWINS_SHOWN]:
        changes = [f"{name} = {x:.6g}" for name, x in twin.items() if x != model.point[name]]
        notes.append(f"A twin: {', '.join(changes)}.")
    if len(twins) > TWINS_SHOWN:
        notes.append(f"The JSON lists all {len(twins)} twins.")
    return notes
