"""Models whose parameters' true verdicts are known by construction."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from string import ascii_uppercase

import numpy as np

from bayesid import Verdict
from studies.error_rates.known_truth import (
    arma,
    bounds,
    coefficients,
    factors,
    missing_data,
    new_keynesian,
    regimes,
    rewrites,
    state_space,
    steady_states,
    unit_roots,
)
from studies.error_rates.known_truth.draft import Draft
from studies.error_rates.known_truth.plants import PLANTS, Plant, plant

type Builder = Callable[[Draft, str], None]
#: Draws a model, or None where its feature does not fit into what was drawn.
type Family = Callable[[np.random.Generator], Draft | None]

#: Ridges come twice, since a false `identified` is the error that matters most.
_FEATURES = ("ridge", "none", "twin", "weak", "ridge", "dependent", "mixed")
_OWN_FEATURES = ("twin", "ridge", "none", "twin", "ridge")
_LINEAR = (*state_space.MODELS, *arma.MODELS, *new_keynesian.MODELS)
_LINEAR_FAMILIES = ("state space", "ARMA", "New Keynesian")
_FURTHER_BLOCKS = ("steady states", "transcendental", "kinks", "far twins", "factors", "regimes")


@dataclass(frozen=True)
class Specimen:
    name: str
    family: str
    draft: Draft

    @property
    def truth(self) -> dict[str, Verdict]:
        return {name: parameter.truth for name, parameter in self.draft.estimated.items()}


def _with_plants(models: Sequence[Builder], rng: np.random.Generator) -> Draft | None:
    """A linear model with a feature of its own, or with one or two planted in it."""
    draft = Draft(rng)
    feature = draft.pick(*_FEATURES)
    wanted = {"none": [], "mixed": rng.permutation(list(PLANTS))[:2].tolist()}.get(
        feature, [feature]
    )
    draft.pick(*models)(draft, wanted[0] if wanted and draft.chance(0.75) else "none")
    has_its_own = len(draft.design) > 1
    fits = all(plant(draft, PLANTS[name]) for name in wanted[has_its_own:])
    return _at_most(draft, 7) if fits else None


def _with_formula(formulas: Sequence[Plant], rng: np.random.Generator) -> Draft | None:
    """A linear model, at times with a ridge or twin of its own, and one of these formulas."""
    draft = Draft(rng)
    draft.pick(*_LINEAR)(draft, draft.pick("none", "none", "ridge", "twin"))
    return _at_most(draft, 7) if plant(draft, draft.pick(*formulas)) else None


def _as_built(models: Sequence[Builder], most: int, rng: np.random.Generator) -> Draft | None:
    draft = Draft(rng)
    draft.pick(*models)(draft, draft.pick(*_OWN_FEATURES))
    if draft.chance(0.25):
        plant(draft, PLANTS[draft.pick("ridge", "twin", "weak")])
    if draft.chance(0.25):
        rewrites.closed_form(draft)
    return _at_most(draft, most)


def _large(
    fewest: int, most: int, families: Sequence[str], rng: np.random.Generator
) -> Draft | None:
    """Independent blocks of these families, with so many parameters in all."""
    draft, size = Draft(rng), rng.integers(fewest, most + 1)
    for suffix in ascii_uppercase[: most // 3 + 2]:
        block = draw(draft.pick(*families), rng)
        if not block.options and len(draft.estimated) + len(block.estimated) <= size:
            rewrites.join(draft, block, suffix)
    if draft.chance(0.5):
        rewrites.mix_observables(draft)
    return draft if len(draft.estimated) == size else None


def _at_most(draft: Draft, most: int) -> Draft | None:
    # Holding an identified parameter at its true value changes no other's truth.
    spare = [name for name, parameter in draft.estimated.items() if not parameter.needed]
    excess = len(draft.estimated) - draft.rng.integers(most - 3, most + 1)
    draft.hold(*draft.rng.permutation(spare).tolist()[: max(excess, 0)])
    return draft if len(draft.estimated) <= most else None


#: Each family, and how many of every 50 models it supplies.
FAMILIES: dict[str, tuple[Family, int]] = {
    "state space": (partial(_with_plants, state_space.MODELS), 5),
    "ARMA": (partial(_with_plants, arma.MODELS), 5),
    "New Keynesian": (partial(_with_plants, new_keynesian.MODELS), 5),
    "steady states": (partial(_as_built, steady_states.MODELS, 7), 5),
    "transcendental": (partial(_with_formula, coefficients.TRANSCENDENTAL), 3),
    "kinks": (partial(_with_formula, coefficients.KINKED), 3),
    "far twins": (partial(_with_formula, coefficients.FAR), 3),
    "bounds": (partial(_as_built, bounds.MODELS, 7), 4),
    "factors": (partial(_as_built, factors.MODELS, 11), 3),
    "regimes": (partial(_as_built, regimes.MODELS, 7), 3),
    "unit roots": (partial(_as_built, unit_roots.MODELS, 7), 4),
    "missing data": (partial(_as_built, missing_data.MODELS, 7), 4),
    "large": (partial(_large, 12, 20, _LINEAR_FAMILIES + _FURTHER_BLOCKS), 2),
    "published size": (partial(_large, 30, 60, _LINEAR_FAMILIES), 1),
}


def draw(family: str, rng: np.random.Generator) -> Draft:
    while (draft := FAMILIES[family][0](rng)) is None:
        pass
    return draft


def batch(
    name: str, count: int, families: Sequence[str] = tuple(FAMILIES), rewritten: float = 0.2
) -> list[Specimen]:
    """The name seeds the models. The families take turns, so a batch cut short is balanced too.

    The share `rewritten` has other units, another order or a redundant variable.
    """
    turns = sorted(((i + 0.5) / FAMILIES[f][1], f) for f in families for i in range(FAMILIES[f][1]))
    specimens = []
    for index in range(count):
        family = turns[index % len(turns)][1]
        draft = draw(family, np.random.default_rng([zlib.crc32(name.encode()), index]))
        if draft.chance(rewritten):
            rewrite = draft.pick(*rewrites.REWRITES[1:])
            rewrite(draft)
            draft.design.append(rewrite.__name__.replace("_", " "))
        specimens.append(Specimen(f"{name}_{index:03}", family, draft))
    return specimens
