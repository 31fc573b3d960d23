"""Ranges over the equivalent set, against closed forms."""

import math

import numpy as np
import pytest

import bayesid
from bayesid.equivalence.ranges import identified_ranges


def model_of(tmp_path, equation, ranges):
    lines = " ".join(f"{name}, {x}, {low}, {high};" for name, (x, low, high) in ranges.items())
    values = " ".join(f"{name} = {x};" for name, (x, _, _) in ranges.items())
    (tmp_path / "m.mod").write_text(f"""
        var y; varexo e; parameters {" ".join(ranges)}; {values}
        model; y = {equation}; end; shocks; var e = 1; end; varobs y;
        estimated_params; {lines} end;
    """)
    return bayesid.load(tmp_path / "m.mod")


def ranges_of(model, draws, dimension, elsewhere=()):
    count = len(model.estimated)
    elsewhere = np.reshape(elsewhere, (-1, count))
    ridges = [(range(count), dimension)]
    return identified_ranges(model, np.array(draws), lambda x: x, ridges, elsewhere, math.inf)


def test_a_curves_ends_are_averaged_over_the_draws(tmp_path):
    model = model_of(tmp_path, "a*b*y(-1) + e", {"a": (0.5, 0, 1), "b": (1, 0, 2)})
    found = ranges_of(model, [[0.5, 1], [0.7, 1]], 1)  # a*b is 0.6 on average
    assert found.complete
    assert found.low == pytest.approx([0.3, 0.6], abs=3e-3)
    assert found.high == pytest.approx([1, 2], abs=3e-3)


def test_a_surfaces_extremes_are_found_along_its_bounds(tmp_path):
    ranges = {"a": (0.5, 0, 0.6), "b": (0.1, 0, 0.15), "c": (0.2, 0, 0.25)}
    found = ranges_of(model_of(tmp_path, "(a + b + c)*y(-1) + e", ranges), [[0.5, 0.1, 0.2]], 2)
    assert found.low == pytest.approx([0.4, 0, 0.05], abs=5e-3)
    assert found.high == pytest.approx([0.6, 0.15, 0.25], abs=5e-3)


def test_another_component_and_a_missing_end_count(tmp_path):
    model = model_of(tmp_path, "a*b*y(-1) + e", {"a": (0.5, -1, 1), "b": (1, "-Inf", "Inf")})
    found = ranges_of(model, [[0.6, 1]], 1, [-0.5, -1])
    assert found.low == pytest.approx([-1, -math.inf], abs=3e-3)
    assert found.high == pytest.approx([1, math.inf], abs=3e-3)


def test_the_answer_gives_a_functions_range(tmp_path):
    model = model_of(tmp_path, "a*b*y(-1) + e", {"a": (0.5, 0, 1), "b": (1, 0, 2)})
    result = bayesid.diagnose(
        model, checks=["iskrev", "search"], functions={"total": "a + b"}, progressbar=False
    )
    ranges = {entry["name"]: entry["range"] for entry in result.to_dict()["identified_ranges"]}
    assert ranges["total"] == pytest.approx([2 * math.sqrt(0.5), 2.25], abs=0.02)
    assert "What can still be reported: a from 0.25" in str(result)
