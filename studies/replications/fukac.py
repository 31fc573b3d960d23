"""Fukač (2009), "Impulse response identification in DSGE models", section 4."""

from bayesid import Model, impulse_responses, load
from bayesid.solution.first_order import solve_first_order
from studies._comparing import Comparison, is_quick


def ranks(model: Model) -> list[int]:
    return [entry["rank"] for entry in impulse_responses(model).details["shocks"].values()]


def without(shock: str) -> Model:
    return load("three_equation", define={"WITHOUT": f'"{shock}"'})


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
