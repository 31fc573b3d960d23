"""Small models whose parameters' true verdicts are known by construction."""

import zlib
from dataclasses import dataclass

import numpy as np

from bayesid.checks.finding import Verdict
from known_truth import arma, new_keynesian, state_space
from known_truth.draft import Draft
from known_truth.plants import PLANTS, plant

FAMILIES = {
    "state space": state_space.MODELS,
    "ARMA": arma.MODELS,
    "New Keynesian": new_keynesian.MODELS,
}
#: Ridges come twice, since a false `identified` is the error that matters most.
FEATURES = ("ridge", "none", "twin", "weak", "ridge", "dependent", "mixed")
_MOST_PARAMETERS = 7


@dataclass(frozen=True)
class Specimen:
    name: str
    family: str
    feature: str
    design: str
    text: str
    truth: dict[str, Verdict]


def specimen(batch: str, index: int) -> Specimen:
    """A batch's models cycle through every family and feature, once in 21 models."""
    rng = np.random.default_rng([zlib.crc32(batch.encode()), index])
    family, feature = list(FAMILIES)[index % len(FAMILIES)], FEATURES[index % len(FEATURES)]
    while (draft := _attempt(rng, family, feature)) is None:
        pass
    truth = {name: parameter.truth for name, parameter in draft.estimated.items()}
    design = "; ".join(draft.design)
    return Specimen(f"{batch}_{index:03}", family, feature, design, draft.text(), truth)


def _attempt(rng: np.random.Generator, family: str, feature: str) -> Draft | None:
    """None where the features asked for do not fit into the model that was drawn."""
    draft = Draft(rng)
    wanted = {"none": [], "mixed": rng.permutation(list(PLANTS))[:2].tolist()}.get(
        feature, [feature]
    )
    draft.pick(*FAMILIES[family])(draft, wanted[0] if wanted and draft.chance(0.75) else "none")
    has_its_own = len(draft.design) > 1
    if not all(plant(draft, name) for name in wanted[has_its_own:]):
        return None
    # Holding an identified parameter at its true value changes no other's truth.
    spare = [name for name, parameter in draft.estimated.items() if not parameter.needed]
    excess = len(draft.estimated) - rng.integers(4, _MOST_PARAMETERS + 1)
    draft.hold(*rng.permutation(spare).tolist()[: max(excess, 0)])
    return draft if len(draft.estimated) <= _MOST_PARAMETERS else None
