"""Fukač (2009), "Impulse response identification in DSGE models", section 4."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesid import Model, diagnose, impulse_responses, load, simulate, solve
from bayesid.conclusions.quantities import read_conclusions
from bayesid.equivalence.comparison import EquivalentPoint
from bayesid.equivalence.verifier import Verifier
from bayesid.readers.data import read_data
from bayesid.solution.first_order import solve_first_order
from studies._comparing import Comparison, is_quick


def ranks(model: Model) -> list[int]:
    return [entry["rank"] for entry in impulse_responses(model).details["shocks"].values()]


def without(shock: str) -> Model:
    return load("three_equation", define={"WITHOUT": f'"{shock}"'})


def history(model: Model, data: Any) -> np.ndarray:
    """By period, the parts of inflation that are due to supply and to policy."""
    parts = [f"contribution(pi, {e}, {t + 1})" for t in range(len(data)) for e in ("e_s", "e_r")]
    found = read_conclusions(model, {text: text for text in parts}, read_data(model, data))
    return found.values.reshape(-1, 2)


def history_by_hand(model: Model, data: Any) -> np.ndarray:
    """Without smoothing nothing is expected, so each period's equations give its two shocks."""
    p, pi, r = model.point, data["pi"].to_numpy(), data["r"].to_numpy()
    gap, slope = -r / p["phi"], p["kappa"] / p["phi"]
    supply, policy = pi - p["kappa"] * gap, r - p["phi_pi"] * pi - p["phi_x"] * gap
    damping = 1 + p["phi_x"] / p["phi"]
    parts = np.column_stack([damping * supply, -slope * policy])
    return parts / (damping + slope * p["phi_pi"])


is_quick(__doc__)
with Comparison(__doc__) as table:
    table.same("Three shocks: ranks of M", [3, 3, 3], ranks(load("three_equation")))
    table.same("Supply and demand shocks: ranks of M", [1, 2], ranks(without("policy")))
    table.same("Supply and policy shocks: ranks of M", [2, 2], ranks(without("demand")))
    first = without("demand").set(phi_r=0)
    second = first.set(phi=3.72, kappa=6.14, phi_pi=1.85, phi_x=0, stderr_e_s=0.76, stderr_e_r=0.56)
    one, two = (solve_first_order(m).state_space.autocovariances(0)[0] for m in (first, second))
    # The tolerance is wide since Table 1 rounds the second point to two decimals.
    for label, cell in {"var pi": (0, 0), "cov pi, r": (0, 1), "var r": (1, 1)}.items():
        label = f"Table 1, {label}: its first point, then its second"
        table.figure(label, round(one[cell], 4), two[cell], 0.003)

    # The point that is exactly equivalent to the first, with three of the second's values.
    first = replace(first.fix("phi_r"), priors={})  # the paper has none, and its phi_x is 0
    printed = {name: second.point[name] for name in first.estimated}
    found = Verifier(first).descend(printed, held=["phi", "phi_pi", "phi_x"])
    table.same("Table 1: its second point is equivalent", True, isinstance(found, EquivalentPoint))
    assert isinstance(found, EquivalentPoint)
    for name in ("kappa", "stderr_e_s", "stderr_e_r"):
        table.figure(
            f"Table 1, second point: {name}",
            printed[name],
            found.values[name],
            0.015 * printed[name],
        )
    second, data = first.set(**found.values), simulate(first, 80, random_seed=1)
    fits = [solve(model, data).log_likelihood for model in (first, second)]
    table.figure("Table 1: the difference in likelihood", 0, fits[0] - fits[1], 1e-8)

    for figure, model in enumerate((first, second), 1):
        parts = history(model, data)
        error = np.abs(parts - history_by_hand(model, data)).max()
        table.figure(f"Figure {figure}: the shock history's error", 0, error, 1e-9)
        print(f"  Supply makes {parts[:, 0].var() / parts.var(axis=0).sum():.0%} of inflation.")
    asked = {"part": "contribution(pi, e_s, 80)", "variance": "variance(pi)"}
    result = diagnose(first, data, checks=["iskrev"], functions=asked, remedies=False)
    table.same("Supply's part in inflation", "not identified", str(result.verdict("part")))
    table.same("Inflation's variance", "identified", str(result.verdict("variance")))
