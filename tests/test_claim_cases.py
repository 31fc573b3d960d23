"""Claims other than the verdict at the point. The file of cases gives each one's truth."""

import pytest
from cases_toml import check_case, read_cases

CASES = read_cases("claims.toml")


@pytest.mark.parametrize("name", CASES)
def test_the_claim_is_right(name, monkeypatch, capsys):
    check_case(CASES[name], monkeypatch, capsys)
