"""The adapter for nutpie, whose NUTS draws every chain. No other module knows nutpie.

What it assumes, each of which has a test in `tests/posterior/test_nuts.py`:

- `CompiledPyMCModel` takes two C functions with the signatures below. They are made here, since
  `nutpie.compile_pymc_model` cannot keep them in a cache on disk.
- A positive status, or -inf from Python, rejects a point. The trajectory then counts as a
  divergence, and only its message tells it from a true one.
- A chain begins exactly at its given start, and its draws depend on its seed alone.
- The raw trace is two Arrow tables, of draws and of statistics, which begin with the tuning.
- `wait` raises `TimeoutError` while a chain runs, and `abort` stops it with its trace so far.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
import xarray as xr

from bayesid.autodiff.program import Program, cache_key, interpreter
from bayesid.numerics.budget import Budget, Stopped, StoppedBy
from bayesid.posterior.modes import Density
from bayesid.posterior.pymc_model import sources, value_and_gradient
from bayesid.support.compiling import c_function
from bayesid.support.processes import cores, uninterrupted

#: Called with a chain's number, its finished draws and its total.
type ChainProgress = Callable[[int, int, int], None]

#: NUTS stops doubling a trajectory here.
DEEPEST = 8
#: With fewer draws, R-hat and the effective number are undefined.
_FEWEST_KEPT = 8
_STATISTICS = ("diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept")
#: nutpie cannot start where a gradient is exactly zero. This slope is far below any rounding.
_TILT = 1e-100
#: The statuses of a rejected point, and a word of the divergence's message that one causes.
_BAD_GRADIENT, _BAD_VALUE, _REJECTED = 3, 4, "logp"

#: What the tests of convergence import.
_ASSESSING = "arviz_stats.base"

_DOUBLES, _INTEGERS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
#: The dimension, the point, the gradient, the value and the `_packed` program.
_DENSITY = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS)
#: The dimension, the length of a stored draw, the point, the draw and the program.
_DRAW = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _INTEGERS)


@dataclass(frozen=True)
class Chains:
    #: Chain, draw, coordinate.
    points: np.ndarray
    #: `hit_wall` marks trajectories that left the admissible region, `diverging` other failures.
    statistics: xr.Dataset


def run_chains(
    density: Density,
    starts: np.ndarray,
    rng: np.random.Generator,
    *,
    draws: int,
    tune: int,
    target_accept: float,
    by_gradients: bool,
    budget: Budget,
    progress: ChainProgress,
    depth: int = DEEPEST,
    preload: Sequence[str] = (),
    outlasts_interrupt: bool = False,
) -> Chains:
    """One chain from each start. Each is its own sampler, since nutpie's share a starting rule.

    The metric is tuned `by_gradients` and draws, or by draws alone. A trajectory takes fewer
    than `2**depth` steps. The modules in `preload` are imported while the chains run.

    Chains that the time limit stops are cut to the shortest, and the budget records that. So are
    those that Ctrl-C stops, if they are to outlast it. Without any draws, the stop is raised.
    """
    # arviz_base inspects the call stack as it loads, which is slow deep within nutpie's import.
    import arviz_base  # noqa: F401
    import nutpie  # slow, since it imports ArviZ and Matplotlib

    modules = [_ASSESSING, *preload]
    # Chains that share the cores all have draws whenever they are stopped.
    at_once = cores() if "BAYESID_CORES" in os.environ else len(starts)
    at_once = at_once if isinstance(density, Program) and not density.callbacks else 1
    seeds = rng.integers(2**31, size=len(starts)).tolist()
    finished, errors = [0] * len(starts), list[Exception]()

    def launch(chain: int) -> Any:
        def note(report: Any) -> None:
            finished[chain] = max(finished[chain], report[0].finished_draws)

        return nutpie.sample(
            _model(density, starts[chain], errors),
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=seeds[chain],
            target_accept=target_accept,
            adaptation="diag" if by_gradients else "draw_diag",
            maxdepth=depth,
            return_raw_trace=True,  # ArviZ's tree takes as long to build as a small chain to run
            blocking=False,
            progress_bar=False,
            progress_callback=note,
        )

    waiting, running, traces = list(range(len(starts))), dict[int, Any](), {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                chain = waiting.pop(0)
                running[chain] = launch(chain)
            budget.spend(0)
            if modules:
                import_module(modules.pop(0))
            for chain in list(running):
                with suppress(TimeoutError):
                    traces[chain] = running[chain].wait(timeout=0.01)
                    del running[chain]
                    finished[chain] = draws + tune
                progress(chain, finished[chain], draws + tune)
            if errors:
                raise errors[0]
    except (Stopped, KeyboardInterrupt) as stop:
        is_interrupt = isinstance(stop, KeyboardInterrupt)
        has_draws = not errors and min(finished) >= tune + _FEWEST_KEPT
        if not has_draws or (is_interrupt and not outlasts_interrupt):
            raise
        with uninterrupted():
            traces |= {chain: running.pop(chain).abort() for chain in list(running)}
        budget.stop(stop.by if isinstance(stop, Stopped) else StoppedBy.INTERRUPT)
    finally:
        for sampler in running.values():
            sampler.cancel()
    return _read([traces[chain].get_arrow_trace() for chain in range(len(starts))], tune, budget)


def _model(density: Density, start: np.ndarray, errors: list[Exception]) -> Any:
    """Its one variable is `x`, and its chain begins at `start`. A program runs without Python.

    An exception would make nutpie panic, so a Python density's is put in `errors` for the caller.
    """
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc

    if isinstance(density, Program):
        log_density, draw = compiled_functions()
        return CompiledPyMCModel(
            compiled_logp_func=log_density,
            compiled_expand_func=draw,
            initial_point_func=lambda _: start.copy(),
            user_data=_packed(density),
            n_expanded=len(start),
            shape_info=(["x"], [slice(len(start))], [start.shape]),
            _n_dim=len(start),
            _shapes={"x": start.shape},
            _coords={},
            dims={},
            shared_data={},
            shared_var_keys={},
            logp_func=None,
            expand_func=None,
        )

    def tilted(x: np.ndarray) -> tuple[Any, np.ndarray]:
        try:
            value, gradient = density.with_gradient(x)
        except Exception as error:
            errors.append(error)
            return np.float64(-x @ x), _TILT - 2 * x  # any density will do until the chain stops
        return value, gradient + _TILT

    return from_pyfunc(
        len(start),
        lambda: tilted,
        lambda *_: lambda x: {"x": x.copy()},
        [np.dtype("float64")],
        [start.shape],
        ["x"],
        make_initial_point_fn=lambda _: start.copy(),
    )


@cache
def compiled_functions() -> tuple[Any, Any]:
    """The C functions for the density and for storing a draw, from Numba's cache if it has them."""
    interpreter()  # called by symbol
    key = cache_key(sources())

    def density(size: int, x: Any, gradient: Any, value: Any, packed: Any) -> int:
        words = numba.carray(packed, 2 + packed[0] + packed[1])[2:]
        code, constants = words[: packed[0]], words[packed[0] :].view(np.float64)
        height, slopes = value_and_gradient(numba.carray(x, size), code, constants)
        value[0] = height.item()
        for i in range(size if key else 0):
            gradient[i] = slopes[i] + _TILT
            if not np.isfinite(slopes[i]):
                return _BAD_GRADIENT
        return 0 if np.isfinite(value[0]) else _BAD_VALUE

    def draw(size: int, length: int, x: Any, stored: Any, packed: Any) -> int:
        for i in range(size):
            stored[i] = x[i]
        return 0

    return c_function(_DENSITY, density), c_function(_DRAW, draw)


def _packed(program: Program) -> np.ndarray:
    """The lengths of the code and the constants, and then both."""
    lengths = [len(program.code), len(program.constants)]
    return np.concatenate([lengths, program.code, program.constants.view(np.int64)])


def _read(traces: list[Any], tune: int, budget: Budget) -> Chains:
    """The draws after the tuning. The budget is charged for the steps of both."""
    import pyarrow

    traces = [[[pyarrow.record_batch(x)] for (x,) in trace] for trace in traces]
    length = min(table.num_rows for trace in traces for (table,) in trace)
    steps = sum(table.column("n_steps").to_numpy(False).sum() for _, (table,) in traces)
    with suppress(Stopped):
        budget.spend(max(min(float(steps), budget.left), 0))

    def column(table: Any, name: str) -> Any:
        return table.column(name)[tune:length]

    def statistic(name: str) -> np.ndarray:
        return np.array([column(table, name).to_numpy(False) for _, (table,) in traces])

    values = {name: statistic(name) for name in _STATISTICS}
    messages = np.char.lower(statistic("divergence_message").astype(str))
    values["hit_wall"] = np.char.find(messages, _REJECTED) >= 0
    values["diverging"] = values["diverging"] & ~values["hit_wall"]
    points = np.array([column(table, "x").flatten().to_numpy() for (table,), _ in traces])
    statistics = xr.Dataset({name: (("chain", "draw"), value) for name, value in values.items()})
    return Chains(points.reshape(*values["diverging"].shape, -1), statistics)
