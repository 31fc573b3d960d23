"""Running NUTS on a program, through a PyMC model and nutpie."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesid.autodiff.program import Program
from bayesid.errors import OutOfTime
from bayesid.posterior.modes import Density
from bayesid.posterior.pymc_model import TILT, model_for_nutpie

#: Called with a chain's number, its finished draws and its total.
type ChainProgress = Callable[[int, int, int], None]

_STATISTICS = ("diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept")


@dataclass(frozen=True)
class Chains:
    #: Chain, draw, coordinate.
    points: np.ndarray
    #: `hit_wall` marks trajectories that left the admissible region, `diverging` other failures.
    statistics: xr.Dataset

    def followed_by(self, later: "Chains") -> "Chains":
        points = np.concatenate([self.points, later.points], axis=1)
        return Chains(points, xr.concat([self.statistics, later.statistics], "draw"))


def _started(density: Density, start: np.ndarray) -> Any:
    """A model for nutpie whose chain begins at `start`. Only a program runs without Python."""
    from nutpie.compiled_pyfunc import from_pyfunc

    if isinstance(density, Program):
        return model_for_nutpie(density, start)

    def tilted(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = density.with_gradient(x)
        return value, gradient + TILT

    return from_pyfunc(
        len(start),
        lambda: tilted,
        lambda *_: lambda x: {"x": x.copy()},
        [np.dtype("float64")],
        [start.shape],
        ["x"],
        make_initial_point_fn=lambda _: start.copy(),
    )


def run_chains(
    density: Density,
    starts: np.ndarray,
    rng: np.random.Generator,
    *,
    draws: int,
    tune: int,
    target_accept: float,
    by_gradients: bool,
    deadline: float,
    progress: ChainProgress,
) -> Chains:
    """One chain from each start. Each is its own sampler, since nutpie's share a starting rule."""
    import nutpie

    at_once = cores() if isinstance(density, Program) else 1
    seeds = rng.integers(2**31, size=len(starts)).tolist()
    finished = [0] * len(starts)

    def launch(chain: int) -> Any:
        def note(report: Any) -> None:
            finished[chain] = report[0].finished_draws

        return nutpie.sample(
            _started(density, starts[chain]),
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=seeds[chain],
            target_accept=target_accept,
            adaptation="diag" if by_gradients else "draw_diag",
            maxdepth=8,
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
            if time.monotonic() > deadline:
                raise OutOfTime
            for chain in list(running):
                with suppress(TimeoutError):
                    traces[chain] = running[chain].wait(timeout=0.01)
                    del running[chain]
                progress(chain, draws + tune if chain in traces else finished[chain], draws + tune)
    finally:
        for sampler in running.values():
            sampler.cancel()
    return _read([traces[chain].get_arrow_trace() for chain in range(len(starts))], tune)


def _read(traces: list[Any], tune: int) -> Chains:
    """Each trace is an Arrow table of draws and one of statistics, which begin with the tuning."""
    import pyarrow

    def column(table: Any, name: str) -> Any:
        return pyarrow.record_batch(table).column(name)[tune:]

    def statistic(name: str) -> np.ndarray:
        return np.array([column(table, name).to_numpy(False) for _, (table,) in traces])

    values = {name: statistic(name) for name in _STATISTICS}
    values["hit_wall"] = np.char.find(statistic("divergence_message").astype(str), "Logp") >= 0
    values["diverging"] = values["diverging"] & ~values["hit_wall"]
    points = np.array([column(table, "x").flatten().to_numpy() for (table,), _ in traces])
    statistics = xr.Dataset({name: (("chain", "draw"), value) for name, value in values.items()})
    return Chains(points.reshape(*values["diverging"].shape, -1), statistics)


def cores() -> int:
    """How many chains run at once. The draws do not depend on it."""
    if (chosen := os.environ.get("BAYESID_CORES", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
