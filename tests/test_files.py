"""Nothing of the user's is lost, and nothing of ours is left lying."""

from typer.testing import CliRunner

import bayesid
from bayesid.cli.commands import app
from bayesid.support.files import clear_abandoned, new_file


def test_simulate_sets_a_differing_file_aside(tmp_path):
    def simulate(seed):
        words = ["simulate", "an_schorfheide", "--periods", "5", "--seed", seed, "--out", str(real)]
        return CliRunner().invoke(app, words, catch_exceptions=False).stderr

    real, taken = tmp_path / "real.csv", tmp_path / "real.before-1.csv"
    real.write_text("my data")
    taken.write_text("mine too")
    assert "real.before-2.csv" in simulate("1")
    first = real.read_text()
    assert simulate("1") == "" and "real.before-3.csv" in simulate("2")
    kept = {path.name: path.read_text() for path in tmp_path.iterdir() if path != real}
    assert kept == {
        taken.name: "mine too",
        "real.before-2.csv": "my data",
        "real.before-3.csv": first,
    }


def test_a_study_clears_what_a_kill_left(tmp_path):
    left = [tmp_path / ".bayesid-abc", tmp_path / "cells" / "0f" / ".bayesid-def"]
    for folder in left:
        (folder / "stage").mkdir(parents=True)
        (folder / "stage" / "half.json").write_text("{")
    (tmp_path / ".bayesid-notes").mkdir()
    (own := tmp_path / ".bayesid-notes" / "mine.txt").write_text("mine")
    study = {"models": ["an_schorfheide"], "checks": ["iskrev"]}
    bayesid.run_study(study, out=tmp_path, workers=1, progressbar=False)
    assert not any(folder.exists() for folder in left) and own.exists()


def test_a_folder_in_use_is_not_cleared(tmp_path):
    with new_file(tmp_path / "result.txt") as file:
        file.write_text("whole")
        clear_abandoned(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
