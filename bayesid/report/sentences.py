"""The answer and the checks' notes, in plain sentences."""

from collections import defaultdict
from collections.abc import Iterable

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings

#: More identified parameters than this are counted, and not named.
_MOST_NAMED = 10


def headlines(diagnosis: Findings) -> list[tuple[str, str]]:
    """The answer: a few sentences, each after its lead words."""
    lines = []
    if names := diagnosis.having(Verdict.NOT_IDENTIFIED):
        them = "it" if len(names) == 1 else "them"
        lines.append(("Not identified", f"{listed(names)}. No amount of data pins {them} down."))
    if names := [name for name in diagnosis.rows if diagnosis.apparent_learning(name)]:
        why = "The posterior differs from the prior, although the parameter is not identified."
        lines.append(("Apparent learning", f"{listed(names)}. {why}"))
    if names := diagnosis.having(Verdict.LOCALLY_IDENTIFIED):
        why = "A distant point fits any data as well."
        lines.append(("Only locally identified", f"{listed(names)}. {why}"))
    if names := diagnosis.having(Verdict.IDENTIFIED):
        lines.append(("Identified", _identified(diagnosis, names)))
    reasons = defaultdict(list)
    for name in diagnosis.rows:
        if reason := diagnosis.reason(name):
            reasons[reason.rstrip(".")].append(name)
    lines += [("Inconclusive", f"{listed(n)}, because {why}.") for why, n in reasons.items()]
    if diagnosis.functions:
        said = [f"{name} is {diagnosis.verdict(name)}" for name in diagnosis.functions]
        local = any(
            diagnosis.verdict(name) == Verdict.IDENTIFIED and diagnosis.scope(name) == "local"
            for name in diagnosis.functions
        )
        lines.append(("Functions", "; ".join(said) + "." + " These verdicts are local." * local))
    return lines


def footnotes(diagnosis: Findings) -> list[tuple[str, list[str]]]:
    """The checks' notes, and why any was inconclusive or skipped. What several say stands once."""
    sayers = defaultdict(list)
    for check, finding in diagnosis.findings.items():
        reasons = defaultdict(list)
        for name in diagnosis.rows:
            if (entry := diagnosis.entry(check, name)).get("verdict") == Verdict.INCONCLUSIVE:
                reasons[str(entry.get("reason")).rstrip(".")].append(name)
        unclear = [f"Inconclusive for {listed(n)}: {why}." for why, n in reasons.items()]
        for note in dict.fromkeys((*finding.notes, *unclear)):
            sayers[note].append(check)
    for check, why in diagnosis.skipped.items():
        sayers[f"Skipped: {why}"].append(check)
    notes = defaultdict(list)
    for note, checks in sayers.items():
        notes[listed(checks)].append(note)
    return list(notes.items())


def listed(names: Iterable[str]) -> str:
    return ", ".join(names)


def _identified(diagnosis: Findings, names: list[str]) -> str:
    who = listed(names)
    if len(names) > _MOST_NAMED:
        who = f"{'all' if len(names) == len(diagnosis.values) else 'the other'} {len(names)}"
        who += " parameters"
    local = [name for name in names if diagnosis.scope(name) == "local"]
    if not local:
        return f"{who}."
    only = "Only" if local == names else f"For {listed(local)}, only"
    return f"{who}. {only} a neighbourhood of the point was checked, so a distant twin may exist."
