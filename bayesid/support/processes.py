"""Using a second core by forking, and keeping a child or a long call from running on."""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesid.errors import OutOfTime

_SET_PARENT_DEATH_SIGNAL = 1


def cores() -> int:
    """How many chains run at once. The draws do not depend on it."""
    if (chosen := os.environ.get("BAYESID_CORES", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Whether it would help, and is safe: it is not on macOS, nor beside another thread."""
    return sys.platform == "linux" and cores() > 1 and threading.active_count() == 1


def fork() -> int:
    """The child's number, or 0 in the child, which ends with its parent and ignores Ctrl-C."""
    sys.stdout.flush(), sys.stderr.flush()
    gc.freeze()  # a collection would write to, and so copy, all the memory that they share
    # Python warns of the idle threads of Arrow and the sampler, which no child uses.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if not pid:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        ending_with_parent()()
    return pid


@contextmanager
def meanwhile[T](compute: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `compute` in a forked process, and give a function that waits for its result.

    Where that fails or warns, or there is no forking, the function computes it in this process.
    """
    if not can_fork():
        yield compute
        return
    reader, writer = os.pipe()
    if not (pid := fork()):
        try:
            with warnings.catch_warnings(record=True) as caught, open(writer, "wb") as pipe:
                result = compute()
                pipe.write(b"" if caught else pickle.dumps(result))
        finally:
            os._exit(0)
    os.close(writer)

    def wait() -> T:
        try:
            return pickle.load(results)
        except (EOFError, pickle.UnpicklingError):
            return compute()

    try:
        with open(reader, "rb") as results:
            yield wait
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def ending_with_parent() -> Callable[[], object]:
    """A function for a new child to call. On Linux the kernel then ends it when its parent goes."""
    if sys.platform != "linux":
        return lambda: None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))


@contextmanager
def interrupted_at(deadline: float) -> Iterator[None]:
    """Raise `OutOfTime` in code that never looks at the clock, and again every few seconds.

    It needs the main thread, and an alarm that nobody else uses. Otherwise it does nothing.
    """
    seconds = min(max(deadline - time.monotonic(), 1e-3), 1e8)
    is_main = threading.current_thread() is threading.main_thread()
    if sys.platform == "win32" or not is_main or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
        yield
        return

    def ring(*_: Any) -> None:
        raise OutOfTime

    signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds, 3.0)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
