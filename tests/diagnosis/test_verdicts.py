"""Findings combine by what they prove, and every sentence has the scope of its evidence."""

import itertools
from dataclasses import replace

import pytest
from cases_toml import FOLDER
from model_text import from_text

import bayesid
from bayesid import checks
from bayesid.checks import rank
from bayesid.checks.finding import Finding
from bayesid.diagnosis import running
from bayesid.diagnosis.verdicts import Findings

YES, TWIN, NO, OPEN = "identified", "locally identified", "not identified", "inconclusive"
PROVED = {"verdict": YES, "evidence": "proved"}
DOUBT = {"verdict": OPEN, "reason": "unsettled", "doubt": True}
TIME = {"verdict": OPEN, "reason": "out of time"}


def table_of(**said):
    entries = {c: x if isinstance(x, dict) else {"verdict": x} for c, x in said.items()}
    findings = {c: Finding(c, checks.check_named(c).scope, {"a": x}) for c, x in entries.items()}
    return Findings("m", {"a": 1.0}, findings, {})


def diagnose(case, **options):
    model = bayesid.load(FOLDER / "verdicts" / f"{case}.mod")
    return bayesid.diagnose(model, random_seed=1, progressbar=False, **options)


@pytest.mark.parametrize(
    ("said", "verdict", "evidence", "disagree"),
    [
        ({"iskrev": YES}, YES, "local", False),
        ({"iskrev": YES, "search": YES}, YES, "searched", False),
        ({"iskrev": YES, "search": YES, "exact": PROVED}, YES, "proved", False),
        ({"iskrev": YES, "search": YES, "exact": TIME}, YES, "searched", False),
        ({"iskrev": YES, "search": YES, "exact": DOUBT}, OPEN, None, False),
        ({"iskrev": YES, "search": DOUBT, "exact": PROVED}, YES, "proved", False),
        ({"iskrev": YES, "search": YES, "exact": TWIN}, TWIN, None, False),
        ({"search": TWIN, "exact": DOUBT}, TWIN, None, False),
        ({"iskrev": NO, "search": YES, "learning_rate": YES}, NO, None, False),
        ({"iskrev": OPEN, "exact": NO}, NO, None, False),
        ({"search": TWIN, "exact": PROVED}, OPEN, None, True),
        ({"iskrev": NO, "exact": PROVED}, OPEN, None, True),
        ({"iskrev": YES, "exact": NO}, OPEN, None, True),
        ({"learning_rate": NO, "search": YES}, OPEN, None, True),
        ({"learning_rate": NO, "search": {"verdict": TWIN, "twin": True}}, TWIN, None, False),
    ],
)
def test_findings_combine_by_what_they_prove(said, verdict, evidence, disagree):
    table = table_of(**said)
    assert (table.verdict("a"), table.evidence("a")) == (verdict, evidence)
    assert bool(table.disagreements) == disagree
    assert bool(table.reason("a")) == (verdict == OPEN)


def test_nothing_is_identified_beside_a_twin_or_a_ridge():
    names = ("learning_rate", "exact", "search", "iskrev")
    for verdicts in itertools.product((YES, TWIN, NO, OPEN), repeat=len(names)):
        if table_of(**dict(zip(names, verdicts, strict=True))).verdict("a") == YES:
            assert YES in verdicts and not {TWIN, NO} & {*verdicts}


def test_a_doubt_says_that_the_parameter_is_locally_identified():
    assert "locally identified" in table_of(iskrev=YES, exact=DOUBT).reason("a")


def test_a_function_is_tested_at_the_twin():
    functions = {"total": "h + rho", "gap": "h - rho", "variance": "stderr_e^2"}
    result = diagnose("habit", checks=["exact"], functions=functions, remedies=False)
    assert [result.verdict(name) for name in functions] == [YES, TWIN, YES]
    assert [result.evidence(name) for name in functions] == ["searched", None, "proved"]


def test_a_combination_whose_sign_can_flip_is_identified_only_up_to_it():
    result = diagnose("loading_sign", checks=["exact", "search", "iskrev"], means=False)
    (group,) = result.advice["identified_combinations"]
    (product,) = group["combinations"]
    assert (product["verdict"], product["up_to_sign"]) == (TWIN, True)
    assert "only its square is identified" in " ".join(str(result).split())
    assert [remedy["fix"] for remedy in result.remedies if "fix" in remedy] == [["lam"]]


def test_a_remedy_that_only_local_checks_verified_says_so():
    result = diagnose("loading_sign", checks=["iskrev"])
    assert {(x["scope"], x["evidence"]) for x in result.remedies} == {("local", "local")}
    assert "A distant twin may remain" in " ".join(str(result).split())


def test_a_special_point_is_named_and_the_twins_beside_it_are_sought():
    result = diagnose("equal_roots", checks=["search", "iskrev"], remedies=False)
    row = result.to_dict()["parameters"]["ra"]
    assert row["generic_verdict"] == TWIN  # the two components swap
    assert "ra = rb" in str(result)


def test_a_point_outside_its_prior_is_warned_of():
    with pytest.warns(bayesid.BayesidWarning, match="outside its own prior.*stderr_eg = 0"):
        result = diagnose("shock_off", checks=["iskrev"], remedies=False)
    assert "stderr_eg = 0" in result.to_dict()["cautions"][0]


def test_the_algebra_judges_what_a_sample_with_gaps_shows():
    result = diagnose("annual", checks=["exact"], remedies=False)
    assert result.verdict("th") == NO and result.findings["exact"].details["missing_data"]


@pytest.mark.parametrize("step", ["komunjer_ng", "the remedies"])
def test_an_unexpected_exception_is_reported_as_a_bug(step, monkeypatch):
    def broken(_):
        raise KeyError("oops")

    if step == "komunjer_ng":
        monkeypatch.setattr(rank, "KOMUNJER_NG", replace(rank.KOMUNJER_NG, run=broken))
    else:
        monkeypatch.setitem(running.BEFORE_POSTERIOR, step, broken)
    model = from_text("y = rho*y(-1) + e", {"rho": 0.5}, observe="y")
    with pytest.warns(bayesid.BugWarning, match="oops"):
        result = bayesid.diagnose(model, checks=["iskrev", "komunjer_ng"], progressbar=False)
    assert list(result.bugs) == [step] and not result.skipped
    assert result.verdict("rho") == YES and "A bug in bayesid" in str(result)


def test_an_identified_set_spans_the_twins_and_their_ridges():
    """Either root may be the persistent one, and only the second can trade with its factor."""
    priors = {"r": "0.8, 0, 0.9", "a": "0.4, 0, 1", "b": "1, 0.5, 1.6"}
    equations = "y = r*y(-1) + x; x = a*b*x(-1) + e"
    model = from_text(equations, {"r": 0.8, "a": 0.4, "b": 1}, priors=priors)
    found = bayesid.diagnose(model, checks=["exact"], remedies=False, random_seed=1)
    assert found.identified_set("r") == pytest.approx((0.4, 0.8))
    assert found.identified_set("a") == pytest.approx((0.25, 1), rel=1e-3)
    pinned = bayesid.diagnose(model.fix("b"), checks=["exact"], remedies=False, random_seed=1)
    assert pinned.identified_sets["a"] == pytest.approx((0.4, 0.8, True))
