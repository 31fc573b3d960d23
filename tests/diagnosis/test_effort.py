"""The global checks count their effort, and read the clock only for the user's time limit."""

import itertools

import pytest
from model_text import from_text

import bayesid
from bayesid.support import clock

CHECKS = ["exact", "search", "regimes", "near_twins"]


def diagnosed(monkeypatch, seconds_a_look, **options):
    looks = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: seconds_a_look * next(looks))
    priors = {"a": "0.5, 0.1, 0.9", "b": "1, 0.5, 2", "th": "0.4, 0, 9", "stderr e": "1, 0.1, 5"}
    model = from_text("y = a*b*y(-1) + e + th*e(-1)", {"a": 0.4, "b": 1, "th": 0.4}, priors=priors)
    options |= {"remedies": False, "random_seed": 1, "progressbar": False}
    return bayesid.diagnose(model, **options).to_dict()


def test_a_slow_machine_gives_the_answer_of_a_fast_one(monkeypatch):
    fast, slow = (diagnosed(monkeypatch, seconds, checks=CHECKS) for seconds in (0, 1))
    assert fast == slow and not slow["partial"]
    assert slow["parameters"]["th"]["identified_set"] == pytest.approx([0.4, 2.5])


@pytest.mark.parametrize("check", ["exact", "search", "near_twins"])
def test_the_time_limit_is_named_and_clears_nothing(check, monkeypatch):
    content = diagnosed(monkeypatch, 1, checks=[check], time_limit=5)
    assert content["checks"][check]["stopped_by"] == "time" and content["partial"]
    assert all(row["verdict"] != "identified" for row in content["parameters"].values())


def test_a_very_large_model_is_verified_in_doubles_and_spared_the_algebra(monkeypatch):
    monkeypatch.setattr("bayesid.model.size._VERY_LARGE", 0)
    said = diagnosed(monkeypatch, 0, checks=["exact", "search", "learning_rate", "strength"])
    verdicts = {name: row["verdict"] for name, row in said["parameters"].items()}
    assert said["checks"]["exact"]["stopped_by"] == "effort" and not said["partial"]
    assert verdicts["a"] == verdicts["b"] == "not identified"
    assert verdicts["th"] == "locally identified"
