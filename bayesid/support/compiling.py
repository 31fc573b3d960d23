"""Numba's compilers, imported at first use, and not stopped by a cache that cannot be written."""

from collections.abc import Callable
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
        return numba.cfunc(signature, cache=True, **options)(function)
    except OSError:  # the disk is full
        return numba.cfunc(signature, **options)(function)
