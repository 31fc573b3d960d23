"""How a check describes itself. The terminal, the report, exports and studies render this."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from bayesid.checks.finding import Evidence, Finding

#: What a check says of one parameter or function, as in the JSON.
type Entry = Mapping[str, Any]


class Cost(IntEnum):
    """Cheaper checks run first."""

    ALGEBRA = 1
    SEARCH = 2
    SAMPLING = 3


class Cell(NamedTuple):
    """A check's word for a parameter, and the figure that goes beside it."""

    word: str = ""
    figure: str = ""


def verdict_cell(entry: Entry) -> Cell:
    return Cell(str(entry.get("verdict", "")))


@dataclass(frozen=True)
class Figure:
    """A number or flag that gets a column in `summary`, in the CSV file and in studies."""

    name: str
    #: By default the entry's key of the same name.
    read: Callable[[Entry], Any] | None = None
    kind: type[float] | type[bool] = float
    #: With a title, a study also draws it and gives its median.
    title: str | None = None
    #: `unit` marks 0 and 1.
    scale: Literal["unit", "log"] = "unit"

    def of(self, entry: Entry) -> Any:
        return self.read(entry) if self.read else entry.get(self.name)


class SampledPosterior(NamedTuple):
    """One posterior that a check sampled."""

    #: Its key in `Finding.posteriors`.
    name: str
    periods: int | None
    #: Whether its sample came from the model at the point, and not from the user.
    at_the_point: bool
    #: R-hat, effective draws and `gates_passed`.
    health: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Check:
    """A check, and all that is needed to run it and to show its finding."""

    name: str
    #: From a model to a `Finding`. It is passed the options of `diagnose` that it names.
    run: Callable[..., Finding]
    #: The TypedDict of its entry for a parameter. None if it speaks of no parameter.
    entry: type | None
    cost: Cost = Cost.ALGEBRA
    #: Whether the command line runs it in a process of its own.
    apart: bool = False
    #: With `posterior`, it is passed the finding of `prior_posterior` under that name.
    needs: Collection[Literal["priors", "posterior"]] = ()
    #: Whether `diagnose` runs it unasked, and whether a study does.
    by_default: bool = True
    in_studies: bool = True

    #: Whether its verdicts cover a neighbourhood or all admissible values. None if it gives none.
    scope: Literal["local", "global"] | None = None
    #: What its `identified` rests on, unless the entry says otherwise.
    evidence: Evidence = Evidence.LOCAL
    #: Whether its `identified` rules equivalent points out, and does not merely fail to find them.
    proves: bool = False
    #: Whether it looks across the determinacy boundary, where no other check's proof reaches.
    other_regimes: bool = False
    #: Whether its `not identified` rests on equivalent points that it verified.
    verifies: bool = False

    heading: str = ""
    #: For where the heading does not fit.
    brief_heading: str = ""
    #: An empty cell for every parameter leaves the column out.
    cell: Callable[[Entry], Cell] = verdict_cell
    #: How to read its column, given its entries.
    legend: Callable[[Sequence[Entry]], Sequence[str]] = lambda entries: ()
    figures: Sequence[Figure] = ()
    #: The key of a list in its entries that runs along their `sizes`. A study keeps it whole.
    by_size: str | None = None
    posteriors: Callable[[Finding], Sequence[SampledPosterior]] = lambda finding: ()

    def takes(self, option: str) -> bool:
        return option in inspect.signature(self.run).parameters

    def default(self, option: str) -> Any:
        """The value that it uses if it is not given the option. None if it does not take it."""
        parameter = inspect.signature(self.run).parameters.get(option)
        return parameter and parameter.default
