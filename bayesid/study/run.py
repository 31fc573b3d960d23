"""Running a study: plan it, compute the cells that are not stored yet, and gather them."""

import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from joblib import cpu_count

from bayesid.errors import BayesidWarning, InputError
from bayesid.study.cells import GridCell
from bayesid.study.cluster import connected, run_on_cluster
from bayesid.study.local import run_locally
from bayesid.study.packing import unpack
from bayesid.study.plan import Plan, read_plan
from bayesid.study.results import StudyResult, require_room
from bayesid.study.store import CellStore
from bayesid.support.formats import printable


def run_study(
    study: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progressbar: bool = True,
) -> StudyResult:
    """Diagnose every cell of a grid of models, points, observables, priors, sizes and seeds.

    The results depend only on the study, not on the engine or the workers. A cell that fails is
    recorded, and does not stop the rest.

    Parameters
    ----------
    study : path or mapping
        A TOML file, or a mapping with the same keys, whose `models` may be `Model` objects,
        whose `priors` may be PyMC distributions, and whose `functions` may be callables.
    out : path, optional
        The folder that each cell is stored in as it finishes, and that a later run goes on from.
        By default `NAME_results` beside the file `NAME.toml`. A mapping's results are not kept.
    workers : int, optional
        Single-core processes on this machine. By default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to run on instead.
    client : distributed.Client, optional
        A Dask client to run on instead. It is left open.
    progressbar : bool
        Whether to name each finished cell on standard error.

    Returns
    -------
    StudyResult

    Raises
    ------
    InputError
        For a mistake in the study, before any cell is computed.

    Examples
    --------
    >>> bayesid.run_study("study.toml", workers=4).table  # doctest: +SKIP
    """
    if sum(engine is not None for engine in (workers, scheduler, client)) > 1:
        raise InputError(
            "a study runs either on this machine's workers or on one Dask cluster.",
            "give only one of workers, scheduler and client.",
        )
    if workers is not None and workers < 1:
        raise InputError(f"a study cannot run on {workers} workers.", "give at least one.")
    plan, folder = read_plan(study), None if out is None else Path(out)
    if folder is None and not isinstance(study, Mapping):
        folder = _beside(Path(study))
    with ExitStack() as stack:
        stack.callback(unpack.cache_clear)
        place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        require_room(place)
        store = CellStore(place)
        store.clear_abandoned()
        count = _count_pending(plan, store)
        say = _to_standard_error if progressbar else lambda _: None
        say(f"{len(plan):,} cells: {len(plan) - count:,} stored, {count:,} to compute.")
        if count and scheduler is not None:
            client = stack.enter_context(connected(scheduler))
        if count and client is not None:
            if not client.nthreads():
                say("The scheduler has no workers yet. Waiting for them.")
            outcomes = run_on_cluster(_pending(plan, store), client)
        else:
            # Even one last cell gets a process of its own, in case it is what killed a worker.
            processes = min(workers or cpu_count(), max(count, 2)) if count else 1
            outcomes = run_locally(_pending(plan, store), processes)
        with closing(outcomes):
            for done, (cell, outcome) in enumerate(outcomes, len(plan) - count + 1):
                store.write(cell, outcome)
                say(f"[{done:,}/{len(plan):,}] {cell}{': failed' if 'error' in outcome else ''}")
        result = StudyResult.gather(plan, store, count, folder)
    if folder:
        result.save(folder)
    return result


def preview(file: Path, out: Path | None) -> dict[str, int]:
    """Find what `run_study` would find before it starts, and write nothing."""
    plan, folder = read_plan(file), out or _beside(file)
    require_room(folder)
    return {"cells": len(plan), "pending": _count_pending(plan, CellStore(folder))}


def _beside(file: Path) -> Path:
    return file.with_name(f"{file.stem}_results")


def _count_pending(plan: Plan, store: CellStore) -> int:
    """Warns if some are pending because the model or a setting has changed."""
    stale, changed = store.changes(_pending(plan, store))
    if stale:
        warnings.warn(
            f"Changed since {stale:,} of the cells were stored: {', '.join(changed)}. They are "
            "computed again, and the old ones are kept but not used.",
            BayesidWarning,
            stacklevel=3,
        )
    return sum(1 for _ in _pending(plan, store))


def _pending(plan: Plan, store: CellStore) -> Iterator[GridCell]:
    return (cell for cell in plan if not store.is_done(cell))


def _to_standard_error(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
