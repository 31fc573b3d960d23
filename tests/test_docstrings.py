"""Every public function says what it takes and returns, and its examples run."""

import doctest
import inspect

import pytest

import bayesid

PUBLIC = {name: getattr(bayesid, name) for name in bayesid.__all__}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_is_documented(name):
    text, parameters = (
        inspect.getdoc(FUNCTIONS[name]),
        inspect.signature(FUNCTIONS[name]).parameters,
    )
    sections = ["Parameters"] * bool(parameters) + ["Returns", "Examples"]
    assert [section for section in sections if f"{section}\n---" not in text] == []
    assert [parameter for parameter in parameters if parameter not in text] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"bayesid": bayesid}):
        runner.run(example)
    assert not runner.failures
