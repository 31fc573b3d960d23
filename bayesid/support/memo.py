"""Results that are kept with the object that they belong to, and die with it."""

from collections.abc import Callable, Hashable
from typing import Any


class _Memo(dict[Hashable, Any]):
    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy that is sent to another process starts empty."""
        return _Memo, ()


def remembered[T](owner: object, key: Hashable, compute: Callable[[], T]) -> T:
    """What `compute` gave before for this owner and key. It should not refer to the owner."""
    memo = vars(owner).setdefault("_remembered", _Memo())
    if key not in memo:
        memo[key] = compute()
    return memo[key]
