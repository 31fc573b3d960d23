"""The table of functions that the other modules fill."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

#: How a function is called. It returns one value, or a tuple of all its outputs.
type Kind = Literal[
    "plain",  # f(*arguments), which hold no formulas
    "cubic",  # the same, at the cost of linear algebra
    "traces",  # f(*arguments), which may hold formulas
    "special",  # f(interpreter, arguments, number of outputs)
    "lenient",  # the same, and arguments may be unknown
    "ignored",  # the same, and the arguments are not even computed
]


@dataclass(frozen=True)
class Builtin:
    name: str
    call: Callable[..., Any]
    kind: Kind
    #: Whether it is used even where a file has its name.
    comes_first: bool = False
    #: Whether it is taken to mean itself after a script that could have set any variable.
    is_constant: bool = False


LIBRARY: dict[str, Builtin] = {}
#: NumPy would order, square or transpose complex arguments of these in another way than MATLAB.
REAL_ONLY = """var nanvar std nanstd zscore median nanmedian quantile prctile unique union intersect
setdiff dot cov corr corrcoef chol detrend polyfit interp1 toeplitz round sign"""


def builtin[F: Callable[..., Any]](
    names: str, kind: Kind = "plain", **flags: bool
) -> Callable[[F], F]:
    """Enter a function under each of these names."""

    def enter(function: F) -> F:
        LIBRARY.update({name: Builtin(name, function, kind, **flags) for name in names.split()})
        return function

    return enter


def builtins(kind: Kind, table: dict[str, Callable[..., Any]]) -> None:
    for names, function in table.items():
        builtin(names, kind)(function)
