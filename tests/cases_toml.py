"""Running the cases of a TOML file in tests/cases, as a user runs the command."""

import json
import shlex
import signal
import sys
import tomllib
from functools import reduce
from pathlib import Path

import pytest

from bayesid import cli

FOLDER = Path(__file__).parent / "cases"


def read_cases(name):
    return tomllib.loads((FOLDER / name).read_text())


def run_case(case, monkeypatch, capsys, *more):
    """The exit status, the JSON and what went to standard error."""
    monkeypatch.chdir(FOLDER)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["bayesid", *shlex.split(case["run"]), "--json", *more])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    out, err = capsys.readouterr()
    return stop.value.code, json.loads(out) if out else None, err


def at(content, path):
    return reduce(lambda item, key: item[key], path.split("."), content)
