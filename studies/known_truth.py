"""The generator's earlier interface, for tests/checks/test_global.py."""

import zlib
from types import SimpleNamespace

import numpy as np

from studies.error_rates import known_truth


def specimen(batch: str, index: int) -> SimpleNamespace:
    rng = np.random.default_rng([zlib.crc32(batch.encode()), index])
    draft = known_truth.draw(list(known_truth.FAMILIES)[index % 3], rng)
    if batch == "confirming":
        draft = known_truth.Draft(rng)
        known_truth.state_space.two_components(draft, "twin")
        draft.add("stderr_e2", draft.value("stderr_e1"), "gamma_pdf, 1, 0.5")
        draft.label(known_truth.Verdict.IDENTIFIED, "stderr_e1")
    return SimpleNamespace(text=draft.text(), truth=known_truth.Specimen("", "", draft).truth)
