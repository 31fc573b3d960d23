"""gEconpy's side of the benchmarks, on An and Schorfheide's model. It imports no bayesid.

It runs in an environment of its own, since gEconpy needs an earlier PyMC. It reads a request from
standard input, and its last line of output is the answer. Both are JSON.
"""

import json
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from gEconpy import statespace_from_gcn

GCN = """
options { linear = True; };
block Economy {
  identities {
    z[] = rho_z * z[-1] + e_z[];
    g[] = rho_g * g[-1] + e_g[];
    y[] = E[][y[1]] + g[] - E[][g[1]] - (R[] - E[][pi[1]] - E[][z[1]]) / tau;
    pi[] = E[][pi[1]] / (1 + r_a / 400) + kappa * (y[] - g[]);
    R[] = rho_m * R[-1] + (1 - rho_m) * (psi1 * pi[] + psi2 * (y[] - g[])) + e_m[];
  };
  shocks { e_z[], e_g[], e_m[]; };
  calibration { VALUES };
};
block Steady_State {
  identities { z[ss] = 0; g[ss] = 0; y[ss] = 0; pi[ss] = 0; R[ss] = 0; };
};
"""
OBSERVED = {
    "YGR": "gamma_q + y[] - y[-1] + z[]",
    "INFL": "pi_a + 4 * pi[]",
    "INT": "pi_a + r_a + 4 * gamma_q + 4 * R[]",
}


def its_name(name: str) -> str:
    return name.replace("stderr_", "sigma_")


def prior(name: str, family: str, a: float, b: float) -> Any:
    """`a` and `b` are as bayesid's `Prior` has them."""
    if family == "inv_gamma1":
        return pm.Deterministic(name, pt.sqrt(pm.InverseGamma(f"{name}_squared", a, b)))
    if family == "gamma":
        return pm.Gamma(name, alpha=a, beta=1 / b)
    return {"beta": pm.Beta, "normal": pm.Normal}[family](name, a, b)


def build(request: dict[str, Any], with_priors: bool) -> Any:
    point = request["point"]
    values = " ".join(f"{p} = {x};" for p, x in point.items() if not p.startswith("stderr_"))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.gcn").write_text(GCN.replace("VALUES", values))
        economy = statespace_from_gcn(
            path, verbose=False, log_linearize=False, on_unused_parameters="ignore"
        )
    economy.configure(
        list(OBSERVED), observation_equations=OBSERVED, solver="cycle_reduction", verbose=False
    )
    dates = pd.date_range("1983", periods=len(request["data"]), freq="QS")
    with pm.Model(coords=economy.coords) as model:
        for name in point:
            if with_priors:
                prior(its_name(name), *request["priors"][name])
            else:
                pm.Flat(its_name(name))
        data = pd.DataFrame(request["data"], dates, list(OBSERVED))
        economy.build_statespace_graph(data, add_norm_check=False, add_bk_check=with_priors)
    return model


def likelihood(request: dict[str, Any]) -> dict[str, float]:
    model = build(request, with_priors=False)
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    point = np.array(list(request["point"].values()))
    value = float(function(point)[0])
    seconds = min(timeit.repeat(lambda: function(point), number=20, repeat=5)) / 20
    return {"value": value, "seconds": seconds}


def sample(request: dict[str, Any]) -> dict[str, Any]:
    """nutpie with its low-rank metric, from the point. The seconds leave compiling out."""
    model, start = build(request, with_priors=True), time.process_time()
    starts = {
        f"{its_name(p)}_squared" if p.startswith("stderr_") else p: x ** (1 + ("stderr_" in p))
        for p, x in request["point"].items()
    }
    compiled = nutpie.compile_pymc_model(
        model,
        initial_points=starts,
        jitter_rvs=set(),
        var_names=[its_name(p) for p in request["point"]],
    )
    compiling, start = time.process_time() - start, time.process_time()
    options = {"chains": 2, "tune": 400, "seed": 1, "progress_bar": False}
    tree = nutpie.sample(compiled, draws=request["draws"], adaptation="low_rank", **options)
    seconds = time.process_time() - start
    draws = np.stack([tree["posterior"][its_name(p)].values for p in request["point"]], axis=2)
    return {"draws": draws.tolist(), "seconds": seconds, "compiling": compiling}


if __name__ == "__main__":
    asked = json.load(sys.stdin)
    print(json.dumps({"likelihood": likelihood, "sample": sample}[asked["task"]](asked)))
