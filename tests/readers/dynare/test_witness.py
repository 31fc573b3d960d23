"""Dynare's saved results confirm a right reading, and name a wrong one.

`saved/est_results.mat` holds the fields that are compared, from Dynare 5.3's run of `est.mod`.
"""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import bayesid
from bayesid import BayesidWarning
from bayesid.likelihood.witness import witness
from bayesid.readers.dynare import reader

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def project(tmp_path):
    """Loads a copy, with one edit, and with results that are `lead` seconds newer than the rest."""

    def load(old="", new="", lead=60, file="est.mod", **options):
        for source in SAVED.iterdir():
            target = Path(shutil.copy(source, tmp_path))
            if source.name == file:
                assert old in source.read_text()
                target.write_text(source.read_text().replace(old, new))
            date = 1e9 + lead * (source.suffix == ".mat")
            os.utime(target, (date, date))
        return bayesid.load(tmp_path / "est.mod", **options)

    return load


@pytest.mark.filterwarnings("ignore:.*its units")
def test_a_right_reading_agrees_whatever_the_user_then_changes(project):
    model = project(lead=-60).set(mu=0.1).fix("b").at("prior-mean")
    found = bayesid.diagnose(model, checks=["iskrev"], remedies=False, progressbar=False)
    assert found.to_dict()["witness"] == {
        "status": "agrees",
        "line": "Dynare's own run (est_results.mat) agrees on the parameters, shock covariance, "
        "steady state, decision rules and log posterior at the mode.",
    }


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("mu = 0.3", "mu = 0.31", "mu is 0.3 there and 0.31 here"),
        ("stderr 0.3", "stderr 0.4", "stderr_u is 0.3 there"),
        ("corr e,u = 0.2;", "", "the covariance of e and u"),
        ("0.3*r(-1)", "0.4*r(-1)", "the steady state of r"),
        ("c(+1) + u", "c + u", "the response of r to a unit of e in period 1"),
        ("+ u; end", "+ u + 0.1*u(-2); end", "r to a unit of u in period 3"),
        ("0.7, 0.1", "0.7, 0.2", "the log posterior at the mode"),
        ("datafile=d,", "datafile=d,presample=4,", "the log posterior at the mode"),
        ("varexo e u;", "varexo e u v;", "it has no shock v"),
    ],
)
def test_a_fault_is_named_and_told_from_a_later_edit(project, old, new, named):
    with pytest.warns(BayesidWarning, match=named):
        assert witness(project(old, new)).status == "differs"
    stale = witness(project(old, new, lead=-60))
    assert stale.status == "stale" and named in stale.line


def test_edited_data_make_the_results_stale(project):
    model = project("y= [", "y= 1.1*[", file="d.m")
    os.utime(model.estimation.datafile.with_suffix(".m"))
    assert witness(bayesid.load(model.source)).status == "stale"


def test_without_dates_the_text_tells_an_edit_from_a_misreading(project, monkeypatch):
    assert witness(project("mu = 0.3", "mu = 0.4", lead=0)).status == "stale"
    assemble = reader.assemble

    def misread(*arguments):
        model = assemble(*arguments)
        return replace(model, calibration={**model.calibration, "mu": 0.4})

    monkeypatch.setattr(reader, "assemble", misread)
    with pytest.warns(BayesidWarning, match="mu is 0.3 there and 0.4 here"):
        assert witness(project(lead=0)).status == "differs"


@pytest.mark.filterwarnings("ignore")
def test_values_from_the_results_are_said_to_be_held(project):
    found = witness(project("mu = 0.3;", "mu = mystery(1);"))
    assert found.status == "agrees" and "held fixed: mu." in found.line


def test_damaged_results_stop_nothing(project):
    model = project()
    model.saved_run.path.write_bytes(b"MATLAB 5.0 MAT-file")
    assert witness(model).status == "not comparable"
