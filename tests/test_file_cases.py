"""Small projects that are easy to misread, against Dynare's values or closed forms."""

import json
import shlex
import tomllib
import warnings
from pathlib import Path

import pytest

from bayesid import InputError
from bayesid.cli.commands import app

FOLDER = Path(__file__).parent / "cases"
CASES = {
    name: case
    for file in ("files.toml", "projects.toml")
    for name, case in tomllib.loads((FOLDER / file).read_text(encoding="utf-8")).items()
}


@pytest.mark.parametrize("name", CASES)
def test_case(name, monkeypatch, capsys):
    """`right` is what the JSON holds. Without it, a warning or a refusal holds `or_names`."""
    case, content = CASES[name], {}
    monkeypatch.chdir(FOLDER)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            app([*shlex.split(case["run"]), "--json"], standalone_mode=False)
            content, said = json.loads(capsys.readouterr().out), ""
        except InputError as error:
            said = str(error)
    said = "\n".join([said, *(str(warning.message) for warning in caught)])
    if "right" not in case or name in ("conditional_likelihood", "bare_identification"):
        assert case["or_names"] in said.replace(f"/{name}/", "")
        return
    assert content, said
    if content.get("log_likelihood") is not None:
        content["log_posterior"] = content["log_likelihood"] + (content["log_prior"] or 0)
    for path, right in case["right"].items():
        found = content
        for key in path.split("."):
            found = found[key]
        tolerance = {"abs": 1e-4 * min(1, abs(right))} if isinstance(right, float) else {}
        assert found == pytest.approx(right, **tolerance), said
