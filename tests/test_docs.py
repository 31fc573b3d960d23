"""The manual's examples run as written, and its links and lists are whole."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import bayesid
from bayesid.checks import CHECKS
from bayesid.cli.commands import app

ROOT = Path(__file__).parent.parent
PAGES = sorted((ROOT / "docs").glob("*.md"))
FENCE = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    return [block for block in FENCE.findall(page.read_text()) if block[1] != "notest"]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace, printed = {}, ""
    for language, label, text in examples(page):
        if language == "python":
            exec(text, namespace)
        elif language == "dynare":
            Path(label).write_text(text)
        elif label == "output":
            assert [line for line in text.splitlines() if line not in printed] == []
        else:
            if language == "toml":
                Path("study.toml").write_text(text)
                text = "bayesid study study.toml --dry-run"
            run = subprocess.run(["sh", "-ec", text], capture_output=True, text=True)
            assert run.returncode == 0, run.stderr
            printed = run.stdout


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).is_file()
        if anchor:
            text = (page.parent / target).read_text().lower().replace("'", "").replace(",", "")
            assert f"# {anchor.replace('-', ' ')}\n" in text


def test_the_reference_names_every_public_name_and_option():
    text = (ROOT / "docs" / "reference.md").read_text()
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    assert [flag for flag in flags if flag not in text] == []
    assert [name for name in bayesid.__all__ if f"`{name}`" not in text] == []


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", (ROOT / "docs" / "architecture.md").read_text())
    places = [name for name in named if not name.startswith(("bayesid/", "tests/"))]
    assert places and [x for x in places if not (ROOT / "bayesid" / x).exists()] == []


def test_the_worked_check_needs_only_its_module_and_the_list(tmp_path, monkeypatch):
    ((_, _, source),) = examples(ROOT / "docs" / "architecture.md")
    (tmp_path / "room.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(CHECKS, "room", "room")
    result = bayesid.diagnose(bayesid.load("an_schorfheide"), checks=["room"], progressbar=False)
    result.save(tmp_path / "out")
    for text in (str(result), result.to_html(), result.to_markdown(), result.to_latex()):
        assert "to bound" in text
    assert result.summary()["distance"]["rho_g"] == pytest.approx(0.05)
    study = bayesid.run_study({"models": ["an_schorfheide"], "checks": ["room"]}, workers=1)
    assert study.dataset["distance"].sel(parameter="rho_g").item() == pytest.approx(0.05)


def test_the_conda_environment_has_every_dependency_but_the_singular_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {x for x in project["dependencies"] if not x.startswith("passagemath")}
    listed = set(re.findall(r"^ +- (\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE))
    assert wanted - listed == set() and "singular" in listed
