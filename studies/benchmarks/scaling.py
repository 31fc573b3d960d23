"""How time and memory grow with the states, the parameters, the periods and the file's size.

Each line gives the power of the size at which the time grew since the line before. Dense linear
algebra needs 3.
"""

import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid import Model, from_equations, simulate
from bayesid.likelihood.likelihood import Likelihood
from studies._comparing import is_quick
from studies._measuring import run_command, seconds_for

SECTOR = """
  1/c@{i} = beta/c@{i}(+1)*(alpha*y@{i}(+1)/k@{i} + 1 - delta);
  y@{i} = exp(z@{i})*k@{i}(-1)^alpha;
  k@{i} = y@{i} - c@{i} + (1 - delta)*k@{i}(-1);
  z@{i} = 0.8*z@{i}(-1) + 0.1*log(y@{mod(i, N) + 1}(-1)/y@{i}(-1)) + e@{i};
"""


def linked_economies(count: int) -> str:
    """Four nonlinear equations each, and a steady state that must be solved for."""

    def each(text: str) -> str:
        return f"\n@#for i in 1:N\n{text}\n@#endfor\n"

    return (
        f"@#define N = {count}\n"
        + "parameters alpha beta delta; alpha = 0.33; beta = 0.99; delta = 0.025;"
        + each("var c@{i} y@{i} k@{i} z@{i}; varexo e@{i};")
        + f"model;{each(SECTOR)}end; initval;{each('c@{i} = 2; y@{i} = 3; k@{i} = 25;')}end;"
        + f"shocks;{each('var e@{i}; stderr 0.01;')}end;"
    )


def ring(states: int, parameters: int) -> Model:
    """Linked autoregressions, seen through five forward-looking sums."""
    values = {f"r{i}": 0.2 + 0.6 * i / parameters for i in range(parameters)}
    lines = [
        f"x{i} = r{i % parameters}*x{i}(-1) + 0.15*x{(i + 1) % states}(-1) + e{i % 5};"
        for i in range(states)
    ]
    for j in range(5):
        lines.append(f"y{j} = 0.5*y{j}(+1) + {' + '.join(f'x{i}' for i in range(j, states, 5))};")
    shocks = {f"e{j}": 1.0 for j in range(5)}
    model = from_equations(
        "\n".join(lines), parameters=values, shocks=shocks, observables=[f"y{j}" for j in range(5)]
    )
    return model.estimate(*values)


def gradient_cost(model: Model, periods: int) -> tuple[float, str]:
    data = simulate(model, periods, random_seed=1).to_numpy()
    start = time.perf_counter()
    program = Likelihood(model, data).program
    setup = time.perf_counter() - start
    tracemalloc.start()
    _ = Likelihood(model, data).program
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    point = np.array([model.point[name] for name in model.estimated])
    seconds = seconds_for(lambda: program.with_gradient(point), 0.3)
    return seconds, f"{seconds * 1e3:8.2f} ms a gradient; set-up {setup:5.2f} s and {peak:4.0f} MB"


def solve_cost(variables: int) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "linked.mod").write_text(linked_economies(variables // 4))
        run = run_command("solve", file)
    return run.seconds, str(run)


def grow(title: str, sizes: Sequence[int], cost: Callable[[int], tuple[float, str]]) -> None:
    print(f"\n{title}")
    before = None
    for size in sizes[: 1 if quick else None]:
        seconds, text = cost(size)
        power = before and math.log(seconds / before[1]) / math.log(size / before[0])
        print(f"{size:>10,} {text}" + (f"; power {power:.1f}" if before else ""), flush=True)
        before = size, seconds


quick = is_quick(__doc__, "only the smallest of each")
# First, since a child's peak memory counts its parent's too.
grow("`bayesid solve`, by a nonlinear model's variables", [48, 100, 200, 400], solve_cost)
with threadpool_limits(1):
    grow(
        "States, with 10 parameters", [25, 50, 100, 200], lambda n: gradient_cost(ring(n, 10), 1000)
    )
    grow("Parameters, with 100 states", [10, 30, 100], lambda n: gradient_cost(ring(100, n), 1000))
    grow(
        "Periods, with 25 states",
        [10**k for k in (3, 4, 5, 6)],
        lambda n: gradient_cost(ring(25, 10), n),
    )
