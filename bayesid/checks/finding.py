"""What every check returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypedDict

from bayesid.equivalence.store import StoredPoint
from bayesid.numerics.budget import StoppedBy

if TYPE_CHECKING:
    from xarray import DataTree


class Verdict(StrEnum):
    IDENTIFIED = "identified"
    LOCALLY_IDENTIFIED = "locally identified"
    NOT_IDENTIFIED = "not identified"
    INCONCLUSIVE = "inconclusive"


class Evidence(StrEnum):
    """What an `identified` rests on, strongest first."""

    #: A Gröbner basis in exact arithmetic.
    PROVED = "proved"
    #: The same algebra in high precision.
    COMPUTED = "computed"
    #: A search of the admissible values found no twin.
    SEARCHED = "searched"
    #: Only a neighbourhood of the point was checked.
    LOCAL = "local"

    @property
    def place(self) -> int:
        """0 for the strongest."""
        return list(Evidence).index(self)


class VerdictEntry(TypedDict):
    """What a check that gives verdicts says of one parameter. Each adds its own figures."""

    verdict: Verdict
    #: Why it is inconclusive.
    reason: NotRequired[str]
    #: For `identified`, from a global check. A local check's is `local`.
    evidence: NotRequired[Evidence]
    #: For `inconclusive`: the check met a possible twin that it could neither verify nor rule
    #: out. Running out of time is no doubt.
    doubt: NotRequired[bool]
    #: At a special point, the verdict for almost all points near it.
    generic_verdict: NotRequired[Verdict]
    generic_reason: NotRequired[str]
    generic_evidence: NotRequired[Evidence]
    generic_doubt: NotRequired[bool]


@dataclass(frozen=True)
class Finding:
    """One check's result.

    Attributes
    ----------
    check : str
        The check's name.
    scope : {"local", "global", None}
        Whether its verdicts cover a neighbourhood of the point or every admissible value.
        None for a check that gives no verdicts.
    parameters : mapping
        For each parameter, its entry in the JSON: `verdict`, a `reason` where that is
        `inconclusive`, and the check's own figures.
    details : mapping
        The check's entry in the JSON.
    notes : tuple of str
        Sentences for under the table.
    posteriors : mapping of DataTree
        The posteriors that it sampled, by the name they are saved under.
    files : mapping of str
        Texts worth saving beside the diagnosis, by file name.
    stopped_by : {"effort", "memory", "time", "interrupt", None}
        What cut the check short, if anything did.
    equivalents : tuple
        The points that it found to be equivalent to the point. A diagnosis tests every claim
        against them. It first verifies any that is a bare mapping from parameters to values.
    """

    check: str
    scope: Literal["local", "global"] | None
    parameters: Mapping[str, Mapping[str, Any]]
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    posteriors: Mapping[str, "DataTree"] = field(default_factory=dict, repr=False)
    files: Mapping[str, str] = field(default_factory=dict, repr=False)
    stopped_by: StoppedBy | None = None
    equivalents: tuple[StoredPoint | Mapping[str, float], ...] = field(default=(), repr=False)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        entries = self.parameters.items()
        return {name: Verdict(entry["verdict"]) for name, entry in entries if "verdict" in entry}
