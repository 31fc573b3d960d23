"""Mutschler, "Identification of DSGE models: a comparison of methods ...", section 5."""

from bayesid import iskrev, komunjer_ng, load, qu_tkachenko
from studies._comparing import Comparison, Difference, failing, is_quick

#: J, M, M̄; Δ_Λ, Δ_ΛT, Δ_ΛU, Δ, Δ̄; G, Ḡ. The paper's analytic ranks where they have settled.
RANKS = [
    ("Table 2", "neoclassical", {}, 1, [7, 7, 7, 7, 11, 11, 15, 15, 7, 7]),
    ("Table 3", "neoclassical", {"stderr_e_a": 0.01}, 1, [7, 7, 7, 7, 11, 11, 15, 15, 7, 7]),
    ("Table 4", "kim", {}, 1, [7, 6, 7, 7, 11, 11, 14, 15, 6, 7]),
    ("Table 5", "kim", {}, 2, [8, 6, 8, 7, 11, 11, 14, 16, 6, 8]),
    ("Table 6", "an_schorfheide_nonlinear", {}, 1, [13, 10, 12, 11, 20, 19, 28, 30, 10, 12]),
    ("Table 7", "an_schorfheide_nonlinear", {}, 2, [15, 10, 12, 11, 20, 19, 28, 30, 10, 12]),
]
CHECKS, RULE = (iskrev, komunjer_ng, qu_tkachenko), {"psi1", "psi2", "rho_m", "stderr_e_m"}
PAIRS = Difference(RULE | {"nu", "c_y", "pi_A"}, "the paper's other two tests name all seven")
#: The innovations form has no columns for rotating the two shocks, which the paper counts.
ROTATIONS = 4
#: The paper takes only the means from the second order.
ORDERS = {1: {}, 2: {"order": 2, "moments": "mean_only"}}
FORM = Difference(10, "a block's rank depends on the form, and ours is the innovations form")

is_quick(__doc__)
with Comparison(__doc__) as table:
    for source, name, values, order, published in RANKS:
        findings = [check(load(name).set(**values), **ORDERS[order]) for check in CHECKS]
        ours = {m: x["rank"] for f in findings for m, x in f.details["matrices"].items()}
        no_rotation = findings[1].details["form"] == "innovations"
        for (matrix, rank), theirs in zip(ours.items(), published, strict=True):
            known = FORM if (name, matrix) == ("kim", "Delta_LambdaT") else None
            if no_rotation and matrix in ("Delta_LambdaU", "Delta", "Delta_bar"):
                rank, matrix = rank + ROTATIONS, f"{matrix} + {ROTATIONS}"
            table.same(f"{source}, {name}, order {order}: {matrix}", theirs, rank, known)
    kim, model = load("kim"), load("an_schorfheide_nonlinear")
    for check in CHECKS:
        test = check.__name__
        table.same(f"5.2 {test}", {"theta", "phi"}, failing(check(kim)))
        without = failing(check(kim, means=False))
        table.same(f"5.2 {test}, no means", {"theta", "phi", "a0", "stderr_e_a"}, without)
        table.same(f"Table 8, {test}, order 1", RULE | {"nu", "c_y"}, failing(check(model)))
        published = {"nu", "c_y", "pi_A"} | (set() if check is qu_tkachenko else RULE)
        known = PAIRS if check is qu_tkachenko else None
        table.same(
            f"Table 8, {test}, order 2", published, failing(check(model, **ORDERS[2])), known
        )
        cured = check(model.fix("nu", "c_y", "pi_A"), **ORDERS[2])
        table.same(f"5.3 {test}, order 2, fixing nu c_y pi_A", set(), failing(cured))
