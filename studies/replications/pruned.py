"""Store Dynare's third-order solutions and pruned moments of bundled models, for the tests."""

import argparse
import json
from pathlib import Path

import numpy as np

from studies._dynare import run_dynare, without_commands

ROOT = Path(__file__).parents[2]
MODELS = ("kim", "an_schorfheide_nonlinear")
SCRIPT = """
dr = oo_.dr;
[~, rows] = ismember(options_.varobs, M_.endo_names(dr.order_var));
result.states = M_.endo_names(dr.order_var(M_.nstatic + (1:M_.nspred)));
for name = {'ghxxx', 'ghuuu', 'ghxss', 'ghuss'}
  result.(name{1}) = digits(dr.(name{1})(rows, :));
end
third = pruned_state_space_system(M_, options_, dr, rows(:), 2, 0, 0);
options_.order = 2;
second = pruned_state_space_system(M_, options_, dr, rows(:), 2, 0, 0);
result.mean = digits(third.E_y);
result.second = digits([second.Var_y; second.Var_yi(:, :, 1); second.Var_yi(:, :, 2)]);
result.third = digits(third.Var_y);
result.third_lagged = digits([third.Var_yi(:, :, 1); third.Var_yi(:, :, 2)]);
"""
#: `E y y(-j) = rho^j / (1 - rho²)`, which is 2/3 and 1/3. Dynare needs some lead, such as `q`.
CLOSED_FORM = """
var x y q; varexo e; parameters rho; rho = 0.5;
model; x = rho*x(-1) + e; y = x(-1)*e^2; q = q(+1)/2 + x; end;
shocks; var e; stderr 1; end;
varobs y;
"""


def solve_with_dynare(text: str) -> dict[str, list]:
    result = run_dynare(text + "stoch_simul(order=3, irf=0, nomoments, noprint);", SCRIPT)
    return {
        key: x if key == "states" else np.array(x.split(), float).tolist()
        for key, x in result.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "tests/reference/pruned.json")
    parser.add_argument("--quick", action="store_true", help="only say what is stored")
    options = parser.parse_args()
    if not options.quick:
        found = solve_with_dynare(CLOSED_FORM)["third_lagged"]
        print(f"Dynare's autocovariances of x(-1)*e^2 are {found}, and should be 2/3 and 1/3.")
        stored = {m: solve_with_dynare(without_commands(ROOT / f"models/{m}.mod")) for m in MODELS}
        lines = [f'"{name}": {json.dumps(figures)}' for name, figures in stored.items()]
        options.out.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"{options.out.name} holds {', '.join(json.loads(options.out.read_text()))}.")
