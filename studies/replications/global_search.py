"""Kocięcki and Kolasa, "Global identification of linearized DSGE models", section 6."""

from dataclasses import replace
from itertools import combinations

from scipy import optimize

from bayesid import Model, exact, komunjer_ng, load, search
from bayesid.solution.first_order import solve_first_order
from studies._comparing import Comparison, Difference, failing, is_quick

SLOPE, RULE = {"nu", "pibar", "phi"}, {"psi1", "psi2", "rho_m", "stderr_e_m"}
CURVE = "the printed point is off the curve in the authors' later paper"
OFF_THE_CURVE = {"psi2": Difference(-0.743, CURVE), "rho_m": Difference(0.677, CURVE)}


def rule_with(model: Model, psi1: float) -> dict[str, float]:
    """The paper's example leaves the priors' range, so it is found from the moments."""
    names, own = ("psi2", "rho_m", "stderr_e_m"), solve_first_order(model).state_space

    def gap(x: list[float]) -> list[float]:
        rival = solve_first_order(model, {"psi1": psi1, **dict(zip(names, x, strict=True))})
        return 1e6 * (rival.state_space.autocovariances(2) - own.autocovariances(2)).ravel()

    found = optimize.least_squares(gap, [model.point[name] for name in names], x_scale="jac")
    return dict(zip(names, found.x, strict=True))


quick = is_quick(__doc__, "a few rows, and the exact check alone")
model = load("an_schorfheide_deep")
variant = load("an_schorfheide_deep", define={"AR_POLICY_SHOCK": 1})
pairs = list(combinations(sorted(SLOPE), 2))[: 1 if quick else None]
cases = [("Table 2", model, (), SLOPE | RULE)]
cases += [("Table 2", model, (p,), SLOPE - {p} | RULE) for p in sorted(SLOPE)]
cases += [("Table 2", model, pair, RULE) for pair in pairs]
for pair in pairs:
    for p in sorted(RULE):
        cases.append(("Tables 2, 3A", model, (*pair, p), set()))
        cases.append(("Table 3B", variant, (*pair, p), RULE - {p} if p == "rho_m" else set()))
cases.append(("6.3 low inertia", model.set(rho_z=0.1, rho_g=0.15), (*pairs[0], "psi2"), set()))

with Comparison(__doc__) as table:
    for source, case, fixed, published in cases[:: 2 if quick else 1]:
        for check in (exact,) if quick else (exact, search):
            label = f"{source}, {check.__name__}, fixing {' '.join(fixed) or 'nothing'}"
            table.same(label, published, failing(check(case.fix(*fixed), random_seed=1)))

    ours = rule_with(model, psi1=2)
    for name, value, digits in (("psi2", -0.67, 2), ("rho_m", 0.688, 3), ("stderr_e_m", 0.0018, 4)):
        known = OFF_THE_CURVE.get(name)
        table.figure(f"6.3 {name} where psi1 is 2", value, ours[name], 10**-digits / 2, known)
    unsigned = replace(model, priors={p: x for p, x in model.priors.items() if p != "pibar"})
    (twin,) = exact(unsigned.fix("nu", "phi", "psi2"), random_seed=1).details["equivalent_points"]
    table.figure("6.3 the twin's pibar, if it may be negative", -1.008, twin["pibar"], 1e-9)

    simple = model.set(rho_z=0, rho_g=0, rho_m=0).observe("x", "pi")
    three = simple.fix(*set(simple.estimated) - {"psi1", "psi2", "stderr_e_m"})
    details = komunjer_ng(three, means=False).details
    table.same("6.2 most parameters identified", 3, details["order_condition"]["available"])
    table.same("6.2 enough linear restrictions", False, details["linear_restrictions"]["holds"])
