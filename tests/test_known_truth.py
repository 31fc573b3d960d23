"""The calibration study's labels, and its scoring."""

import copy

import numpy as np
import pytest

from studies.error_rates import calibration
from studies.error_rates.known_truth import (
    FAMILIES,
    Draft,
    Specimen,
    batch,
    claims,
    plants,
    regimes,
    scores,
    state_space,
    witness,
)
from studies.error_rates.known_truth.draft import IDENTIFIED, RIDGE, TWIN


@pytest.mark.parametrize("family", FAMILIES)
def test_an_independent_solver_confirms_the_labels(family):
    for item in batch("labels", 1 if family == "published size" else 2, [family]):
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


@pytest.fixture(scope="module")
def diagnosis(tmp_path_factory):
    """Of a model with a ridge in two parameters and a twin in a third."""
    d = Draft(np.random.default_rng(0))
    state_space.signal_in_noise(d, "twin")
    plants.ridge(d, "mu", None)
    item = Specimen("both", "state space", d)
    path = calibration.write_model(item, tmp_path_factory.mktemp("claims"))
    options = {"checks": ["exact", "iskrev"], "functions": claims.functions_for(d)}
    return d, calibration.diagnosed(item, path, **options)


def test_every_kind_of_claim_is_right_and_none_contradicts_another(diagnosis):
    found = list(claims.Claims(*diagnosis).scores())
    assert {score.outcome for score in found} == {scores.RIGHT}
    kinds = {"range", "function", "conclusion", "generic verdict", "cure", "equivalent point"}
    assert kinds <= {score.kind for score in found}
    assert not list(claims.contradictions(diagnosis[1]))


def test_false_claims_of_each_kind_are_caught(diagnosis):
    said = copy.deepcopy(diagnosis[1])
    load, on_ridge = said["parameters"]["load"], said["parameters"]["mu_b"]
    on_ridge["identified_set"] = [0.9 * on_ridge["value"], 1.1 * on_ridge["value"]]
    load |= {"verdict": IDENTIFIED, "generic_verdict": IDENTIFIED, "generic_evidence": "proved"}
    said["remedies"][0]["fix"].remove("load")
    said["remedies"][0]["identifies"].append("load")
    next(x for x in said["functions"].values() if x["verdict"] == TWIN)["verdict"] = RIDGE
    said["equivalent_set"][0]["values"]["rho"] += 1e-4
    wrong = {x.kind for x in claims.Claims(diagnosis[0], said).scores() if x.outcome != "right"}
    assert {"range", "generic verdict", "cure", "equivalent point"} < wrong
    assert {"function", "conclusion"} & wrong
    clashes = " ".join(claims.contradictions(said))
    assert all(x in clashes for x in ("load is identified", "outside its", "leaves a stored"))
