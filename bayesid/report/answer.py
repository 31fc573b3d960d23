"""The answer and the checks' notes, in plain sentences that claim no more than was shown."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.formats import listed
from bayesid.report.cells import EVIDENCE, in_words

#: More parameters than this, of which there is only good news, are counted and not named.
_MOST_NAMED = 12


class Line(NamedTuple):
    lead: str
    text: str


def headlines(table: Findings) -> list[Line]:
    """What to beware of, whether any sample could pin each parameter down, and how sure that is."""
    return [*_warnings(table), *_verdicts(table), *_special_point(table), *_functions(table)]


def footnotes(table: Findings) -> list[tuple[str, list[str]]]:
    """The checks' notes, and why any was inconclusive or skipped. What several say stands once."""
    sayers = defaultdict(list)
    for check, finding in table.findings.items():
        unsure = {
            name: str(entry.get("reason")).rstrip(".")
            for name in table.rows
            if (entry := table.entry(check, name)).get("verdict") == Verdict.INCONCLUSIVE
        }
        reasons = _grouped(unsure, unsure.__getitem__)
        unclear = [f"Inconclusive for {listed(names)}: {why}." for why, names in reasons.items()]
        for note in dict.fromkeys((*finding.notes, *unclear)):
            sayers[note].append(check)
    for check, why in table.skipped.items():
        sayers[f"Skipped: {why}"].append(check)
    return list(_grouped(sayers, lambda note: listed(sayers[note])).items())


def _warnings(table: Findings) -> Iterator[Line]:
    if unfinished := [step for step in table.unfinished if " " not in step] or table.unfinished:
        yield Line("Partial", f"not finished are {listed(unfinished)}.")
    for step, error in table.bugs.items():
        yield Line("A bug in bayesid", f"it stopped {step}. Please report it. {error}")
    for caution in table.cautions:
        yield Line("Caution", caution)


def _verdicts(table: Findings) -> Iterator[Line]:
    if names := table.having(Verdict.NOT_IDENTIFIED):
        yield Line("Not identified", f"{listed(names)}. {_no_data_can(table, len(names))}")
    if names := [name for name in table.rows if table.apparent_learning(name)]:
        why = "The posterior differs from the prior, although the parameter is not identified."
        yield Line("Apparent learning", f"{listed(names)}. {why}")
    if names := table.having(Verdict.LOCALLY_IDENTIFIED):
        why = "A twin, that is a distant point, fits any such data as well."
        yield Line("Only locally identified", f"{listed(names)}. {why}")
    by_evidence = _grouped(table.having(Verdict.IDENTIFIED), table.evidence)
    for evidence in (kind for kind in Evidence if kind in by_evidence):
        who = _named(table, by_evidence[evidence], len(by_evidence) == 1)
        yield Line("Identified", f"{who}. Evidence: {evidence} ({EVIDENCE[evidence]}).")
    unsure = [name for name in table.rows if table.reason(name)]
    for reason, names in _grouped(unsure, table.reason).items():
        yield Line("Inconclusive", f"{listed(names)}, because {str(reason).rstrip('.')}.")


def _no_data_can(table: Findings, count: int) -> str:
    """That a failure is final, with every condition that this rests on."""
    options, them = table.provenance.get("options", {}), "it" if count == 1 else "them"
    if (order := options.get("order", 1)) > 1:
        return f"The moments that are used at order {order} do not pin {them} down. Others may."
    conditions = {
        "at this point": table.special_point,
        "without the means": not options.get("means", True),
        "with these gaps in the sample": table.provenance.get("missing"),
        "in the linearised model": not table.provenance.get("linear", True),
    }
    scope = listed(condition for condition, holds in conditions.items() if holds)
    return f"No amount of data pins {them} down{' ' if scope else ''}{scope}."


def _special_point(table: Findings) -> Iterator[Line]:
    if not table.special_point:
        return
    known = {name: x for name in table.values if (x := table.generic(name))}
    groups = _grouped(known, lambda name: in_words(known[name]))
    said = "; ".join(f"{words}: {_named(table, names, False)}" for words, names in groups.items())
    coincidences = "; ".join(table.special_point)
    yield Line("A special point", f"{coincidences}. At almost all points near it, {said}.")


def _functions(table: Findings) -> Iterator[Line]:
    if said := [f"{name} is {in_words(table.conclusion(name))}" for name in table.functions]:
        yield Line("Functions", "; ".join(said) + ".")


def _named(table: Findings, names: list[str], are_the_rest: bool) -> str:
    if len(names) <= _MOST_NAMED:
        return listed(names)
    if len(names) == len(table.values):
        return f"all {len(names)} parameters"
    rest = are_the_rest and not table.having(Verdict.INCONCLUSIVE)
    return f"the other {len(names)} parameters" if rest else listed(names)


def _grouped[K](items: Iterable[str], key: Callable[[str], K]) -> dict[K, list[str]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
