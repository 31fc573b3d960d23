"""A run gives one answer, wherever its checks ran, and an interrupt loses nothing finished."""

import itertools
import os
import re
import signal
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from model_text import from_text

import bayesid
from bayesid.checks import learning
from bayesid.diagnosis.running import Run
from bayesid.report.progress import progress_bars
from bayesid.support import clock, processes

UNSET = "functions sizes order moments prior_draws observable_sets time_limit periods"
PRIORS = {"a": "gamma_pdf, 1, 0.3", "b": "beta_pdf, 0.5, 0.1"}


@pytest.fixture
def model():
    return from_text("y = a*b*y(-1) + e", {"a": 0.9, "b": 0.5}, priors=PRIORS)


@pytest.fixture
def new_run(model, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr(processes, "can_fork", lambda: True)
    options = dict.fromkeys(UNSET.split()) | {"means": True, "restrictions": (), "random_seed": 1}
    quiet = partial(progress_bars, False)
    return lambda *checks: Run(model, None, checks, True, quiet, draws=500, **options)


def test_the_json_is_the_same_from_one_process_and_from_several(new_run):
    checks = "learning_rate", "prior_sensitivity", "iskrev", "strength"
    alone, forked = new_run(*checks), new_run(*checks)
    list(alone.steps())
    with forked.sampling_meanwhile():
        list(forked.steps())
    first, second = (run.diagnosis.to_dict() for run in (alone, forked))
    assert first == second and first["remedies"] and not first["partial"]
    assert forked._tasks["learning_rate"].has_result()


def test_the_json_is_the_same_on_a_slow_machine_and_only_a_time_limit_changes_it(
    model, monkeypatch
):
    def diagnosed(**options):
        asked = {"functions": {"r": "irf(y, e, 2)"}, "draws": 200, "random_seed": 1}
        return bayesid.diagnose(model, progressbar=False, **asked, **options).to_dict()

    usual, readings = diagnosed(), itertools.count()
    monkeypatch.setattr(clock, "now", lambda: 2.0 * next(readings))  # within Singular's backstop
    assert diagnosed() == usual and not usual["partial"]
    cut = diagnosed(checks=["iskrev", "search"], time_limit=1)
    assert cut["partial"] and cut["checks"]["search"]["stopped_by"] == "time"
    assert cut["parameters"]["a"]["verdict"] == "not identified"


def test_only_the_budget_and_the_display_read_the_clock():
    reads = re.compile(r"\btime\.(monotonic|perf_counter|process_time)\(|setitimer")
    sources = Path(bayesid.__file__).parent.rglob("*.py")
    assert {path.name for path in sources if reads.search(path.read_text())} == {"clock.py"}


def test_an_interrupt_is_recorded_and_keeps_a_finding_whose_turn_had_not_come(new_run):
    run = new_run("learning_rate", "iskrev")
    with pytest.raises(KeyboardInterrupt), run.sampling_meanwhile():
        while not run._tasks["learning_rate"].has_result():
            time.sleep(0.02)
        raise KeyboardInterrupt
    content = run.diagnosis.to_dict()
    stops = {check: entry["stopped_by"] for check, entry in content["checks"].items()}
    assert stops == {"learning_rate": None, "iskrev": "interrupt"} and content["partial"]
    assert run.diagnosis.having("not identified") == ["a", "b"]


def test_a_check_whose_process_is_killed_ran_out_of_memory(new_run, monkeypatch):
    dying = replace(learning.LEARNING_RATE, run=lambda _: os.kill(os.getpid(), signal.SIGKILL))
    monkeypatch.setattr(learning, "LEARNING_RATE", dying)
    run = new_run("learning_rate", "iskrev")
    with run.sampling_meanwhile():
        list(run.steps())
    assert run.diagnosis.stopped_by("learning_rate") == "memory"
    assert run.diagnosis.unfinished == ["learning_rate"] and run.diagnosis.remedies


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"prior_draws": -1}, {"restrictions": "a = nothing"}]
)
def test_a_bad_option_is_refused_before_any_check(model, options):
    with pytest.raises(bayesid.InputError):
        bayesid.diagnose(model, checks=["iskrev"], **options)


def test_a_pymc_model_is_pointed_to_its_own_function():
    import pymc as pm

    with pytest.raises(bayesid.InputError, match="diagnose_pymc"):
        bayesid.diagnose(pm.Model())


def test_a_check_that_cannot_honour_a_band_clears_nothing():
    model = from_text("y = mu + a*(y(-1) - mu) + e", {"a": 0.5, "mu": 1.0})
    result = bayesid.diagnose(
        model, checks=["qu_tkachenko", "search"], band=(6, 32), remedies=False
    )
    assert result.having("not identified") == ["mu"] and "--band" in result.skipped["search"]
    assert "from cycles of 6 to 32 periods" in " ".join(str(result).split())
    with pytest.raises(bayesid.InputError, match="band"):
        bayesid.diagnose(model, band=(32, 6))
