"""The commands, as a user runs them."""

import json
import signal
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from published import LOG_LIKELIHOOD, LOG_PRIOR, RULE

import bayesid
from bayesid import cli
from bayesid.checks import exact, rank
from bayesid.readers.bundled import bundled_path
from bayesid.report import pictures

TEXT = bundled_path("an_schorfheide").read_text()


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["bayesid", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_solve_gives_the_reference_values(run, reference_data):
    status, out, _ = run("solve", "an_schorfheide", "--data", reference_data, "--json")
    content = json.loads(out)
    assert (status, content["format"], content["determinacy"]) == (0, 1, "determinate")
    assert content["log_likelihood"] == pytest.approx(LOG_LIKELIHOOD, abs=1e-6)
    assert content["log_likelihood_filterpy"] == pytest.approx(LOG_LIKELIHOOD, abs=1e-6)
    assert content["log_prior"] == pytest.approx(LOG_PRIOR, abs=1e-6)
    assert content["variance"]["g"] == pytest.approx(0.6**2 / (1 - 0.95**2))


def test_strict_fails_until_the_model_is_cured(run):
    words = ("diagnose", "an_schorfheide", "--checks", "exact,iskrev", "--strict", "--json")
    status, out, _ = run(*words, "--no-remedies")
    rows = json.loads(out)["parameters"]
    assert status == 1 and {p for p in rows if rows[p]["verdict"] == "not identified"} == RULE
    assert run(*words, "--fix", "psi2")[0] == 0


def test_a_simulated_sample_can_be_estimated_and_checked_at_its_posterior(run, tmp_path):
    assert (
        run("simulate", "an_schorfheide", "--periods", 150, "--out", "y.csv", "--seed", 1)[0] == 0
    )
    _, out, _ = run(
        "estimate", "an_schorfheide", "--data", "y.csv", "--out", "fit", "--seed", 1, "--json"
    )
    tau = json.loads(out)["parameters"]["tau"]
    assert {"mean", "sd", "ess_bulk", "r_hat"} <= set(tau)
    _, out, _ = run("diagnose", "an_schorfheide", "--at", "fit", "--checks", "iskrev", "--json")
    assert json.loads(out)["parameters"]["tau"]["value"] == pytest.approx(tau["mean"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rho_z*z(-1) + e_z", "rho_z*z(-1) + * e_z", ["line 10", "^"]),
        ("kappa*(x - g)", "kapa*(x - g)", ["line 13", "kapa", "^"]),
        ("  g = rho_g*g(-1) + e_g;\n", "", ["4 equations", "5 variables"]),
        ("beta = 0.9975;", "", ["beta has no value"]),
        ("beta_pdf,  0.5, 0.2", "beta_pdf,  0.5, 0.9", ["line 30"]),
        ("psi1 = 1.5", "psi1 = 0.5", ["indeterminate", "moduli"]),
        ("rho_g = 0.95", "rho_g = 1.2", ["no stable solution", "1.2"]),
        ("varobs R x pi", "varobs R x z", ["z", "an_schorfheide_200.csv"]),
    ],
)
def test_bad_input_gets_its_cause_and_a_fix(old, new, words, run, reference_data, tmp_path):
    (tmp_path / "bad.mod").write_text(TEXT.replace(old, new))
    status, out, err = run("solve", "bad.mod", "--data", reference_data)
    assert (status, out) == (2, "")
    assert all(word in err for word in [*words, "Fix:"]), err


def test_singularity_is_named_and_the_other_checks_still_run(run, tmp_path):
    (tmp_path / "tied.mod").write_text("""
        var y z w; varexo e u; parameters rho; rho = 0.5;
        model; y = rho*y(-1) + w(-1) + e; w = u; z = 2*y; end;
        shocks; var e = 1; var u = 1; end; varobs y z;
        estimated_params; rho, beta_pdf, 0.5, 0.2; end;
    """)
    run("simulate", "tied.mod", "--periods", 50, "--out", "y.csv")
    status, _, err = run("estimate", "tied.mod", "--data", "y.csv")
    assert status == 2 and "stochastic singularity" in err and "y, z" in err
    content = json.loads(run("diagnose", "tied.mod", "--json")[1])
    assert "stochastic singularity" in content["skipped"]["learning_rate"]
    assert content["parameters"]["rho"]["checks"]["exact"]["verdict"] == "identified"


def test_the_version_is_the_projects(run):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert run("--version")[:2] == (0, f"bayesid {project['version']}\n")


@pytest.mark.parametrize("word", ["--help", "--version", "models"])
def test_light_commands_import_nothing_heavy(word):
    command = [sys.executable, "-X", "importtime", "-m", "bayesid", word]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported and not imported & {"pymc", "pytensor", "numba", "arviz"}


@pytest.mark.parametrize(
    ("checks", "words", "status"),
    [
        ("iskrev", "local", 0),
        ("iskrev", "searched", 1),
        ("iskrev,search", "searched", 0),
        ("iskrev,search", "computed", 1),
        ("exact", "computed,proved", 0),
        ("exact", "certain", 2),
    ],
)
def test_require_asks_for_evidence(checks, words, status, run, tmp_path):
    (tmp_path / "ar.mod").write_text("""
        var y; varexo e; parameters rho; rho = 0.5; model; y = rho*y(-1) + e; end;
        shocks; var e = 1; end; varobs y;
    """)
    assert run("diagnose", "ar.mod", "--checks", checks, "--require", words)[0] == status


@pytest.mark.parametrize(("periods", "status"), [(10, 1), (12, 0)])
def test_require_strong_asks_that_none_be_weak(periods, status, run, tmp_path):
    (tmp_path / "mean.mod").write_text("""
        var y; varexo e; parameters mu; mu = 0; model; y = mu + e; end;
        shocks; var e = 1; end; varobs y; estimated_params; mu, normal_pdf, 0, 0.1; end;
    """)
    words = ("diagnose", "mean.mod", "--checks", "iskrev,strength", "--require", "strong")
    assert run(*words, "--periods", periods)[0] == status  # the prior is worth 100 periods


@pytest.mark.parametrize("width", [60, 80, 140])
def test_a_piped_report_fits_the_width(width, run, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    _, out, _ = run("diagnose", "three_equation", "--checks", "iskrev,strength", "--no-remedies")
    assert max(map(len, out.splitlines())) <= width


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_what_finished_and_leaves_no_process(sign, tmp_path):
    words = ["diagnose", "an_schorfheide", "--checks", "iskrev,learning_rate", "--out", "results"]
    with psutil.Popen(
        [sys.executable, "-m", "bayesid", *words],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "So far" in line)
        children = process.children(recursive=True)
        process.send_signal(sign)
        out, err = process.communicate()
        assert "Traceback" not in err and "Partial" in out
        assert process.wait(60) == 130
    assert not any(child.is_running() for child in children)
    saved = bayesid.open_diagnosis(tmp_path / "results")
    assert {*saved.having("not identified")} == RULE and "learning_rate" in saved.unfinished


def test_the_same_command_goes_on_from_a_partial_result(run, monkeypatch, tmp_path):
    def interrupted(model):
        raise KeyboardInterrupt

    def saved():
        return json.loads((tmp_path / "out" / "diagnosis.json").read_text())

    monkeypatch.setattr(pictures, "render", lambda *_: [])
    words = ("diagnose", "an_schorfheide", "--checks", "iskrev,exact", "--no-remedies", "--seed", 1)
    whole = json.loads(run(*words, "--json")[1])
    with monkeypatch.context() as patch:
        patch.setattr(exact, "EXACT", replace(exact.EXACT, run=interrupted))
        assert run(*words, "--out", "out")[0] == 130
    assert saved()["partial"] and saved()["checks"]["exact"]["stopped_by"] == "interrupt"
    with monkeypatch.context() as patch:
        patch.setattr(rank, "ISKREV", replace(rank.ISKREV, run=interrupted))
        assert run(*words, "--out", "out", "--set", "tau=3")[0] == 130  # another question
        assert run(*words, "--out", "out")[0] == 0
    assert not saved()["partial"] and saved()["parameters"] == whole["parameters"]
