"""Time the three rank tests at orders 2 and 3 against Dynare's `identification`, with the verdicts.

Dynare leaves out its strength and its graphs. Its time depends on its number of frequencies. Each
side is timed inside its own process, in CPU seconds, once the model has been read. Dynare computes
two ranks at the point, so our time for just those is given too.
"""

import argparse
import re
import time

from threadpoolctl import threadpool_limits

from bayesid import Model, iskrev, komunjer_ng, load, qu_tkachenko
from bayesid.checks.rank.qu_tkachenko import spectrum_rows
from bayesid.observables.point import Point
from bayesid.observables.problem import rank_problem
from studies._comparing import failing
from studies._dynare import MISSING, has_dynare, run_dynare, without_commands
from studies.benchmarks.rank import peak_megabytes

OPTIONS = "parameter_set=calibration, no_identification_strength, nograph"
SCRIPT = """
load('compared/identification/compared_identif.mat');
result.seconds = seconds;
result.names = bayestopt_.name;
for test = {'moments', 'spectrum', 'minimal'}
  found = eval(['ide_' test{1} '_point']);
  if isfield(found, 'rank')
    involved = any(found.indno, 1) | ~found.ind0;
    result.(test{1}) = struct('rank', found.rank, 'involved', find([involved 1 1]));
  end
end
"""


def ours(model: Model, order: int) -> float:
    start = time.process_time()
    findings = [check(model, order=order) for check in (iskrev, qu_tkachenko, komunjer_ng)]
    seconds = time.process_time() - start
    for finding in findings:
        names = " ".join(sorted(failing(finding))) or "none"
        print(f"  {finding.check:<18}rank {finding.details['rank']}, failing: {names}")
    return seconds


def ranks_alone(model: Model, order: int) -> float:
    """Of the moments and the spectrum, with no other point sought or judged."""
    start = time.process_time()
    point = Point(rank_problem(model, order))
    point.ranked(point.moments), point.ranked(spectrum_rows(point))
    return time.process_time() - start


def dynares(model: Model, order: int, grid: int) -> float:
    # A file's macro loop or MATLAB lines after its last block would run further analyses.
    text = re.sub(r"(?s)(.*\nend;).*", r"\1\n", without_commands(model.source))
    commands = (
        f"stoch_simul(order={order}, irf=0, nomoments, noprint);\nstarted = cputime;\n"
        f"identification(order={order}, grid_nbr={grid}, {OPTIONS});\nseconds = cputime - started;"
    )
    result = run_dynare(text + commands, SCRIPT)
    for test in ("moments", "spectrum", "minimal"):
        if found := result.get(test):
            names = " ".join(sorted(result["names"][i - 1] for i in found["involved"][:-2]))
            print(f"  Dynare's {test:<9}rank {found['rank']}, failing: {names or 'none'}")
    return result["seconds"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="an_schorfheide_nonlinear")
    parser.add_argument("--grid", type=int, default=5000, help="Dynare's grid_nbr: its default")
    parser.add_argument("--quick", action="store_true", help="order 2, without Dynare")
    options = parser.parse_args()
    for order in (2,) if options.quick else (2, 3):
        model = load(options.model)
        print(f"{model.name}, order {order}")
        with threadpool_limits(1):
            seconds, alone = ours(model, order), ranks_alone(load(options.model), order)
        line = f"  bayesid {seconds:.2f} s, {peak_megabytes():.0f} MB; ranks alone {alone:.2f} s"
        if has_dynare() and not options.quick:
            theirs = dynares(model, order, options.grid)
            line += (
                f", Dynare {theirs:.1f} s, ratios {theirs / seconds:.1f} and {theirs / alone:.1f}"
            )
        print(line, flush=True)
    if not has_dynare():
        print(MISSING)
