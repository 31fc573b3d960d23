"""Running the cases of a TOML file in tests/cases, as a user runs the command."""

import json
import math
import shlex
import signal
import sys
import tomllib
from contextlib import suppress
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
    return reduce(
        lambda item, key: item[int(key) if isinstance(item, list) else key],
        path.split("."),
        content,
    )


def check_case(case, monkeypatch, capsys):
    """Run a case, and require all that its entry says. Gives the JSON."""
    flags = ("--seed", "1", *(() if case.get("remedies") else ("--no-remedies",)))
    status, content, said = run_case(case, monkeypatch, capsys, *flags)
    assert (status, content["bugs"], content["disagreements"]) == (0, {}, []), said
    for path, right in case.get("right", {}).items():
        assert _matches(at(content, path), right), (path, at(content, path))
    for path, wrong in case.get("wrong", {}).items():
        with suppress(LookupError):
            assert not _matches(at(content, path), wrong), path
    assert "not_said" not in case or case["not_said"] not in json.dumps(content)
    return content


def _matches(found, expected):
    if isinstance(expected, list):
        return any(_matches(found, one) for one in expected)
    if isinstance(expected, dict):
        low, high = expected.get("min", -math.inf), expected.get("max", math.inf)
        return found is not None and low <= found <= high
    return found == (pytest.approx(expected, abs=1e-4) if isinstance(expected, float) else expected)
