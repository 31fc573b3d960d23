"""Numba's compilers, imported at first use, and not stopped by a cache that cannot be written."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from typing import Any


def compiled[F: Callable[..., Any]](**options: Any) -> Callable[[F], F]:
    """As `numba.njit(cache=True)`, for a function that only Python calls."""

    def decorate(function: F) -> Any:
        @cache
        def dispatcher() -> Any:
            import numba

            return numba.njit(cache=True, **options)(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            try:
                return dispatcher()(*arguments)
            except OSError:  # the disk is full, and the code is already in memory
                return dispatcher()(*arguments)

        return call

    return decorate


def c_function(signature: Any, function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.cfunc(cache=True)`."""
    import numba

    try:
        with _one_process_at_a_time(inspect.getfile(function)):
            return numba.cfunc(signature, cache=True, **options)(function)
    except OSError:  # the disk is full
        return numba.cfunc(signature, **options)(function)


@contextmanager
def _one_process_at_a_time(source: str) -> Iterator[None]:
    """On a first run, one process compiles, and the others wait to load what it stores."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # the file system has no locks, so each process compiles
                fcntl.flock(stack.enter_context(open(source, "rb")), fcntl.LOCK_EX)
        yield
