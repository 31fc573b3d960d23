"""The rank tests at special points, with unit roots and with missing data."""

from dataclasses import replace

import numpy as np
import pytest
from model_text import from_text

import bayesid
from bayesid.checks.rank import iskrev, komunjer_ng, qu_tkachenko
from bayesid.model.missing import missing_pattern

each_check = pytest.mark.parametrize("check", [iskrev, komunjer_ng, qu_tkachenko])
MARKS = {"identified": "I", "not identified": "N", "inconclusive": "?", None: "-"}
TWO = "y = x + z; x = r*x(-1) + e; z = q*z(-1) + eu"


def letters(finding, key="verdict"):
    return "".join(MARKS[entry.get(key)] for entry in finding.parameters.values())


# The model, its verdicts at the point and near it, and what is special.
SPECIAL = {
    "equal roots": (from_text(TWO, {"r": 0.9, "q": 0.9}), "??NN", "IIII", ["r = q"]),
    "equal to a calibrated root": (
        from_text(TWO, {"r": 0.9, "q": 0.9}).fix("q"), "INN", "III", ["r = q"]
    ),
    "a shock that is off": (
        from_text(TWO, {"r": 0.9, "q": 0.4}, sizes={"eu": 0}), "INII", "IIII", ["stderr_eu = 0"]
    ),
    "cancelling roots": (
        from_text("y = r*y(-1) + e + t*e(-1)", {"r": 0.5, "t": -0.5}), "NNI", "III", ["r = -t"]
    ),
    "a product at zero": (
        from_text("y = a*b*y(-1) + e", {"a": 0, "b": 0.5}), "INI", "NNI", ["a = 0"]
    ),
    "a mean lost to a unit root": (
        from_text("x = r*x(-1) + e; y = m + x", {"r": 1, "m": 2}), "INI", "III", ["r = 1"]
    ),
    "a regular ridge": (from_text("y = a*b*y(-1) + e", {"a": 0.5, "b": 0.5}), "NNI", "NNI", None),
}  # fmt: skip


@each_check
@pytest.mark.parametrize("case", SPECIAL)
def test_a_special_point_gets_generic_verdicts_and_a_name(check, case):
    model, here, nearby, coincidences = SPECIAL[case]
    finding = check(model)
    assert (letters(finding), letters(finding, "generic_verdict")) == (here, nearby)
    assert finding.details.get("special_point") == coincidences
    if coincidences:
        assert letters(check(model.set(**finding.details["generic_point"]))) == nearby


def test_a_function_can_be_special_where_no_parameter_is():
    model = from_text("y = a*y(-1) + b*e", {"a": 0.5, "b": 2})
    entry = iskrev(model, functions={"f": "(a - 0.5)*b"}).details["functions"]["f"]
    assert (entry["verdict"], entry["generic_verdict"]) == ("identified", "not identified")


def test_generic_points_keep_the_restrictions():
    model = from_text(TWO, {"r": 0.9, "q": 0.9})
    assert letters(iskrev(model, restrictions=["r = q"]), "generic_verdict") == "IINN"


@pytest.mark.parametrize(
    ("coefficient", "here", "nearby"),
    [
        ("max(a, 0)", "NI", "-I"),
        ("min(a, 0)", "NI", "-I"),
        ("max(a^3, 0)", "NI", "-I"),
        ("(0.5 + abs(a))", "II", "II"),
        ("(a + sign(a)/4)", "II", "II"),
    ],
)
def test_each_side_of_a_kink_is_tested(coefficient, here, nearby):
    finding = iskrev(from_text(f"y = {coefficient}*y(-1) + e", {"a": 0}))
    assert (letters(finding), letters(finding, "generic_verdict")) == (here, nearby)
    assert finding.details["special_point"]


def test_a_side_of_a_kink_that_is_out_of_range_does_not_count():
    model = from_text("y = max(a, 0)*y(-1) + e", {"a": 0}, priors={"a": "uniform_pdf, , , 0, 1"})
    assert letters(iskrev(model)) == "I"


FOUR = "a = r*a(-1) + e1; b = q*b(-1) + e2; c = s*c(-1) + e3; d = w*d(-1) + e4; y = a + b + c + d"


@each_check
@pytest.mark.parametrize("gap", [0, 0.0001, 0.02])
def test_close_roots_are_no_ridge(check, gap):
    finding = check(from_text(FOUR, {p: 0.9 - i * gap for i, p in enumerate("rqsw")}))
    assert letters(finding, "generic_verdict") == "I" * 8
    assert ("N" in letters(finding)) == (gap == 0)


COINTEGRATED = "l = l(-1) + g + e; x = a + l + e1; y = b + k*l + e2"
UNIT_ROOTS = {
    "a local level": (from_text("l = l(-1) + e; y = m + l + eu", {"m": 1}), "NII"),
    "a local trend": (from_text("l = l(-1) + b(-1) + e; b = b(-1) + eb; y = l + eu", {}), "III"),
    "a drift of zero": (from_text("y = y(-1) + g + e", {"g": 0}), "II"),
    "a drift and a slope": (
        from_text("y = y(-1) + g + e", {"g": 1, "h": 2}, extra="observation_trends; y (h); end;"),
        "NNI",
    ),
    "a seasonal root": (from_text("s = -s(-1) + e; y = m + s + eu", {"m": 1}), "III"),
    "a cycle": (from_text("y = 2*c*y(-1) - y(-2) + e", {"c": 0.3}), "II"),
    "a root of one by its value": (from_text("y = g + r*y(-1) + e", {"g": 0.2, "r": 1}), "III"),
    "cointegration": (
        from_text(COINTEGRATED, {"g": 0.1, "a": 1, "b": 3, "k": 2}, "x y"), "INNIIII"
    ),
    "a large block with a free level": (
        from_text(
            "; ".join(f"x{i} = (1 - a)*x{i}(-1) + a*x{(i + 1) % 4}(-1) + e{i}" for i in range(4))
            + "; x = m + x0; y = m + b + x2",
            {"a": 0.3, "m": 1, "b": 2},
            "x y",
        ).estimate("a", "m", "b"),
        "INI",
    ),
    "a common trend": (
        from_text(
            "l = l(-1) + e; c = r*c(-1) + e2; x = a + l + e1; y = b + k*l + c",
            {"k": 1.16, "r": 0.598, "a": 0.748, "b": 0.817},
            "x y",
            sizes={"e": 0.473, "e1": 0.916, "e2": 1.18},
        ).fix("stderr_e1"),
        "IINNII",
    ),
    "cointegration with one level known": (
        from_text(COINTEGRATED, {"g": 0.1, "a": 1, "b": 3, "k": 2}, "x y").fix("a"), "IIIIII"
    ),
}  # fmt: skip


@each_check
@pytest.mark.parametrize("case", UNIT_ROOTS)
def test_unit_roots_get_verdicts(check, case):
    model, expected = UNIT_ROOTS[case]
    finding = check(model)
    assert letters(finding) == expected
    assert any("differenced" in note for note in finding.notes)


def test_demeaning_keeps_a_drift_and_loses_a_cointegrating_mean():
    model = UNIT_ROOTS["cointegration with one level known"][0]
    assert letters(iskrev(model, means=False)) == "INIIII"


T = np.arange(120)
MA = from_text("y = e + t*e(-1)", {"t": 0.4})
PAIR = from_text("x = e; y = a*e + eu", {"a": 0.5}, "x y")
MISSING = {
    "an annual moving average": (MA, [T % 4 == 3], "NN"),
    "two quarters of a moving average": (MA, [T % 4 < 2], "II"),
    "an annual autoregression": (from_text("y = r*y(-1) + e", {"r": 0.6}), [T % 4 == 3], "II"),
    "staggered": (PAIR, [T % 2 == 0, T % 2 == 1], "NIN"),
    "in step": (PAIR, [T % 2 == 0, T % 4 == 0], "III"),
    "one after the other": (PAIR, [T < 60, T >= 60], "NIN"),
    "never seen": (PAIR, [T < 0, T >= 0], "NNN"),
    "an annual level": (
        from_text("l = l(-1) + e; y = l + eu + t*eu(-1)", {"t": 0.4}), [T % 4 == 0], "NIN"
    ),
}  # fmt: skip


def with_gaps(model, seen):
    values = np.where(np.column_stack(seen), 1.0, np.nan)
    return replace(model, missing=missing_pattern(values, model.observables))


@each_check
@pytest.mark.parametrize("case", MISSING)
def test_only_what_the_sample_shows_is_judged(check, case):
    model, seen, expected = MISSING[case]
    finding = check(with_gaps(model, seen))
    if check is not iskrev and case == "one after the other":
        assert "missing_data" not in finding.details
    else:
        assert (letters(finding), finding.details["missing_data"]) == (expected, True)


@pytest.mark.parametrize("name", ["iskrev", "komunjer_ng", "qu_tkachenko"])
def test_a_test_says_the_same_after_the_others_and_without_generic_verdicts(name):
    test, shared = getattr(bayesid, name), bayesid.load("an_schorfheide")
    alone = test(bayesid.load("an_schorfheide"))
    for other in (bayesid.qu_tkachenko, bayesid.komunjer_ng, bayesid.iskrev):
        other(shared)
    assert test(shared).parameters == alone.parameters
    brief = test(shared, generic=False)
    assert brief.parameters == {p: {"verdict": x} for p, x in alone.verdicts.items()}
