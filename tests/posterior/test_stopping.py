"""A posterior that is cut short, resumed, or taken from Dynare's own chains."""

import json
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import io

import bayesid
from bayesid import cli
from bayesid.checks.updating import comparison
from bayesid.estimation import output
from bayesid.posterior import sampling
from bayesid.support import clock

PROJECT = Path(__file__).parents[1] / "reference" / "metropolis"


@pytest.fixture(scope="module")
def model():
    return bayesid.load(PROJECT / "ar.mod")


@pytest.fixture(scope="module")
def whole(model):
    return bayesid.estimate(model, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def interruptible():
    """A test run that a shell started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def stop_after_first_run(monkeypatch, stop):
    run_chains, calls = sampling.run_chains, count()

    def stopping(*arguments, **options):
        if next(calls) == 1:
            stop()
        return run_chains(*arguments, **options)

    monkeypatch.setattr(sampling, "run_chains", stopping)


def command(monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", ["bayesid", *map(str, words)])
    with pytest.raises(SystemExit) as ended:
        cli.main()
    return ended.value.code


def test_the_time_limit_leaves_draws_that_go_on(model, whole, monkeypatch):
    def pass_the_limit():
        monkeypatch.setattr(clock, "now", lambda: np.inf)

    stop_after_first_run(monkeypatch, pass_the_limit)
    with pytest.warns(bayesid.BayesidWarning, match="time limit ended"):
        part = bayesid.estimate(model, draws=150, time_limit=1e6, random_seed=1, progressbar=False)
    assert part.attrs["stopped_by"] == "time"
    monkeypatch.undo()
    rest = bayesid.estimate(model, resume=part, random_seed=1, progressbar=False)
    assert rest.attrs["gates"] == "passed" and "stopped_by" not in rest.attrs
    kept, rho = part["posterior"]["rho"].values, rest["posterior"]["rho"].values
    np.testing.assert_allclose(rho[:, : kept.shape[1]], kept)
    assert rho.shape == (4, 1000)
    assert rho.std() == pytest.approx(whole["posterior"]["rho"].values.std(), rel=0.08)
    key = "log_marginal_likelihood"
    assert rest.attrs[key] == pytest.approx(whole.attrs[key], abs=0.05)


@pytest.mark.parametrize("finished", [False, True])
def test_an_interrupted_command_saves_and_goes_on(finished, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "draw_chains", lambda tree: {})
    monkeypatch.setattr(output, "_draw_results", lambda tree: {})
    words = "estimate", PROJECT / "ar.mod", "--seed", 1, "--out", tmp_path
    if finished:
        output.save_estimate(whole, {}, tmp_path, None)
    with monkeypatch.context() as patch:
        stop_after_first_run(patch, lambda: signal.raise_signal(signal.SIGINT))
        assert command(patch, *words) == 130
    place = tmp_path / "unfinished" if finished else tmp_path
    assert json.loads((place / "estimate.json").read_text())["stopped_by"] == "interrupt"
    kept = xr.load_datatree(place / "posterior.nc")["posterior"]["rho"].values
    assert command(monkeypatch, *words) == 0
    rho = xr.load_datatree(tmp_path / "posterior.nc")["posterior"]["rho"].values
    np.testing.assert_allclose(rho[:, : kept.shape[1]], kept)
    assert (tmp_path / "estimate.html").exists() and not (tmp_path / "unfinished").exists()


def test_an_interrupt_while_saving_loses_no_draws(whole, tmp_path, monkeypatch):
    def interrupted(*arguments, write=output.write_netcdf):
        signal.raise_signal(signal.SIGINT)
        write(*arguments)

    monkeypatch.setattr(output, "write_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        output.save_estimate(whole, {}, tmp_path, dict)
    assert xr.load_datatree(tmp_path / "posterior.nc")["posterior"].equals(whole["posterior"])


def test_a_costly_posterior_is_rough_and_says_how_to_finish(model, whole, monkeypatch):
    monkeypatch.setattr(comparison, "gradient_cost", lambda _: 0.04)
    monkeypatch.setattr(comparison, "find_chains", lambda *_: [])
    result = bayesid.diagnose(
        model, checks=["iskrev", "strength", "prior_posterior"], random_seed=1, progressbar=False
    )
    finding = result.findings["prior_posterior"]
    assert finding.details["rough"] and finding.stopped_by == "effort" and not result.unfinished
    assert "--draws 1000" in str(result)
    share = whole["estimates"]["prior_share"].sel(parameter="rho").item()
    assert result.weakness("rho").prior_share == pytest.approx(share, rel=0.5)


def test_a_posterior_beyond_all_effort_costs_no_verdict(model, monkeypatch, tmp_path):
    monkeypatch.setattr(comparison, "gradient_cost", lambda _: 10.0)
    monkeypatch.setattr(comparison, "find_chains", lambda *_: [])
    checks = ["iskrev", "strength", "prior_posterior", "prior_sensitivity"]
    result = bayesid.diagnose(model, checks=checks, random_seed=1, progressbar=False)
    assert result.to_dict()["checks"]["prior_posterior"]["stopped_by"] == "effort"
    assert result.verdict("rho") == "identified" and not result.bugs
    assert result.weakness("rho").weak is False
    result.save(tmp_path)


@pytest.mark.parametrize("folder", [".", "ar", "ar/metropolis"])
def test_dynares_draws_are_read(model, folder):
    """The means are those that Dynare 5.3 printed for this run."""
    finding = bayesid.prior_posterior(model, estimate=PROJECT / folder, random_seed=1)
    means = {name: x["posterior"]["mean"] for name, x in finding.parameters.items()}
    assert means == pytest.approx({"rho": 0.5947, "mu": 0.9997, "stderr_e": 0.4699}, abs=1e-4)
    assert finding.details["sampler"] == "metropolis" and "Dynare's draws" in finding.notes[0]


def test_dynares_draws_of_another_posterior_are_refused(model, tmp_path):
    with pytest.raises(bayesid.InputError, match="another posterior"):
        bayesid.prior_posterior(model.set_priors(mu="normal_pdf, 1, 0.2"), estimate=PROJECT)
    with pytest.raises(bayesid.InputError, match="of 3 parameters, and 2"):
        bayesid.prior_posterior(model.fix("mu"), estimate=PROJECT)
    shutil.copytree(PROJECT / "ar" / "metropolis", tmp_path / "metropolis")
    io.savemat(tmp_path / "metropolis" / "ar_mh1_blck2.mat", {"x2": np.ones((3, 3))})
    with pytest.raises(bayesid.InputError, match="logpo2"):
        bayesid.prior_posterior(model, estimate=tmp_path)


def test_a_projects_own_draws_are_used_where_ours_would_be_rough(model, monkeypatch):
    data = PROJECT / "y_data.m"
    assert bayesid.prior_posterior(model, data, random_seed=1).details["sampler"] == "nuts"
    monkeypatch.setattr(comparison, "gradient_cost", lambda _: 0.01)
    assert bayesid.prior_posterior(model, data, random_seed=1).details["sampler"] == "metropolis"


def test_a_mean_without_a_solution_gives_way_to_a_draw():
    model = bayesid.load(PROJECT.parents[1] / "cases" / "claims" / "mean_explodes" / "m.mod")
    with pytest.warns(bayesid.BayesidWarning, match="Not identified"):
        tree = bayesid.estimate(model, random_seed=1, progressbar=False)
    foreign = xr.DataTree.from_dict({"posterior": tree["posterior"].to_dataset()})
    with pytest.warns(bayesid.BayesidWarning, match="most central draw"):
        ours, theirs = model.at(tree), model.at(foreign)
    assert ours.point == theirs.point
    assert bayesid.iskrev(ours).verdicts == dict(tree["estimates"]["verdict"].to_series())
