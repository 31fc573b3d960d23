"""The local rank tests of Iskrev, Komunjer and Ng, and Qu and Tkachenko."""

from collections.abc import Callable, Sequence
from typing import NotRequired

from bayesid.checks.contract import Cell, Check, Entry
from bayesid.checks.finding import Finding, VerdictEntry
from bayesid.checks.rank.combinations import identified_combinations
from bayesid.checks.rank.iskrev import iskrev
from bayesid.checks.rank.komunjer_ng import komunjer_ng
from bayesid.checks.rank.qu_tkachenko import qu_tkachenko
from bayesid.support.formats import finite, percent

__all__ = ["identified_combinations", "iskrev", "komunjer_ng", "qu_tkachenko"]


class RankEntry(VerdictEntry):
    #: Of the prior draws, if any were asked for.
    share_identified: NotRequired[float | None]


def _cell(entry: Entry) -> Cell:
    share = finite(entry.get("share_identified"))
    return Cell(str(entry["verdict"]), "" if share is None else percent(share))


def _legend(entries: Sequence[Entry]) -> list[str]:
    if any("share_identified" in entry for entry in entries):
        return ["A rank test's percentage is of the prior draws at which it is identified."]
    return []


def _rank_test(run: Callable[..., Finding], heading: str, brief_heading: str) -> Check:
    return Check(
        name=run.__name__,
        run=run,
        entry=RankEntry,
        scope="local",
        proves=True,
        verifies=True,
        heading=heading,
        brief_heading=brief_heading,
        cell=_cell,
        legend=_legend,
    )


ISKREV = _rank_test(iskrev, "Iskrev", "Isk")
KOMUNJER_NG = _rank_test(komunjer_ng, "Komunjer-Ng", "KN")
QU_TKACHENKO = _rank_test(qu_tkachenko, "Qu-Tkachenko", "QT")
