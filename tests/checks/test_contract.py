"""What every check must keep to, so that it can be rendered without being known."""

import re
import typing
from pathlib import Path

import pytest

import bayesid
from bayesid.checks import CHECKS, all_checks
from bayesid.diagnosis.steps import run_check
from bayesid.support.files import plain

pytestmark = pytest.mark.xdist_group("diagnosis")


@pytest.mark.parametrize("check", all_checks(), ids=lambda check: check.name)
def test_a_check_gives_what_it_declares(check, diagnosis):
    finding = diagnosis.findings.get(check.name)
    if not check.by_default:
        finding = run_check(check.name, bayesid.load("three_equation"), {"random_seed": 1})
    assert (finding.check, finding.scope) == (check.name, check.scope)
    assert bool(finding.parameters) == (check.entry is not None)
    assert bool(finding.verdicts) == (check.scope is not None)
    assert not (check.scope and "posterior" in check.needs)  # verdicts rest on no other check
    entries = list(finding.parameters.values())
    for entry in entries:
        assert check.entry.__required_keys__ <= entry.keys()
        assert entry.keys() <= typing.get_type_hints(check.entry).keys()
        assert ("reason" in entry) >= (entry.get("verdict") == "inconclusive")
        assert check.cell(entry) == check.cell(plain(entry))  # as it is once saved
        assert all(isinstance(text, str) for text in check.cell(entry))
        assert all(isinstance(f.of(entry), f.kind | None) for f in check.figures)
    assert all(line.endswith(".") for line in [*check.legend(entries), *finding.notes])
    assert {posterior.name for posterior in check.posteriors(finding)} == {*finding.posteriors}


def test_no_two_figures_share_a_column():
    names = [figure.name for check in all_checks() for figure in check.figures]
    assert len({*names, *CHECKS, "value", "verdict", "reason"}) == len(names) + len(CHECKS) + 3


@pytest.mark.parametrize("folder", ["report", "study"])
def test_the_tables_name_no_check(folder):
    quoted = re.compile(rf"""["']({"|".join(CHECKS)})["']""")
    files = (Path(bayesid.__file__).parent / folder).rglob("*.*")
    # Pictures and sentences speak of one check each, and a new check needs neither.
    about_one = {"pictures.py", "captions.py", "answer.py", "appendix.py", "conclusions.py"}
    files = [file for file in files if "plots" not in file.parts and file.name not in about_one]
    texts = {file.name: file.read_text() for file in files if file.suffix in (".py", ".html")}
    assert [name for name, text in texts.items() if quoted.search(text)] == []
