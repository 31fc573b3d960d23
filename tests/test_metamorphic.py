"""Rewriting a model without changing it never flips a verdict."""

import copy

import numpy as np
import pytest

import bayesid
from studies.error_rates.known_truth import Draft, batch, rewrites, steady_states

CHECKS = ["exact", "search", "iskrev", "komunjer_ng", "qu_tkachenko"]
FAMILIES = ["New Keynesian", "steady states", "regimes", "unit roots"]


def diagnose(draft, folder):
    (folder / "model.mod").write_text(draft.text())
    model = bayesid.load(folder / "model.mod")
    result = bayesid.diagnose(
        model, checks=CHECKS, remedies=False, random_seed=1, progressbar=False
    )
    assert not result.bugs
    return result


def assert_no_flip(draft, changes, folder):
    changed = copy.deepcopy(draft)
    for rewrite in changes:
        text = changed.text()
        rewrite(changed)
        assert changed.text() != text
    before, after = diagnose(draft, folder), diagnose(changed, folder)
    for name, parameter in draft.estimated.items():
        assert before.verdict(name) == after.verdict(name) == parameter.truth, changed.text()
        for check in CHECKS:
            # A check may decide in one form only, but may not decide otherwise.
            said = {result.entry(check, name).get("verdict") for result in (before, after)}
            assert len(said - {None, "inconclusive"}) <= 1, (check, name, changed.text())


@pytest.mark.parametrize("family", FAMILIES)
def test_units_order_and_a_redundant_variable_change_nothing(family, tmp_path):
    (item,) = batch(f"metamorphic {family}", 1, [family], rewritten=0)
    changes = (rewrites.other_units, rewrites.another_order, rewrites.redundant_variable)
    assert_no_flip(item.draft, changes, tmp_path)


@pytest.mark.parametrize("build", [steady_states.solow, steady_states.brock_mirman])
def test_initval_finds_the_twin_that_the_closed_form_does(build, tmp_path):
    build(draft := Draft(np.random.default_rng(0)), "twin")
    assert draft.twins
    assert_no_flip(draft, [rewrites.closed_form], tmp_path)
