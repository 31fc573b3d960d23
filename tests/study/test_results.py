"""The table, the dataset, the files, and going on from stored cells."""

import errno
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayesid
from bayesid.cli.commands import app
from bayesid.study import cells, run_study, store
from bayesid.study.plan import read_plan

DOCS = Path(__file__).parents[2] / "docs" / "studies.md"


def run(study, **options):
    return run_study(study, workers=1, progressbar=False, **options)


def stored(study):
    return sorted(study.with_name("study_results").glob("cells/*/*.json"))


def test_the_results_hold_the_known_verdicts_and_the_failures(study):
    result = run(study)
    verdict = result.dataset["verdict"].sel(check="overall").drop_sel(point="explosive")
    assert (verdict.sel(observables="y, z") == "identified").all()
    assert (verdict.sel(observables="y", parameter="rho") == "identified").all()
    assert (verdict.sel(observables="y", parameter=["load", "stderr_e"]) == "not identified").all()
    assert result.summary().loc[("prior draws; y", "load"), "not identified"] == 3

    assert list(result.failures["point"]) == ["explosive"] * 2
    assert result.failures["reason"].str.contains("stable").all()
    assert "10 cells, of which 2 failed" in repr(result)
    assert len(result.table) == 8 * 3 * 3 + 2

    direct = bayesid.strength(bayesid.load(study.with_name("signal.mod"))).parameters["load"]
    found = result.dataset["information"].sel(
        point="baseline", observables="y, z", parameter="load"
    )
    assert found.item() == pytest.approx(direct["information"], rel=1e-12)

    with xr.open_dataset(result.folder / "study.nc") as saved:
        xr.testing.assert_identical(saved, result.dataset)
    table = pd.read_csv(result.folder / "study.csv")
    np.testing.assert_allclose(table["information"], result.table["information"])
    pictures = {path.stem for path in result.folder.glob("*.png")}
    assert pictures == {"verdict", "periods_to_match_prior"}


def test_a_sampled_cell_is_the_diagnosis_at_its_seed(study):
    model = bayesid.load(study.with_name("signal.mod"))
    options = {"checks": ["learning_rate"], "sizes": [100, 1000], "draws": 300}
    result = run({"models": model, **options})
    [cell] = read_plan({"models": model, **options})
    direct = bayesid.diagnose(
        model, **options, random_seed=cell.seed(*cells.AXES), progressbar=False
    )
    entry, found = direct.entry("learning_rate", "rho"), result.dataset.sel(parameter="rho")
    assert found["precision"].values.ravel().tolist() == entry["precision"]
    assert [found["rate_low"].item(), found["rate_high"].item()] == entry["rate_interval"]
    assert result.plot("rate").axes[0].collections[0].get_offsets()[0, 0] == entry["rate"]


def test_a_full_disk_and_a_damaged_cell_lose_nothing(study, monkeypatch, no_pictures):
    expected = run(study, out=study.parent / "whole").table
    write_json = store.write_json

    def fill_up(path, content):
        if len(stored(study)) == 6:
            path.write_text(json.dumps(content)[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        write_json(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_json", fill_up)
        with pytest.raises(bayesid.InputError, match=r"No space left(.|\n)*same command again"):
            run(study)
    sound = [path for path in stored(study) if "diagnosis" in json.loads(path.read_text())]
    assert (len(stored(study)), len(sound)) == (6, 4)
    sound[0].write_text("")  # as a power cut may leave it
    resumed = run(study)
    assert resumed.computed == 10 - 3
    pd.testing.assert_frame_equal(resumed.table, expected)


@pytest.mark.parametrize(
    ("file", "old", "new", "changed", "count"),
    [
        ("signal.mod", "stderr 0.5", "stderr 0.9", "model", 2),
        ("study.toml", "seed = 7", "seed = 8", "seed", 2),
        ("study.toml", '"iskrev", ', "", "checks", 2),
        ("study.toml", "rho = 0.5", "rho = 0.6", "point", 1),
    ],
)
def test_a_change_is_noticed_and_never_mixed_in(study, no_pictures, file, old, new, changed, count):
    text = study.read_text().replace("rho = 1.5", "rho = 0.5")
    study.write_text(re.sub("(?m)^(observables|prior_points).*", "", text))
    before, path = run(study).table, study.with_name(file)
    original = path.read_text()
    path.write_text(original.replace(old, new))
    with pytest.warns(bayesid.BayesidWarning, match=f"{count} of the cells were stored: {changed}"):
        after = run(study)
    assert after.computed == count
    pd.testing.assert_frame_equal(after.table, run(study, out=study.parent / "fresh").table)
    path.write_text(original)
    restored = run(study)
    assert restored.computed == 0
    pd.testing.assert_frame_equal(restored.table, before)


def test_a_crash_is_recorded_and_tried_again_next_time(study, monkeypatch, no_pictures):
    settings = {"models": study.with_name("signal.mod"), "checks": "iskrev", "seeds": 2}
    with monkeypatch.context() as patch:
        patch.setattr(cells, "diagnose", lambda *_, **__: {}["oops"])
        failed = run(settings, out=study.parent / "out")
    assert failed.dataset["error"].str.contains("KeyError").all()
    assert "2 failed" in repr(failed)
    mended = run(settings | {"seeds": 3}, out=study.parent / "out")
    assert (mended.computed, len(mended.failures)) == (3, 0)
    assert run(settings | {"seeds": 4}, out=study.parent / "out").computed == 1


def test_labels_stay_text(study):
    points = {"=1+1": {}, r"$\oops{$": {}}
    settings = {"models": study.with_name("signal.mod"), "checks": "iskrev", "points": points}
    result = run(settings, out=study.parent / "out")
    assert set(pd.read_csv(result.folder / "study.csv")["point"]) == {"'=1+1", r"$\oops{$"}


def test_a_users_own_file_stops_the_study_before_it_starts(study):
    (mine := study.with_name("study.csv")).write_text("mine")
    with pytest.raises(bayesid.InputError, match=r"study\.csv is already there"):
        run(study, out=study.parent)
    assert mine.read_text() == "mine"
    assert not study.with_name("cells").exists()


def test_the_command_prints_only_json(study, no_pictures):
    def command(*options):
        done = CliRunner().invoke(app, ["study", str(study), "--json", *options])
        assert done.exit_code == 0
        return json.loads(done.stdout)

    assert command("--dry-run") == {"format": 1, "cells": 10, "pending": 10}
    assert not stored(study)
    content = command("--workers", "1")
    assert (content["cells"], content["failed"], len(content["table"])) == (10, 2, 74)
    assert command("--dry-run")["pending"] == 2


def test_the_manuals_studies_are_valid():
    blocks = re.findall(r"```toml\n(.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)
    assert [len(read_plan(tomllib.loads(block))) for block in blocks] == [24, 2]
