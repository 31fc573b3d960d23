"""Computing cells on this machine, with joblib.

Its workers are started afresh and not forked, so a study uses every core on macOS and Windows too.
"""

import os
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor

from joblib import Parallel, delayed, parallel_config

from bayesid.study.cells import LOST, GridCell, Outcome, compute
from bayesid.support.processes import follow


def run_locally(cells: Iterable[GridCell], workers: int) -> Generator[tuple[GridCell, Outcome]]:
    """Each cell with its outcome, as it finishes. One worker is this process itself."""
    if workers == 1:
        yield from ((cell, compute(cell)) for cell in cells)
        return
    waiting, started = enumerate(cells), dict[int, GridCell]()
    while True:
        try:
            yield from _in_workers(waiting, started, workers)
            return
        except BrokenExecutor:
            # Only running them one by one tells whether one of the cells killed its worker.
            for number, cell in list(started.items()):
                try:
                    yield from _in_workers(iter([(number, cell)]), started, workers)
                except BrokenExecutor:
                    yield started.pop(number), LOST


def _in_workers(
    waiting: Iterator[tuple[int, GridCell]], started: dict[int, GridCell], workers: int
) -> Iterator[tuple[GridCell, Outcome]]:
    """`started` holds the cells that were handed out and have not come back."""

    def tasks() -> Iterator[object]:
        for number, cell in waiting:
            started[number] = cell
            yield delayed(_numbered)(number, cell)

    with parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(
            workers,
            return_as="generator_unordered",
            batch_size=1,
            initializer=follow,
            initargs=(os.getpid(),),
        )(tasks())
    try:
        for number, outcome in results:
            yield started.pop(number), outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks that it cancels
            results.close()


def _numbered(number: int, cell: GridCell) -> tuple[int, Outcome]:
    return number, compute(cell)
