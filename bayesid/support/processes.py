"""Work on another core, in a process of the standard library's `multiprocessing`.

The process is forked, so it starts at once with the model and its compiled code. Threads would not
do, since most of the work holds Python's lock. Where forking is not safe, the same work is done in
this process when its result is asked for.
"""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

#: Linux's PR_SET_PDEATHSIG.
_SET_PARENT_DEATH_SIGNAL = 1
#: A task gives way to its parent, which shows the first results and takes the last steps. The
#: longest task should not, or it would end alone.
_NICENESS = 3

#: Passes a message, such as a report of progress, from a task to whoever waits for it.
type Tell = Callable[[Any], object]


def cores() -> int:
    """How many chains run at once. The draws do not depend on it."""
    if (chosen := os.environ.get("BAYESID_CORES", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Whether it would help, and is safe: it is not on macOS, nor beside another thread."""
    return sys.platform == "linux" and cores() > 1 and threading.active_count() == 1


class _Ended(NamedTuple):
    result: Any
    warned: list[Warning | str]


class Task[T]:
    """`compute(tell)`, started now in another process if that is possible. It must be closed."""

    def __init__(self, compute: Callable[[Tell], T], gives_way: bool = True) -> None:
        self._compute = compute
        self._ended: _Ended | None = None
        self._process: multiprocessing.process.BaseProcess | None = None
        if not can_fork():
            return
        self._reader, writer = multiprocessing.Pipe(duplex=False)
        self._process = multiprocessing.get_context("fork").Process(
            target=_work, args=(compute, writer, os.getpid(), gives_way), daemon=True
        )
        gc.freeze()  # a collection would write to, and so copy, all the memory that they share
        # Python warns of the idle threads of Arrow and the sampler, which no task uses.
        quietly = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
        with writer, quietly, uninterrupted():
            self._process.start()

    def result(self, hear: Tell = lambda message: None) -> T:
        """Wait for the result, and pass on the task's messages and warnings.

        Raises `MemoryError` if the system killed the process, as it does when memory runs out.
        """
        if self._process is None:
            return self._compute(hear)
        self._listen(hear, timeout=None)
        if self._ended is None:
            self._process.join()
            if self._process.exitcode == -signal.SIGKILL:
                raise MemoryError("the process was killed")
            if self._process.exitcode:
                raise ChildProcessError(f"the process ended with status {self._process.exitcode}")
            return self._compute(hear)  # it raised an error, which is met again with its traceback
        for warning in self._ended.warned:
            warnings.warn(warning, stacklevel=2)
        return self._ended.result

    def has_result(self) -> bool:
        """Whether `result` would return without waiting."""
        if self._process is not None:
            self._listen(lambda message: None, timeout=0)
        return self._ended is not None

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._reader.close()

    def _listen(self, hear: Tell, timeout: float | None) -> None:
        while self._ended is None and self._reader.poll(timeout):
            with uninterrupted():  # half a message would garble the rest
                try:
                    message = self._reader.recv()
                except (EOFError, OSError):
                    return
                if isinstance(message, _Ended):
                    self._ended = message
                    return
            hear(message)


def _work(compute: Callable[[Tell], Any], writer: Connection, parent: int, gives_way: bool) -> None:
    follow(parent)
    os.nice(_NICENESS * gives_way)
    # A thread sends, so that the work goes on while the parent is too busy to read.
    with (
        ThreadPoolExecutor(1) as sender,
        warnings.catch_warnings(record=True) as caught,
        # Without a result, the parent does the work and meets the error.
        suppress(Exception, KeyboardInterrupt),
    ):
        result = compute(lambda message: sender.submit(writer.send, message))
        sender.submit(writer.send, _Ended(result, [x.message for x in caught]))


@contextmanager
def meanwhile[T](compute: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Run a `Task` that sends no messages, and give the function that waits for its result."""
    with closing(Task(lambda tell: compute())) as task:
        yield task.result


def follow(parent: int) -> None:
    """In a task or a study's worker: leave Ctrl-C to the parent, and end if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to terminate until the block has ended."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if on_main and signal.getsignal(n)]
    caught: list[int] = []
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def ending_with_parent() -> Callable[[], object]:
    """A function for a new child to call. On Linux the kernel then ends it when its parent goes."""
    if sys.platform != "linux":
        return lambda: None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
