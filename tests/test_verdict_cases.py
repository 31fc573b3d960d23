"""Small models that once got a false verdict. The file of cases gives each one's truth."""

import pytest
from cases_toml import at, read_cases, run_case

CASES = read_cases("verdicts.toml")


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_right(name, monkeypatch, capsys):
    status, content, _ = run_case(CASES[name], monkeypatch, capsys, "--seed", "1", "--no-remedies")
    assert (status, content["bugs"], content["disagreements"]) == (0, {}, [])
    for path, right in CASES[name]["right"].items():
        assert at(content, path) in (right if isinstance(right, list) else [right]), path
