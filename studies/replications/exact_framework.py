"""Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", section 6."""

import numpy as np

from bayesid import exact, load, with_sunspots
from studies._comparing import Comparison, Difference, failing, is_quick

#: Section 6.1.2 gives each semi-structural parameter as a + b u, and the twin at this u.
U = 0.8697
LINES = {
    "rho_z": (0.9155, -0.0155),
    "rho_zg": (0.2415, -0.1415),
    "rho_g": (0.9345, 0.0155),
    "rho_gz": (0.0209, -0.0959),
    "beta": (0.5351, 0.4624),
    "kappa": (0.4912, -0.1612),
    "(1 - rho_m) psi1": (0.3283, 0.0467),
    "(1 - rho_m) psi2": (0.0629, -0.0317),
    "variance of e_z": (0.1279, -0.0379),
    "variance of e_g": (0.3128, 0.6728),
}
MISPRINTS = {"variance of e_g": Difference(0.2723, "the intercept's sign is misprinted")}
SLOPE = Difference(2.7995, "the printed line misses the point itself")


def semi_structural(point: dict[str, float]) -> dict[str, float]:
    rule = {f"(1 - rho_m) {p}": (1 - point["rho_m"]) * point[p] for p in ("psi1", "psi2")}
    sizes = {f"variance of {e}": point[f"stderr_{e}"] ** 2 for e in ("e_z", "e_g", "e_m")}
    return point | rule | sizes


quick = is_quick(__doc__, "leave Smets-Wouters out")
spillovers = load("an_schorfheide_spillovers")
plain = spillovers.set(rho_zg=0, rho_gz=0).fix("rho_zg", "rho_gz")
with Comparison(__doc__) as table:
    finding = exact(spillovers, random_seed=1)
    twins = finding.details["equivalent_points"]
    table.same("6.1.2 twins", 1, len(twins))
    fixed = set(spillovers.estimated) - failing(finding)
    table.same("6.1.2 identified", {"tau", "rho_m", "stderr_e_m"}, fixed)
    for name, (a, b) in LINES.items():
        ours = semi_structural(twins[0])[name]
        table.figure(
            f"6.1.2 the twin's {name}", round(a + b * U, 4), ours, 2e-4, MISPRINTS.get(name)
        )

    finding = exact(plain, random_seed=1)
    table.same("6.1.3 dimension", 1, finding.details["dimension"])
    table.same("6.1.3 not identified", {"psi1", "psi2", "rho_m", "stderr_e_m"}, failing(finding))
    along = [semi_structural({**plain.point, **p}) for p in finding.details["points_along"]]
    v = np.array([point["rho_m"] / 0.75 for point in along])
    for name, line in {
        "(1 - rho_m) psi1": (-2.7908, 3.1658),
        "(1 - rho_m) psi2": (2.7908, -2.7682),
    }.items():
        fitted = np.polyfit(v, [point[name] for point in along], 1)
        known = SLOPE if name.endswith("2") else None
        table.figure(f"6.1.3 {name}, slope in v", line[0], fitted[0], 1e-4, known)
        table.figure(f"6.1.3 {name}, intercept", line[1], fitted[1], 1e-4)
    table.figure(
        "6.1.3 variance of e_m over v²", 0.04, along[0]["variance of e_m"] / v[0] ** 2, 1e-9
    )

    for label, model in {"with": spillovers, "without": plain}.items():
        finding = exact(with_sunspots(model.set(psi1=0.75), "x"), random_seed=1)
        table.same(
            f"6.1.4 indeterminate, {label} spillovers: not identified", set(), failing(finding)
        )
    if not quick:
        finding = exact(load("smets_wouters"), time_limit=600, random_seed=1)
        table.same("6.2 Smets-Wouters: not identified", set(), failing(finding))
