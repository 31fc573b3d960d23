"""What each released commit offered still works, and what users stored with it still opens."""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
import typer
import xarray as xr

import bayesid
from bayesid.cli.commands import app

RELEASES = sorted((Path(__file__).parent / "released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def holds(new, old):
    """Whether `new` has all of `old`. A later release may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_the_names_and_their_arguments_are_kept(release):
    interface = json.loads((release / "interface.json").read_text())
    assert set(interface["names"]) <= set(bayesid.__all__)
    assert all(getattr(bayesid, name) for name in interface["names"])
    for name, old in interface["parameters"].items():
        new = inspect.signature(reduce(getattr, name.split("."), bayesid)).parameters
        positional = [p.name for p in new.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert [p for p in new if p in old] == old, name
        assert [p for p in positional if p in old] == positional[: len({*positional} & {*old})]
        assert all(p.default is not p.empty for p in new.values() if p.name not in old), name


def test_the_options_are_kept(release):
    commands = typer.main.get_command(app).commands
    for name, old in json.loads((release / "interface.json").read_text())["options"].items():
        flags = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(old) <= {"--help", *flags}


def test_a_diagnosis_opens_whole(release):
    stored = json.loads((release / "diagnosis" / "diagnosis.json").read_text())
    diagnosis = bayesid.open_diagnosis(release / "diagnosis")
    assert holds(diagnosis.to_dict(), stored)
    assert len(diagnosis.posteriors) == len(list((release / "diagnosis").glob("posteriors/*")))
    table = pd.read_csv(release / "diagnosis" / "table.csv", index_col=0).dropna(axis=1, how="all")
    summary = diagnosis.summary()[table.columns]
    pd.testing.assert_frame_equal(
        summary.where(summary.notna() & (summary != "")), table, check_dtype=False
    )
    assert "loading, stderr_e" in str(diagnosis)
    diagnosis.save(release / "again")
    assert bayesid.open_diagnosis(release / "again").to_dict() == diagnosis.to_dict()


def test_an_estimate_gives_its_point(release):
    stored = json.loads((release / "estimate" / "estimate.json").read_text())["parameters"]
    point = bayesid.load(release / "signal.mod").at(release / "estimate").point
    assert {p: point[p] for p in stored} == pytest.approx({p: stored[p]["mean"] for p in stored})


@pytest.mark.filterwarnings("ignore::bayesid.BayesidWarning")
def test_a_study_opens_without_computing_again(release):
    stored = xr.load_dataset(release / "study_results" / "study.nc", engine="h5netcdf")
    result = bayesid.run_study(release / "study.toml", out=release / "study_results", workers=1)
    assert (result.cells, result.computed) == (2, 0)
    for name in stored.data_vars:
        xr.testing.assert_equal(result.dataset[name], stored[name])
