"""Running NUTS on a program, through a PyMC model and nutpie."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesid.posterior.modes import Density
from bayesid.program.program import Program

#: Called with a chain's number, its finished draws and its total.
type ChainProgress = Callable[[int, int, int], None]

_STATISTICS = ("diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept")
#: nutpie aborts where a gradient is exactly zero. This slope is far below any rounding error.
_TILT = 1e-100


class OutOfTime(Exception):
    """The deadline passed while the chains were running."""


@dataclass(frozen=True)
class Chains:
    #: Chain, draw, coordinate.
    points: np.ndarray
    #: `hit_wall` marks trajectories that left the admissible region, `diverging` other failures.
    statistics: xr.Dataset

    def followed_by(self, later: "Chains") -> "Chains":
        points = np.concatenate([self.points, later.points], axis=1)
        return Chains(points, xr.concat([self.statistics, later.statistics], "draw"))


@cache
def compiled_model(dimension: int) -> Any:
    """The PyMC model. Its data are the program, so one model serves every sample and rung."""
    import nutpie
    import pymc as pm
    import pytensor

    from bayesid.likelihood.op import log_density

    with pm.Model() as model:
        code, constants = (
            pytensor.shared(np.zeros(2, np.int64), "code"),
            pytensor.shared(np.zeros(2), "constants"),
        )
        x = pm.Flat("x", shape=dimension)
        pm.Potential("log_posterior", log_density(x, code, constants) + _TILT * x.sum())
    return nutpie.compile_pymc_model(model)


def _started(density: Density, start: np.ndarray) -> Any:
    """A model for nutpie whose chain begins at `start`. Only a program runs without Python."""
    from nutpie.compiled_pyfunc import from_pyfunc

    if isinstance(density, Program):
        model = compiled_model(len(start)).with_data(code=density.code, constants=density.constants)
        return replace(model, initial_point_func=lambda _: start.copy())

    def tilted(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = density.with_gradient(x)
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
            save_warmup=False,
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
    ordered = [traces[chain] for chain in range(len(starts))]
    points = np.concatenate([trace["posterior"]["x"].values for trace in ordered])
    return Chains(points, _statistics([trace["sample_stats"] for trace in ordered]))


def _statistics(chains: list[Any]) -> xr.Dataset:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([chain[name].values for chain in chains])

    values = {name: joined(name) for name in _STATISTICS}
    values["hit_wall"] = np.char.find(joined("divergence_message").astype(str), "Logp") >= 0
    values["diverging"] = values["diverging"] & ~values["hit_wall"]
    return xr.Dataset({name: (("chain", "draw"), value) for name, value in values.items()})


def cores() -> int:
    """How many chains run at once. The draws do not depend on it."""
    if (chosen := os.environ.get("BAYESID_CORES", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
