"""Computing cells on this machine, with joblib."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor

from joblib import Parallel, delayed, parallel_config

from bayesid.study.cells import LOST, Cell, Outcome, compute


def run_locally(cells: Iterable[Cell], workers: int) -> Generator[tuple[Cell, Outcome]]:
    """Each cell with its outcome, as it finishes. One worker is this process itself."""
    if workers == 1:
        yield from ((cell, compute(cell)) for cell in cells)
        return
    waiting, started = enumerate(cells), dict[int, Cell]()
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
    waiting: Iterator[tuple[int, Cell]], started: dict[int, Cell], workers: int
) -> Iterator[tuple[Cell, Outcome]]:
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
            initializer=_follow,
            initargs=(os.getpid(),),
        )(tasks())
    try:
        for number, outcome in results:
            yield started.pop(number), outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks that it cancels
            results.close()


def _numbered(number: int, cell: Cell) -> tuple[int, Outcome]:
    return number, compute(cell)


def _follow(study: int) -> None:
    """Leave Ctrl-C to the study's process, and end this worker if that is killed."""

    def watch() -> None:
        while os.getppid() == study:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
