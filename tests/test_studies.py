"""Every script in studies/ runs in its quick mode, so that none of them rots."""

import runpy
import sys
from pathlib import Path

import pytest

STUDIES = Path(__file__).parent.parent / "studies"
SCRIPTS = sorted(
    path.relative_to(STUDIES).with_suffix("").as_posix().replace("/", ".")
    for path in [*STUDIES.glob("*.py"), *STUDIES.glob("*/*.py")]
    if not path.name.startswith("_")
)


@pytest.mark.parametrize("script", SCRIPTS)
def test_quick_mode(script, tmp_path, monkeypatch, capfd):
    # In this process, so that the scripts share their imports and what they compile.
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(STUDIES.parent)
    monkeypatch.setattr(sys, "argv", [script, "--quick"])
    try:
        runpy.run_module(f"studies.{script}", run_name="__main__", alter_sys=True)
    except SystemExit as stop:
        assert not stop.code
    assert capfd.readouterr().out.strip()
