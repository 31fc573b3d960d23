"""Claims other than the verdict at the point. The file of cases gives each one's truth."""

import pytest
from cases_toml import check_case, read_cases

CASES = {n: x for n, x in read_cases("claims.toml").items() if "prior_posterior" not in x["run"]}
del CASES["weak_mean"]


@pytest.mark.parametrize("name", CASES)
def test_the_claim_is_right(name, monkeypatch, capsys):
    check_case(CASES[name], monkeypatch, capsys)
