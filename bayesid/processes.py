"""Signals that keep a child process, or a library's long call, from running on."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesid.errors import OutOfTime

_SET_PARENT_DEATH_SIGNAL = 1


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
