"""Identified combinations, where they are known by hand."""

import pytest
from model_text import from_text

from bayesid import identified_combinations, iskrev
from bayesid.model.functions import read_functions


@pytest.mark.parametrize(
    ("equations", "values", "expected"),
    [
        ("y = a*b*y(-1) + e", {"a": 0.5, "b": 0.8}, ["a*b"]),
        ("y = (a + 2*b)*y(-1) + e", {"a": 0.3, "b": 0.1}, ["a + 2*b"]),
        ("y = a/(1 - b)*y(-1) + e", {"a": 0.3, "b": 0.4}, ["a/(1 - b)"]),
        ("y = e + eu", {}, ["stderr_e^2 + stderr_eu^2"]),
        ("y = y(-1) + a*b + e", {"a": 0.5, "b": 0.8}, ["a*b"]),
        ("y = a*y(-1) + e", {"a": 0.5}, []),
    ],
)
def test_the_combination_is_found_and_reads_back_as_a_function(equations, values, expected):
    model = from_text(equations, values)
    groups = identified_combinations(model)
    found = [x for group in groups for x in group["combinations"]]
    assert [x["expression"] for x in found] == expected
    assert all(group["complete"] for group in groups)
    for x in found:
        functions = {"f": x["expression"]}
        assert read_functions(model, functions).values == pytest.approx([x["value"]])
        assert (
            iskrev(model, functions=functions).details["functions"]["f"]["verdict"] == "identified"
        )


def test_a_combination_that_the_file_names_keeps_its_name():
    model = from_text("y = a*b*y(-1) + e", {"a": 0.5, "b": 0.8})
    model.equations.locals["slope"] = read_functions(model, {"f": "a*b"}).expressions["f"]
    assert identified_combinations(model)[0]["combinations"][0]["name"] == "slope"


def test_separate_groups_get_their_own_combinations():
    groups = identified_combinations(from_text("y = a*b*y(-1) + e + eu", {"a": 0.5, "b": 0.8}))
    assert [(group["parameters"], group["needed"]) for group in groups] == [
        (["a", "b"], 1),
        (["stderr_e", "stderr_eu"], 1),
    ]
