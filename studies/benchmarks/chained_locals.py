"""How the time to load and solve grows with a chain of `#` locals or of steady-state lines.

Each line uses the two before it, so the expression written out doubles with every pair. Ten times
the lines should take about ten times as long. The exit status is 1 above twenty.
"""

import sys
import tempfile
import time
from pathlib import Path

from sympy.core.cache import clear_cache

import bayesid
from studies._comparing import is_quick

HEAD = "var y; varexo e; parameters a b; a = 0.5; b = 0.3; shocks; var e = 1; end;\n"
#: Where the chain stands, the mark that starts each of its lines, and what follows it.
PLACES = {
    "locals": ("model;", "#", "y = k{n}*y(-1) + e; end;"),
    "steady-state lines": (
        "parameters c; model; y = c*y(-1) + e; end; steady_state_model;",
        "",
        "c = k{n}; y = 0; end; steady;",
    ),
    "calibration lines": ("", "parameters {name}; ", "model; y = k{n}*y(-1) + e; end;"),
}


def chain(place: str, lines: int) -> str:
    start, mark, end = PLACES[place]
    formulas = {"k0": "a", "m0": "b"}
    for i in range(lines // 2):
        formulas[f"k{i + 1}"] = f"(k{i}*m{i})^(a/(1 + b))"
        formulas[f"m{i + 1}"] = f"(k{i} + m{i})^(b/2)/2"
    body = [f"{mark.format(name=name)}{name} = {x};" for name, x in formulas.items()]
    return "\n".join([HEAD, start, *body, end.format(n=lines // 2)])


def seconds_for(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "chain.mod").write_text(text)
        clear_cache()
        start = time.process_time()
        bayesid.solve(bayesid.load(path))
        return time.process_time() - start


def main() -> int:
    quick = is_quick(__doc__)
    short, ratios = 2 if quick else 80, []
    seconds_for(chain("locals", 4))
    for place in PLACES:
        few, many = (seconds_for(chain(place, lines)) for lines in (short, 10 * short))
        ratios.append(many / few)
        print(f"{place:20} {short}: {few:5.2f} s, {10 * short}: {many:5.2f} s, x{ratios[-1]:.1f}")
    return int(not quick and max(ratios) > 20)


if __name__ == "__main__":
    sys.exit(main())
