"""The command's folder: ArviZ opens it alone, and the page holds what it should."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesid
from bayesid.cli.commands import app

RELEASED = Path(__file__).parents[1] / "released" / "2d07556"
ARVIZ_ALONE = """
import sys, arviz as az, xarray as xr
free, fixed = (xr.open_datatree(f"{folder}/posterior.nc") for folder in sys.argv[1:])
assert az.loo(free).n_data_points == 78
assert set(az.compare({"free": free, "fixed": fixed}).index) == {"free", "fixed"}
assert az.psense(free)["loading"] > 0.05 and az.psense(free, group="likelihood")["rho"] > 0
az.diagnose(free)
assert "bayesid" not in sys.modules
"""


def test_the_command_saves_what_arviz_reads(tmp_path, monkeypatch):
    model = tmp_path / "<b>signal.mod"
    model.write_text((RELEASED / "signal.mod").read_text())
    words = ["estimate", str(model), "--data", str(RELEASED / "signal.csv"), "--presample", "2"]
    with pytest.warns(bayesid.BayesidWarning, match="Not identified"):
        run = CliRunner().invoke(app, [*words, "--seed", "1", "--out", str(tmp_path / "free")])
    assert run.stdout.startswith("Warning. Not identified: loading, stderr_e.")
    monkeypatch.setattr("bayesid.estimation.output._page", lambda *_: "")  # one is enough
    words += ["--fix", "loading,stderr_e", "--json", "--out", str(tmp_path / "fixed")]
    content = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert content == json.loads((tmp_path / "fixed" / "estimate.json").read_text())
    released = json.loads((RELEASED / "estimate" / "estimate.json").read_text())
    assert {*released, "log_marginal_likelihood"} <= content.keys()
    assert {*released["parameters"]["rho"], "mode", "verdict"} <= content["parameters"][
        "rho"
    ].keys()

    page = (tmp_path / "free" / "estimate.html").read_text()
    assert page.count("<img") == 8 and "<b>" not in page and "&lt;b&gt;signal" in page
    folders = [tmp_path / "free", tmp_path / "fixed"]
    run = subprocess.run(
        [sys.executable, "-c", ARVIZ_ALONE, *folders], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "tree depth" in run.stdout.lower() and "BFMI" in run.stdout


def test_a_released_estimate_says_what_it_lacks():
    with pytest.raises(bayesid.InputError, match="no group `impulse_responses`"):
        bayesid.plot_estimate(RELEASED / "estimate", "impulse_responses")
    model, data = bayesid.load(RELEASED / "signal.mod"), RELEASED / "signal.csv"
    with pytest.raises(bayesid.InputError, match="no group `log_prior` or `log_likelihood`"):
        bayesid.prior_posterior(model, data, estimate=RELEASED / "estimate")


@pytest.mark.parametrize("content, words", [(b"not netCDF", "cannot be read"), (None, "not exist")])
def test_a_bad_folder_is_refused_before_any_check(content, words, tmp_path):
    if content:
        (tmp_path / "posterior.nc").write_bytes(content)
    run = CliRunner().invoke(app, ["diagnose", "an_schorfheide_us", "--posterior", str(tmp_path)])
    assert isinstance(run.exception, bayesid.InputError) and words in str(run.exception)
