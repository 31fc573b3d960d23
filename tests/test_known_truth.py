"""The calibration study's labels, and its scoring."""

import numpy as np
import pytest

from studies.error_rates.known_truth import FAMILIES, Draft, batch, regimes, scores, witness
from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, TWIN


@pytest.mark.parametrize("family", FAMILIES)
def test_an_independent_solver_confirms_the_labels(family):
    for item in batch("labels", 2, [family]):
        assert not witness.contradictions(item.draft), item.draft.text()


def two_regimes():
    draft = Draft(np.random.default_rng(0))
    regimes.inflation_alone(draft, "twin")
    assert not witness.contradictions(draft)
    return draft


def test_a_twin_that_is_slightly_off_is_caught():
    draft = two_regimes()
    draft.twins[0]["g"] *= 1.0001
    assert "is not equivalent" in witness.contradictions(draft)[0]


def test_a_twin_outside_its_prior_is_caught():
    draft = two_regimes()
    draft.parameters["g"].prior = "beta_pdf, 0.5, 0.2"
    assert "g is outside its prior" in witness.contradictions(draft)[0]


@pytest.mark.parametrize(("name", "wrong"), [("g", TWIN), ("rho", RIDGE), ("alpha", IDENTIFIED)])
def test_a_wrong_label_is_caught(name, wrong):
    draft = two_regimes()
    draft.label(wrong, name)
    (found,) = witness.contradictions(draft)
    assert name in found.split()


@pytest.mark.parametrize(
    ("check", "truth", "verdict", "evidence", "outcome"),
    [
        ("iskrev", TWIN, IDENTIFIED, None, scores.RIGHT),
        ("iskrev", RIDGE, IDENTIFIED, None, scores.FALSE_YES),
        ("iskrev", TWIN, RIDGE, None, scores.FALSE_NO),
        ("search", TWIN, IDENTIFIED, "searched", scores.FALSE_YES),
        ("exact", RIDGE, TWIN, None, scores.FALSE_YES),
        ("exact", IDENTIFIED, TWIN, None, scores.FALSE_NO),
        ("exact", IDENTIFIED, None, None, scores.UNDECIDED),
        ("overall", TWIN, IDENTIFIED, "searched", scores.FALSE_YES),
        ("overall", TWIN, IDENTIFIED, "local", scores.ONLY_LOCAL),
        ("overall", RIDGE, IDENTIFIED, "local", scores.FALSE_YES),
    ],
)
def test_a_verdict_is_scored_by_what_it_claims(check, truth, verdict, evidence, outcome):
    assert scores.outcome(check, truth, verdict, evidence) == outcome
