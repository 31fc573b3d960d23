"""A TeX name is typeset only if it is whole."""

import pytest

from bayesid.report.tex import as_math


@pytest.mark.parametrize("name", [r"\frac{1}", r"\bar", r"{\bar}x", r"\hat_t", r"\bar\hat x"])
def test_a_command_without_its_argument(name):
    assert as_math(name) is None


@pytest.mark.parametrize("name", [r"\frac{1}{\beta}", r"\bar\pi", r"\hat{\bar y}_t", r"\frac12"])
def test_a_whole_name(name):
    assert as_math(name) == name
