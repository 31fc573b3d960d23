"""Computing cells on a Dask cluster. Outcomes come back here, so no shared disk is needed."""

import itertools
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from bayesid.errors import InputError
from bayesid.study.cells import LOST, GridCell, Outcome, compute

#: Cells at the scheduler at once: enough for a large or adaptive cluster, and no more.
_BACKLOG = 1000
_SECONDS_TO_CONNECT = 10
_RESUME = "and run the same command again: the finished cells are kept."


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed.",
            'install the extra bayesid[dask], or run: pip install "dask[distributed]"',
        ) from None
    fix = "start `dask scheduler`, and give the address that it prints, as in tcp://HOST:8786."
    if not address.strip():
        raise InputError("the scheduler's address is empty.", fix)
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}).", fix) from None
    with client:
        yield client


def run_on_cluster(cells: Iterable[GridCell], client: Any) -> Generator[tuple[GridCell, Outcome]]:
    """Each cell with its outcome, as it finishes. Dask itself reruns a lost worker's cells."""
    from distributed import KilledWorker, as_completed

    waiting, started = iter(cells), dict[Any, GridCell]()
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for cell in itertools.islice(waiting, count):
            future = client.submit(compute, cell, pure=False)
            started[future] = cell
            finished.add(future)

    try:
        submit(_BACKLOG)
        for future in finished:
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = LOST
            yield started.pop(future), outcome
            future.release()
            submit(1)
    except Exception as error:
        if isinstance(error, CancelledError | OSError) or client.status != "running":
            raise InputError("the scheduler was lost.", f"start it again, {_RESUME}") from None
        raise InputError(
            f"the cluster cannot run a cell ({type(error).__name__}: {error}).",
            f"give the scheduler and every worker the same Python and bayesid, {_RESUME}",
        ) from error
    finally:
        for future in started:
            future.release()
