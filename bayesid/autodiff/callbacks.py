"""Python functions as steps of a compiled program."""

import itertools
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, c_double, c_int64
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

_DOUBLES = POINTER(c_double)
_numbers = itertools.count(1)
_by_number: WeakValueDictionary[int, "Callback"] = WeakValueDictionary()


class Callback:
    """A function of a vector, and its Jacobian with a row for each input.

    A program knows it by its number, and keeps it alive. NaN rejects the point.
    """

    def __init__(
        self,
        value: Callable[[np.ndarray], np.ndarray],
        jacobian: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.value, self.jacobian, self.number = value, jacobian, next(_numbers)
        self._raised: dict[int, BaseException] = {}
        _by_number[self.number] = self

    def raise_pending(self) -> None:
        """Raise what the function raised in this thread, which compiled code cannot pass on."""
        if error := self._raised.pop(threading.get_ident(), None):
            raise error


def _call(number: int, inputs: int, x: Any, outputs: int, y: Any, x_bar: Any, pull: int) -> None:
    """Write the value to `y`. Or, to `pull`, take `y` for its adjoint and add to that of `x`."""
    point, values = np.ctypeslib.as_array(x, (inputs,)), np.ctypeslib.as_array(y, (outputs,))
    target = np.ctypeslib.as_array(x_bar, (inputs,)) if pull else values
    callback = _by_number.get(number)
    if callback is None or threading.get_ident() in callback._raised:
        target[:] = np.nan
        return
    try:
        if pull:
            target += callback.jacobian(point.copy()) @ values
        else:
            target[:] = callback.value(point.copy())
    except BaseException as error:  # Ctrl-C too, which `raise_pending` hands on
        callback._raised[threading.get_ident()] = error
        target[:] = np.nan


#: What the interpreter calls.
ENTRY = CFUNCTYPE(None, c_int64, c_int64, _DOUBLES, c_int64, _DOUBLES, _DOUBLES, c_int64)(_call)
