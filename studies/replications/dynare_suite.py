"""Compare the reader with Dynare itself, on the stochastic files of Dynare's `tests/` folder.

    python -m studies.replications.dynare_suite [FOLDER] [--work FOLDER] [--only PATTERN] [--quick]

Dynare runs each file, in a copy, up to its first `estimation` or `identification`, or else its
first `stoch_simul`, and solves it there at first order. The steady state, each variable's variance
and that of its forecast error, and for `estimation` the log posterior where it starts, are
compared with ours for the unchanged file. A file agrees, or is named (refused, or different with a
warning), or differs in silence. Where it agrees, the witness must not say that Dynare's saved
results differ. The exit status is 1 after a silent difference, a false alarm, a crash or a hang.
Dynare's numbers are kept in `--work`, and are computed only once. Dynare runs the files' MATLAB
code, so give it only a folder that you trust.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import bayesid
from bayesid.errors import InputError
from bayesid.likelihood.witness import witness
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.steady_state import with_levels
from bayesid.observables.seam import solution_at
from bayesid.solution.first_order import Solution
from studies._dynare import DYNARE, MISSING, has_dynare

TOLERANCE = 1e-6
#: Dynare solves for a steady state to about 1e-5, and stops updating its Kalman gain at 1e-6.
LOOSE_TOLERANCE, POSTERIOR_TOLERANCE = 1e-3, 1e-5
CPU_SECONDS = 30

_ANALYSIS = re.compile(r"\b(stoch_simul|estimation|identification)\s*[(;\w]", re.IGNORECASE)
_ESTIMATION = re.compile(r"^(?:oo_recursive_ ?= ?)?dynare_(estimation|identification)\(.*", re.M)
_SIMULATION = re.compile(r"^\[info, oo_, options_, M_\] = (stoch_simul)\(.*", re.M)
#: `use_dll` needs a compiler, and under `block` Dynare 5 orders the solution in another way.
_MODEL_OPTIONS = re.compile(rb"\bmodel\s*\([^()]*\b(use_dll|block)\b[^()]*\)")
_PROCESS = re.compile(r"\b(system|unix|dos|urlread|urlwrite|webread|websave)\s*\(")
#: Warnings that could not explain a difference in what is compared.
_BESIDE_THE_POINT = re.compile(
    r"--analysis|--order|unfiltered|stays fixed|not depend on|uses it|its units"
)
_NO_ANALYSIS = "no stochastic analysis"
_SMALL = """var y; varexo e; parameters a; a = 0.5; model; y = 2*y(-1)^a*exp(e); end;
initval; y = 3; end; shocks; var e = 0.01; end; stoch_simul(order=1);
"""
_QUIET = "options_.irf = 0; options_.nograph = true; options_.noprint = true; options_.TeX = false;"

#: Stands in for the analysis in Dynare's driver.
_RECORD = """
function record_solution(command, target)
  global M_ options_ oo_ estim_params_ bayestopt_
  result = struct('command', command, 'order', options_.order);
  options_.order = 1; options_.k_order_solver = false; options_.particle.status = false;
  options_.nograph = true; options_.noprint = true; options_.mh_replic = 0;
  options_.load_mh_file = false; options_.analytic_derivation = 0;
  if options_.logged_steady_state
    oo_.steady_state = exp(oo_.steady_state); options_.logged_steady_state = 0;
  end
  has_data = strcmp(command, 'estimation');
  if has_data
    options_.nobs = max(options_.nobs); options_.first_obs = min(options_.first_obs);
    try
      [data, about, x, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
        dynare_estimation_init(options_.varobs', M_.dname, [], M_, options_, oo_, ...
                               estim_params_, bayestopt_);
    catch failure  % Some files read the data that another would have simulated.
      if isempty(regexp(failure.message, 'find a datafile|io package')), rethrow(failure); end
      has_data = false;
    end
  end
  if has_data
    M_.sigma_e_is_diagonal = isdiag(M_.Correlation_matrix) && ~estim_params_.ncx ...
      && ~isfield(estim_params_, 'calibrated_covariances');
    if ~isempty(x), M_ = set_all_parameters(x, estim_params_, M_); end
    if result.order == 1 && ~options_.dsge_var
      result.log_posterior = -dsge_likelihood(x, data, about, options_, M_, estim_params_, ...
                                              bayestopt_, bounds, oo_);
    end
  elseif ~strcmp(command, 'stoch_simul') && ~isempty(estim_params_)
    [x, estim_params_, bayestopt_, ~, ~, M_] = set_prior(estim_params_, M_, options_);
    if options_.use_calibration_initialization
      x = do_parameter_initialization(estim_params_, get_all_parameters(estim_params_, M_), x);
    end
    M_.sigma_e_is_diagonal = isdiag(M_.Correlation_matrix) && ~estim_params_.ncx;
    M_ = set_all_parameters(x, estim_params_, M_);
  end
  if isempty(options_.qz_criterium), options_.qz_criterium = 1 + 1e-6; end
  oo_.dr = set_state_space(oo_.dr, M_, options_);
  if options_.discretionary_policy
    [dr, info, M_, oo_] = discretionary_policy_1(options_.instruments, M_, options_, oo_);
  else
    [dr, info, M_, oo_] = resol(0, M_, options_, oo_);
  end
  if info(1), print_info(info, 0, options_); end
  oo_.dr = dr;  % What Dynare would save if its search for the mode ended here.
  if isfield(result, 'log_posterior')
    oo_.posterior.optimization = struct('mode', x, 'log_density', result.log_posterior);
  end
  try, save('-v7', [target '.mat'], 'M_', 'oo_', 'options_', 'estim_params_', 'bayestopt_'); end
  own = (1:M_.orig_endo_nbr)';
  options_.ar = 0; options_.hp_filter = 0; options_.bandpass.indicator = false;
  moments = th_autocovariances(dr, own, M_, options_, 1);
  impact = dr.ghu(dr.inv_order_var(own), :);
  result.variables = M_.endo_names(own);
  result.steady_state = dr.ys(own);
  if options_.loglinear, result.steady_state = log(dr.ys(own)); end
  result.variance = diag(moments{1});
  result.forecast_variance = diag(impact * M_.Sigma_e * impact');
  for name = {'steady_state', 'variance', 'forecast_variance', 'log_posterior'}
    if isfield(result, name{1}), result.(name{1}) = sprintf('%.17g ', result.(name{1})); end
  end
  file = fopen(target, 'w'); fputs(file, jsonencode(result)); fclose(file);
  kill(getpid(), 9);
end
"""

#: One Octave loads Dynare, and forks for each file, since loading costs more than most files do.
_RUN_ALL = """
addpath(getenv('DYNARE_PATH'), pwd); dynare_config(); warning('off', 'all'); more off;
save_default_options('-mat'); set(0, 'DefaultFigureVisible', 'off');
jobs = jsondecode(fileread('jobs.json'));
for job = jobs(:)'
  child = fork();
  if child == 0
    try
      setenv('TARGET', job.target); cd(job.folder); eval([job.name '.driver']);
      error('the analysis is never reached');
    catch failure
      file = fopen(getenv('TARGET'), 'w');
      fputs(file, jsonencode(struct('error', failure.message))); fclose(file);
    end
    kill(getpid(), 9);
  end
  waitpid(child);
end
"""


def candidates(folder: Path) -> list[Path]:
    """The files that have a stochastic analysis, or may include one."""
    texts = {path: path.read_text(errors="replace") for path in sorted(folder.rglob("*.mod"))}
    return [path for path, text in texts.items() if _ANALYSIS.search(text) or "@#include" in text]


def prepare(path: Path, target: Path) -> dict[str, str] | None:
    """Preprocess a file, and make its driver stop at the analysis. None if there is no need."""
    text = path.read_bytes()
    path.write_bytes(
        _MODEL_OPTIONS.sub(lambda x: b"model(linear)" if b"linear" in x[0] else b"model", text)
    )
    command = [str(DYNARE.parent / "preprocessor" / "dynare-preprocessor"), path.name, "noclearall"]
    try:
        run = subprocess.run(
            command, cwd=path.parent, capture_output=True, text=True, errors="replace", timeout=60
        )
        error = run.returncode and (run.stdout + run.stderr).strip().splitlines()[-1]
    except subprocess.TimeoutExpired:
        error = "the preprocessor ran out of time"
    path.write_bytes(text)
    driver = path.parent / f"+{path.stem}" / "driver.m"
    if not error and not driver.exists():
        error = "the preprocessor wrote no driver"
    if not error:
        code = driver.read_text(errors="replace")
        found = _ESTIMATION.search(code) or _SIMULATION.search(code)
        if not found:
            error = _NO_ANALYSIS
        elif _PROCESS.search(code[: found.start()]):
            error = "it starts other programs"
        else:
            before = _SIMULATION.sub(lambda line: f"{_QUIET} {line[0]}", code[: found.start()])
            stop = f"record_solution('{found[1]}', getenv('TARGET'));"
            driver.write_text(before + stop + _ESTIMATION.sub(stop, code[found.end() :]))
            return {"folder": str(path.parent), "name": path.stem, "target": str(target)}
    target.write_text(json.dumps({"error": error}))
    return None


def run_dynare(paths: list[Path], targets: list[Path], work: Path) -> None:
    pairs = [pair for pair in zip(paths, targets, strict=True) if not pair[1].exists()]
    jobs = [job for pair in pairs if (job := prepare(*pair))]
    if not jobs:
        return
    (work / "jobs.json").write_text(json.dumps(jobs))
    (work / "record_solution.m").write_text(_RECORD.lstrip())
    (work / "run_all.m").write_text(_RUN_ALL)
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

    def limit() -> None:
        import resource

        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))  # anew in each fork

    subprocess.run(
        ["octave-cli", "--quiet", "run_all.m"],
        cwd=work,
        env={**os.environ, **threads, "DYNARE_PATH": str(DYNARE.resolve())},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        preexec_fn=limit,
        check=True,
    )
    for job in jobs:
        if not (target := Path(job["target"])).exists():
            target.write_text(json.dumps({"error": "out of time"}))


def gap(ours: np.ndarray, theirs: np.ndarray, floor: float) -> float:
    """The largest relative difference. Values below `floor` are compared with that."""
    # Dynare gives no variance where a unit root cancels, or where rounding suggests one.
    stated = np.isfinite(theirs)
    if not np.isfinite(ours[stated]).all():
        return np.inf
    scale = np.maximum(np.abs(theirs[stated]), floor)
    return float((np.abs(ours - theirs)[stated] / scale).max(initial=0))


def differences(model: Model, reference: dict[str, Any]) -> list[str]:
    theirs = {
        name: np.array(reference[name].split(), dtype=float)
        for name in ("steady_state", "variance", "forecast_variance", "log_posterior")
        if name in reference
    }
    has_data = "log_posterior" in theirs
    if reference["command"] != "stoch_simul":
        model = model.at("mode" if model.estimation.mode_file and has_data else "initial")
    solution = solution_at(model)
    if missing := set(reference["variables"]) - set(model.equations.variables):
        return [f"no variable {min(missing)}"]
    rows = [model.equations.variables.index(name) for name in reference["variables"]]
    space = solution.variables
    ours = {
        "steady_state": solution.steady_state[rows],
        "variance": space.autocovariances(0)[0].diagonal()[rows],
        "forecast_variance": (space.feedthrough[rows] ** 2).sum(axis=1),
    }
    is_rough = is_rough_in_dynare(solution, rows, theirs["steady_state"])
    tolerances = dict.fromkeys(ours, LOOSE_TOLERANCE if is_rough else TOLERANCE)
    if has_data:
        solved = bayesid.solve(model)
        likelihood = np.nan if solved.log_likelihood is None else solved.log_likelihood
        ours["log_posterior"] = np.array([likelihood + (solved.log_prior or 0)])
        tolerances["log_posterior"] = LOOSE_TOLERANCE if is_rough else POSTERIOR_TOLERANCE
    gaps = {}
    for name, values in ours.items():
        largest = np.abs(theirs[name][np.isfinite(theirs[name])]).max(initial=0)
        floor = 1e-8 * largest + 1e-14 if "variance" in name else 1.0 if is_rough else 1e-3
        gaps[name] = gap(values, theirs[name], floor)
    if np.isinf(theirs.get("log_posterior", 0)) and np.isfinite(ours["log_posterior"]):
        gaps["log_posterior"] = np.inf
    return [f"{name} by {x:.1e}" for name, x in gaps.items() if not x < tolerances[name]]


def is_rough_in_dynare(solution: Solution, rows: list[int], theirs: np.ndarray) -> bool:
    """Whether Dynare's steady state leaves clearly larger residuals than ours."""
    equations, levels = solution.model.equations, solution.steady_state.copy()
    if not has_equations(equations):
        return True  # Dynare iterates on a policy under discretion only to 1e-7 in its steps
    levels[rows] = theirs
    ours, dynare = (
        np.abs(equations.static(with_levels(equations, solution.point, x))).max()
        for x in (solution.steady_state, levels)
    )
    return bool(1e-11 + 100 * ours < dynare < 1e-4)


class Hang(BaseException):
    """Not an `Exception`, so that nothing in the package can catch it."""


def outcome(path: Path, reference: dict[str, Any]) -> tuple[str, str]:
    def stop(*_: Any) -> None:
        raise Hang

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, 2 * CPU_SECONDS)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = bayesid.load(path)
            if "error" in reference:
                solution_at(model)
                return "no reference", f"solved here; Dynare: {reference['error']}"
            found = differences(model, reference)
    except InputError as error:
        if "error" in reference:
            return "no reference", f"{error.cause} Dynare: {reference['error']}"
        return "named", f"{error.where}: {error.cause}"
    except Hang:
        return "HANGS", ""
    except Exception:  # counted, so that one crash does not hide the rest
        return "CRASHES", traceback.format_exc(limit=-3)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    notes = [str(x.message) for x in caught if not _BESIDE_THE_POINT.search(str(x.message))]
    if not found:
        if (saved := path.with_name(f"{path.stem}.dynare.json.mat")).exists():
            with warnings.catch_warnings(action="ignore"):
                testimony = witness(bayesid.load(path, results=saved))
            if testimony and testimony.status != "agrees":
                status = "FALSE ALARM" if testimony.status == "differs" else "agrees"
                return status, testimony.line
        return "agrees", "with its log posterior" if "log_posterior" in reference else ""
    return "named" if notes else "DIFFERS", "; ".join([*found, *dict.fromkeys(notes)])


def study(folder: Path, work: Path, pattern: str) -> Counter[str]:
    copy = work / "files"
    if not copy.exists():
        shutil.copytree(folder, copy)
    names = [str(path.relative_to(folder)) for path in candidates(folder)]
    paths = [copy / name for name in names if re.search(pattern, name)]
    targets = [path.with_name(f"{path.stem}.dynare.json") for path in paths]
    run_dynare(paths, targets, work)
    counts: Counter[str] = Counter()
    for path, target in zip(paths, targets, strict=True):
        reference = json.loads(target.read_text(errors="replace"))
        if reference.get("error") != _NO_ANALYSIS:
            status, detail = outcome(path, reference)
            counts[status] += 1
            line = f"{status:12} {path}: {' '.join(detail.split())}".replace(f"{copy}{os.sep}", "")
            print(line[:600], flush=True)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, nargs="?", help="by default, one small model")
    parser.add_argument("--work", type=Path, help="keeps the copy and Dynare's numbers")
    parser.add_argument("--only", default="", help="only the paths that match this pattern")
    parser.add_argument("--quick", action="store_true", help="only the small model")
    arguments = parser.parse_args()
    if not has_dynare():
        print(MISSING)
        return 0
    with tempfile.TemporaryDirectory() as name:
        folder, work = arguments.folder, arguments.work or Path(name)
        if arguments.quick or folder is None:
            folder, work = Path(name, "small"), Path(name)
            folder.mkdir()
            (folder / "small.mod").write_text(_SMALL)
        counts = study(folder, work.resolve(), arguments.only)
    print(", ".join(f"{count} {status}" for status, count in counts.most_common()))
    return int(any(status.isupper() for status in counts))


if __name__ == "__main__":
    sys.exit(main())
