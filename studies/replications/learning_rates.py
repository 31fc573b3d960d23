"""Ivashchenko and Mutschler's learning rates for An-Schorfheide, observed through growth rates.

The figure is the posterior variance at 2,700 periods over that at 8,100, where 3 means learning at
rate T. Theirs come from one simulated path, under their own priors, so ours are given over seeds.
The figures are those of the public repository wmutschl/identification-note.
"""

import tempfile
from pathlib import Path

import pandas as pd

from bayesid import Model, learning_rate, load
from studies._comparing import is_quick

SIZES = (100, 300, 900, 2700, 8100)
BASELINE = {"psi1": "1.09", "psi2": "1.05", "rho_m": "1.25", "stderr_e_m": "1.64"}


def show(title: str, model: Model, published: dict[str, str], rest: str, seeds: int) -> None:
    findings = [learning_rate(model, sizes=SIZES, random_seed=seed) for seed in range(seeds)]
    ratios = pd.DataFrame(
        [
            {p: x["precision"][-1] / x["precision"][-2] for p, x in f.parameters.items()}
            for f in findings
        ]
    )
    table = ratios.agg(["median", "min", "max"]).T.round(2)
    table.insert(0, "published", [published.get(name, rest) for name in table.index])
    passed = sum(finding.details["gates_passed"] for finding in findings)
    print(f"\n{title}. Every gate passed for {passed} of {seeds} seeds.\n{table}", flush=True)


quick, model = is_quick(__doc__, "one seed of the baseline"), load("an_schorfheide_us")
show("The baseline rule", model, BASELINE, "2.78 to 3.25", 1 if quick else 5)
if not quick:
    with tempfile.TemporaryDirectory() as folder:
        text = Path(model.source).read_text().replace("psi2*(y - g)", "psi2*y")
        (file := Path(folder) / "steady_state_rule.mod").write_text(text)
        show("A rule on output's distance from its steady state", load(file), {}, "2.76 to 3.61", 5)
