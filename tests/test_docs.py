"""The manual's examples run as written, and its links and lists are whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import bayesid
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
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()


def test_the_reference_names_every_public_name_and_option():
    text = (ROOT / "docs" / "reference.md").read_text()
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    assert [flag for flag in flags if flag not in text] == []
    assert [name for name in bayesid.__all__ if f"`{name}`" not in text] == []
