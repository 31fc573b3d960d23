"""An install and a home that cannot be written. A file in a folder's place stops even root."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import bayesid
from bayesid.support.caches import provide_caches


def test_a_read_only_install_runs_uncached_and_names_the_setting(tmp_path):
    package, home = tmp_path / "bayesid", tmp_path / "home"
    shutil.copytree(Path(bayesid.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for folder in [path for path in package.rglob("*") if path.is_dir()] + [package]:
        (folder / "__pycache__").touch()
    home.touch()
    (tmp_path / "scratch").mkdir()
    script = (
        "import bayesid, pytensor; from bayesid.solution import simulation;"
        "print(simulation.__file__, pytensor.config.compiledir)"
    )
    places = {"HOME": home, "PYTHONPATH": tmp_path, "TMPDIR": tmp_path / "scratch"}
    environment = {"PATH": os.environ["PATH"]} | {name: str(x) for name, x in places.items()}
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert str(package) in run.stdout and "scratch" in run.stdout
    assert "NUMBA_CACHE_DIR" in run.stderr and "Traceback" not in run.stderr
    assert not list((tmp_path / "scratch").iterdir())


def test_an_ordinary_install_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    before = dict(os.environ)
    provide_caches()
    assert dict(os.environ) == before
    assert not list(tmp_path.iterdir())
