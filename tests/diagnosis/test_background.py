"""The sampling checks in forked processes give what they give one after another."""

import os
import signal
import sys
import time
import warnings
from functools import partial

import pytest
from model_text import from_text

import bayesid
from bayesid.checks.finding import Finding
from bayesid.diagnosis import running
from bayesid.diagnosis.background import Background
from bayesid.posterior.effort import Progress
from bayesid.report.progress import progress_bars

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
quiet = partial(progress_bars, False)
UNSET = "functions sizes order moments prior_draws observable_sets time_limit periods"


@pytest.fixture
def new_run(monkeypatch):
    monkeypatch.setattr(running, "can_fork", lambda: True)
    priors = {"a": "gamma_pdf, 1, 0.3", "b": "beta_pdf, 0.5, 0.1"}
    model = from_text("y = a*b*y(-1) + e", {"a": 0.9, "b": 0.5}, priors=priors)
    options = dict.fromkeys(UNSET.split()) | {"means": True, "restrictions": (), "random_seed": 1}
    return lambda *checks: running.Run(model, None, checks, True, quiet, draws=500, **options)


def test_the_json_is_the_same(new_run):
    checks = "learning_rate", "prior_sensitivity", "iskrev", "strength"
    alone, forked = new_run(*checks), new_run(*checks)
    list(alone.steps())
    with forked.sampling_meanwhile():
        assert forked.first_look().having("not identified") == ["a", "b"]
        list(forked.steps())
    first, second = ({**run.diagnosis.to_dict(), "provenance": 0} for run in (alone, forked))
    assert first == second and first["remedies"] and not first["partial"]
    assert set(forked._background.outcomes) == {"learning_rate", "prior_posterior"}


def test_an_interruption_keeps_a_posterior_whose_turn_had_not_come(new_run):
    run = new_run("prior_posterior", "iskrev")
    with pytest.raises(KeyboardInterrupt), run.sampling_meanwhile():
        while not run._background.has_ended("prior_posterior"):
            time.sleep(0.02)
        raise KeyboardInterrupt
    assert list(run.diagnosis.findings) == ["prior_posterior"]
    assert (
        "iskrev" in run.diagnosis.unfinished and "prior_posterior" not in run.diagnosis.unfinished
    )


def test_progress_warnings_refusals_bugs_and_deaths_come_through():
    def talks(progress):
        progress.status("hello")
        warnings.warn("mind this", bayesid.BayesidWarning, stacklevel=1)
        return Finding("talks", None, {})

    def refuses(progress):
        raise bayesid.NotApplicable("it cannot.", "do not.")

    jobs = {
        "talks": talks,
        "refuses": refuses,
        "breaks": lambda progress: 1 / 0,
        "dies": lambda progress: os.kill(os.getpid(), signal.SIGKILL),
    }
    background, progress, said = Background(jobs), Progress(), []
    progress.status = said.append
    try:
        with pytest.warns(bayesid.BayesidWarning, match="mind this"):
            assert background.wait_for("talks", progress).result.check == "talks"
        assert said[-1] == "hello"
        assert background.wait_for("refuses", progress).result.cause == "it cannot."
        assert background.wait_for("breaks", progress).result is None
        with pytest.raises(bayesid.NotApplicable, match="ended from outside"):
            background.wait_for("dies", progress)
    finally:
        background.close()
