"""`estimate` against Dynare's `estimation` on its example fs2000.

Dynare's figures are kept here, so only the model is needed: pass Dynare's `examples/fs2000.mod`,
which has `fs2000_data.m` beside it. With --dynare they are computed afresh, and whole paths are
compared too.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import bayesid
from studies._comparing import Comparison, Difference
from studies._dynare import run_dynare, without_commands

#: From Debian's Dynare under Octave, with mode_compute=4. Of each path, the first four periods.
STORED: dict[str, Any] = {
    "version": "5.3",
    "mode": {
        "alp": 0.4034816,
        "bet": 0.9909214,
        "gam": 0.00456792,
        "logmst": 0.01423082,
        "rho": 0.8454991,
        "phi": 0.6890412,
        "del": 0.001665571,
        "stderr_e_a": 0.0135704,
        "stderr_e_m": 0.00327422,
    },
    "log_posterior": 1343.6795,
    "laplace": 1299.0248,
    "laplace_finer": 1299.0550,
    "shares": [0.9993397, 0.3233451],
    "paths": {
        "gy_obs_e_a": [0.01073006, 5.271645e-05, 5.173804e-05, 5.077779e-05],
        "gp_obs_e_a": [-0.004924534, -0.0001604662, -0.0001574879, -0.000154565],
        "gy_obs_e_m": [-0.0002574311, 5.413344e-05, 4.550325e-05, 3.821138e-05],
        "gp_obs_e_m": [0.005732834, 0.002344781, 0.001983321, 0.001677693],
        "e_a": [0.04156932, 0.02739801, 0.03682909, 0.01380959],
        "e_m": [-0.00110052, 0.001725845, 0.0139428, 0.0006258513],
        "k": [3.990008, 3.964187, 3.929869, 3.918737],
    },
}
OBSERVED, SHOCKS = ("gy_obs", "gp_obs"), ("e_a", "e_m")
COMMANDS = """
estimation(order=1, datafile=fs2000_data, loglinear, logdata, mode_compute=4, mh_replic=0, smoother,
    nograph, plot_priors=0) gy_obs gp_obs k;
smoothed = oo_.SmoothedShocks; variables = oo_.SmoothedVariables;
stoch_simul(order=1, irf=40, nograph, loglinear) gy_obs gp_obs;
"""
SCRIPT = """
result.version = dynare_version; result.mode = oo_.posterior_mode.parameters;
for name = {'e_a', 'e_m'}
  result.mode.(['stderr_' name{1}]) = oo_.posterior_mode.shocks_std.(name{1});
end
result.laplace = oo_.MarginalDensity.LaplaceApproximation;
result.log_posterior = oo_.posterior.optimization.log_density;
result.paths = oo_.irfs; result.paths.e_a = smoothed.e_a; result.paths.e_m = smoothed.e_m;
result.paths.k = variables.k; result.shares = oo_.variance_decomposition(:, 1) / 100;
"""


def paths_of(tree: Any) -> dict[str, np.ndarray]:
    responses = tree["impulse_responses"]["mode"]
    return {
        **{f"{y}_{e}": responses.sel(variable=y, shock=e).values for y in OBSERVED for e in SHOCKS},
        **{e: tree["smoothed_shocks"]["mode"].sel(shock=e).values for e in SHOCKS},
        "k": tree["smoothed_variables"]["mode"].sel(variable="k").values,
    }


def compare(file: Path, afresh: bool) -> None:
    theirs = STORED
    if afresh:
        data = {"fs2000_data.m": file.with_name("fs2000_data.m")}
        theirs = run_dynare(without_commands(file) + COMMANDS, SCRIPT, data)
        finer = without_commands(file) + "options_.gstep(2) = 0.03;" + COMMANDS
        theirs["laplace_finer"] = run_dynare(finer, SCRIPT, data)["laplace"]
    with warnings.catch_warnings(action="ignore", category=bayesid.BayesidWarning):
        tree = bayesid.estimate(bayesid.load(file), random_seed=1, progressbar=False)
    attrs, mass = tree.attrs, tree.attrs["log_prior_mass"]
    with Comparison(f"fs2000 against Dynare {theirs['version']}") as rows:
        for name, value in theirs["mode"].items():
            ours = tree["estimates"]["mode"].sel(parameter=name).item()
            rows.figure(f"mode of {name}", value, ours, 0.01 * tree["posterior"][name].std().item())
        rows.figure("log posterior", theirs["log_posterior"], attrs["log_posterior_at_mode"], 1e-3)
        laplace = attrs["log_marginal_likelihood_laplace"] + mass
        rows.figure(
            "Laplace, with Dynare's steps cut to 3%", theirs["laplace_finer"], laplace, 2e-3
        )
        why = "Dynare's Hessian takes steps of 15% of del"
        known = Difference(theirs["laplace_finer"], why)
        rows.figure("Laplace, with its usual steps", theirs["laplace"], laplace, 2e-3, known)
        shares = tree["variance_decomposition"]["mode"].sel(shock="e_a", horizon=np.inf)
        for name, share in zip(OBSERVED, theirs["shares"], strict=True):
            rows.figure(f"e_a's share of {name}", share, shares.sel(variable=name).item(), 1e-3)
        for name, path in paths_of(tree).items():
            other = np.array(theirs["paths"][name])
            gap = np.abs(path[: len(other)] - other).max() / np.abs(path).max()
            rows.figure(f"{name}, largest relative gap in {len(other)} periods", 0.0, gap, 2e-3)
        bridge, error = attrs["log_marginal_likelihood"], attrs["log_marginal_likelihood_error"]
        print(f"By bridge sampling: {bridge + mass:.3f} ± {error:.3f}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=Path)
parser.add_argument("--dynare", action="store_true", help="run Dynare, under Octave")
parser.add_argument("--quick", action="store_true", help="the same, since it takes seconds")
arguments = parser.parse_args()
if arguments.file:
    compare(arguments.file, arguments.dynare)
else:
    print("Left out: the comparison needs the path of Dynare's examples/fs2000.mod.")
