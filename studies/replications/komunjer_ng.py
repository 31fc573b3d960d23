"""Komunjer and Ng (2009), "Dynamic identification of DSGE models", section 5."""

from itertools import combinations

from bayesid import Model, komunjer_ng, load, search
from studies._comparing import Comparison, Difference, failing, is_quick

PARTIAL = "fixing these adds no rank in the paper's own Tables 1 and 3"
RULE = "the policy rule has a curve of equivalent values, as the later papers find"
LATER = "ours is the set of Kocięcki and Kolasa's Table 2, which the exact check proves"


def rank(model: Model, *fixed: str) -> int:
    """The paper counts the parameters' rank, the restrictions, and the one shock's rotation."""
    return komunjer_ng(model.fix(*fixed)).details["rank"] + len(fixed) + 1


def identified(model: Model) -> set[str]:
    """By the rank test, which the search must confirm."""
    ours = failing(komunjer_ng(model))
    found = search(model, starts=10, random_seed=1).verdicts
    if ours != {name for name, verdict in found.items() if verdict == "not identified"}:
        raise SystemExit(f"The search disagrees: {found}")
    return set(model.estimated) - ours


is_quick(__doc__)
first, second, third = (load("growth", define={"VERSION": version}) for version in (1, 2, 3))
with Comparison(__doc__) as table:
    table.same("Model I, rank", 6, rank(first))
    for name, published in zip(second.estimated, (7, 6, 7, 7, 6, 7), strict=True):
        table.same(f"Table 1, fixing {name}", published, rank(second, name))
    table.same(
        "Table 2, partially identified",
        set(),
        identified(second),
        Difference({"beta", "psi"}, PARTIAL),
    )
    for pair in combinations(third.estimated, 2):
        table.same(
            f"Table 3, fixing {' '.join(pair)}", 7 if "psi" in pair else 8, rank(third, *pair)
        )
    table.same(
        "Table 4, partially identified", set(), identified(third), Difference({"psi"}, PARTIAL)
    )

    deep = load("an_schorfheide_deep")
    for label, model, short, known in (
        ("deep", deep, 1, Difference(3, f"{RULE}; three parameters in one slope lack two more")),
        ("with kappa", deep.fix("nu", "pibar"), 0, Difference(1, RULE)),
    ):
        details = komunjer_ng(model).details
        table.same(f"5.2 {label}: ranks short", short, details["required"] - details["rank"], known)
    lost = set(deep.estimated) - identified(deep)
    published = {"tau", "beta", "nu", "phi", "pibar"}
    ours = {"nu", "phi", "pibar", "psi1", "psi2", "rho_m", "stderr_e_m"}
    table.same("Table 5, not partially identified", published, lost, Difference(ours, LATER))
