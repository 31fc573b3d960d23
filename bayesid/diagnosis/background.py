"""Running the sampling checks in forked processes, while this one does the algebra.

Threads would not do: the search for a mode and the algebra both need Python's lock.
"""

import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, NoReturn

from bayesid.checks.finding import Finding
from bayesid.errors import InputError, NotApplicable
from bayesid.posterior.effort import Progress
from bayesid.posterior.nuts import load_sampler
from bayesid.support.processes import fork

type Job = Callable[[Progress], Finding]

#: The algebra's limits are on the clock, so the samplers give way to it.
_NICENESS = 10


class Outcome(NamedTuple):
    #: None after a bug, which is met again in this process, where it has a traceback.
    result: Finding | InputError | None
    seconds: float
    warned: list[Warning | str]


class Background:
    """A process for each job. What they tell is kept until it is asked for."""

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        pipes = {name: Pipe(duplex=False) for name in jobs}
        self._messages = {name: queue.SimpleQueue[Any]() for name in jobs}
        self.outcomes: dict[str, Outcome] = {}
        if not (pid := fork()):
            _work([(job, pipes[name][1]) for name, job in jobs.items()])
        self._pid = pid
        for name, (reader, writer) in pipes.items():
            writer.close()
            threading.Thread(target=self._listen, args=(name, reader), daemon=True).start()

    def __contains__(self, name: str) -> bool:
        return name in self._messages

    def has_ended(self, name: str) -> bool:
        return name in self.outcomes

    def wait_for(self, name: str, progress: Progress) -> Outcome:
        while message := self._messages[name].get():
            getattr(progress, message[0])(*message[1:])
        if name not in self.outcomes:
            raise NotApplicable(
                "its process was ended from outside, as when memory runs out.",
                "set BAYESID_CORES=1, which runs one check at a time.",
            )
        for warning in self.outcomes[name].warned:
            warnings.warn(warning, stacklevel=2)
        return self.outcomes[name]

    def close(self) -> None:
        os.kill(self._pid, signal.SIGTERM)
        os.waitpid(self._pid, 0)

    def _listen(self, name: str, reader: Connection) -> None:
        try:
            with reader, suppress(EOFError, OSError):
                while not isinstance(message := reader.recv(), Outcome):
                    self._messages[name].put(message)
                self.outcomes[name] = message
        finally:
            self._messages[name].put(None)


def _work(jobs: list[tuple[Job, Connection]]) -> NoReturn:
    """Load the sampler once, fork a worker for each job, and end them all when told to."""
    workers: list[int] = []

    def stop(*_: Any) -> NoReturn:
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)
        os._exit(0)

    try:
        signal.signal(signal.SIGTERM, stop)
        os.nice(_NICENESS)
        for _, writer in jobs:
            _Relay(writer).status("loading the sampler, or compiling it on first use")
        with suppress(Exception):  # each job then meets the error itself
            load_sampler()
        while jobs:
            job, writer = jobs.pop(0)
            if not (pid := fork()):
                workers.clear()
                for _, other in jobs:
                    other.close()
                writer.send(_outcome(job, _Relay(writer)))
                break
            workers.append(pid)
            writer.close()
        while workers:
            signal.pause()
    finally:
        os._exit(0)


def _outcome(job: Job, progress: Progress) -> Outcome:
    result: Finding | InputError | None
    start = time.monotonic()
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = job(progress)
        except Exception as error:
            result = error if isinstance(error, InputError) else None
    return Outcome(result, time.monotonic() - start, [x.message for x in caught])


class _Relay(Progress):
    def __init__(self, writer: Connection) -> None:
        self.writer, self._last = writer, dict[int, tuple[str, int, int]]()

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        if self._last.get(chain) != (label, done, total):
            self._last[chain] = label, done, total
            self.writer.send(("__call__", label, chain, done, total))

    def status(self, text: str) -> None:
        self.writer.send(("status", text))

    def expect(self, seconds: float) -> None:
        self.writer.send(("expect", seconds))
