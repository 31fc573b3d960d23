"""Small models whose verdicts are easy to get wrong. The file of cases gives each one's truth."""

import pytest
from cases_toml import check_case, read_cases

CASES = read_cases("verdicts.toml")


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_right(name, monkeypatch, capsys):
    check_case(CASES[name], monkeypatch, capsys)
