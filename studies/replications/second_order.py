"""Store Dynare's second-order solutions of the bundled nonlinear models, for the tests."""

import argparse
import json
from pathlib import Path

import numpy as np

from studies._dynare import MISSING, has_dynare, run_dynare, without_commands

ROOT = Path(__file__).parents[2]
MODELS = ("neoclassical", "kim", "growth", "an_schorfheide_nonlinear")
SCRIPT = """
dr = oo_.dr;
result.variables = M_.endo_names(dr.order_var);
result.states = M_.endo_names(dr.order_var(M_.nstatic + (1:M_.nspred)));
result.ghxx = digits(dr.ghxx); result.ghxu = digits(dr.ghxu); result.ghuu = digits(dr.ghuu);
result.ghs2 = digits(dr.ghs2); result.mean = digits(oo_.mean(dr.order_var));
"""


def solve_with_dynare(name: str) -> dict[str, list]:
    command = "stoch_simul(order=2, irf=0, noprint, nograph);"
    result = run_dynare(without_commands(ROOT / "models" / f"{name}.mod") + command, SCRIPT)
    for key in ("ghxx", "ghxu", "ghuu", "ghs2", "mean"):
        result[key] = np.array(result[key].split(), float).tolist()
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "tests/reference/second_order.json")
    parser.add_argument("--quick", action="store_true", help="print one model and store nothing")
    options = parser.parse_args()
    if options.quick:
        print(solve_with_dynare(MODELS[0]) if has_dynare() else MISSING)
    else:
        lines = [f'"{m}": {json.dumps(solve_with_dynare(m))}' for m in MODELS]
        options.out.write_text("{\n" + ",\n".join(lines) + "\n}\n")
