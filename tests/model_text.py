"""A model from its equations alone, through the Dynare reader."""

import re
import tempfile
from pathlib import Path

import bayesid


def from_text(equations, values, observe="y", priors=None, sizes=None, extra=""):
    """Names with a value are parameters, those that start with `e` shocks, the rest variables."""
    names = dict.fromkeys(re.findall(r"\b[A-Za-z_]\w*", equations))
    names = [
        name
        for name in names
        if name not in {*values, "exp", "log", "sqrt", "max", "min", "abs", "sign"}
    ]
    shocks = [name for name in names if name.startswith("e")]
    sizes = dict.fromkeys(shocks, 1) | (sizes or {})
    lines = [
        f"var {' '.join(name for name in names if name not in shocks)};",
        f"varexo {' '.join(shocks)};",
        f"parameters {' '.join(values)};" if values else "",
        *(f"{name} = {value!r};" for name, value in values.items()),
        f"model; {equations}; end;",
        f"varobs {observe};",
        f"shocks; {' '.join(f'var {e}; stderr {size!r};' for e, size in sizes.items())} end;",
        extra,
    ]
    if priors:
        lines += ["estimated_params;", *(f"{n}, {prior};" for n, prior in priors.items()), "end;"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.mod"
        path.write_text("\n".join(lines))
        return bayesid.load(path)
