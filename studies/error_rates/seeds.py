"""Diagnose An-Schorfheide with many seeds, and compare its top rung with the known limits."""

from bayesid import exact, learning_rate, load, strength
from bayesid.equivalence.floors import posterior_floors
from studies._comparing import failing, is_quick

RULE = {"psi1", "psi2", "rho_m", "stderr_e_m"}

seeds = range(1, 2 if is_quick(__doc__, "one seed") else 11)
model, wrong = load("an_schorfheide"), 0
floors, limits = posterior_floors(model, random_seed=0), strength(model).parameters
for seed in seeds:
    rates, proof = learning_rate(model, random_seed=seed), exact(model, random_seed=seed)
    right = rates.verdicts == proof.verdicts and failing(rates) == RULE
    top = {name: entry["precision"][-1] for name, entry in rates.parameters.items()}
    periods = rates.details["sizes"][-1]
    sds = [top[name] ** -0.5 / floors[name] for name in RULE]
    gains = [top[p] / periods / limits[p]["information"] for p in top if p not in RULE]
    wrong += not right
    print(
        f"seed {seed:>2}: {'right' if right else 'WRONG'} at {periods:,} periods; "
        f"sd over its floor {min(sds):.2f} to {max(sds):.2f}; precision / T over its limit "
        f"{min(gains):.2f} to {max(gains):.2f}",
        flush=True,
    )
raise SystemExit(f"{wrong} seeds are wrong." if wrong else 0)
