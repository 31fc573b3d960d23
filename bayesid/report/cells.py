"""The words that every rendering of a diagnosis shares."""

from collections import defaultdict

from bayesid.checks.finding import Verdict
from bayesid.checks.table import CrossValidation


def columns(diagnosis: CrossValidation) -> list[str]:
    """The checks that speak of parameters."""
    return [check for check, finding in diagnosis.findings.items() if finding.parameters]


def cell(diagnosis: CrossValidation, check: str, name: str) -> tuple[str, str]:
    """A check's word for a parameter, and the figure that goes beside it."""
    entry = diagnosis.entry(check, name)
    if "updated" in entry:
        word = {True: "updated", False: "not updated", None: "inconclusive"}[entry["updated"]]
        return word, f"{entry['contraction']:.0%}"
    if "information" in entry:
        periods = entry.get("periods_to_match_prior")
        if entry.get("faster_than_T"):
            return "faster than T", ""
        if entry["information"] == 0:
            return "never", ""
        return (
            "" if periods is None else f"{periods:,.0f}" if periods >= 10 else f"{periods:.2g}"
        ), ""
    rate = entry.get("rate")
    return str(entry.get("verdict", "")), "" if rate is None else f"{round(rate, 2) + 0.0:.2f}"


def headlines(diagnosis: CrossValidation) -> list[str]:
    """The answer in a few plain sentences."""
    groups = defaultdict(list)
    for name in diagnosis.values:
        groups[diagnosis.verdict(name)].append(name)
    lines = []
    if names := groups[Verdict.NOT_IDENTIFIED]:
        lines.append(f"Not identified: {', '.join(names)}. No amount of data pins them down.")
    if names := [name for name in diagnosis.values if diagnosis.apparent_learning(name)]:
        lines.append(
            f"Apparent learning: {', '.join(names)}. The posterior differs from the prior, "
            "although the parameter is not identified."
        )
    if names := groups[Verdict.LOCALLY_IDENTIFIED]:
        lines.append(
            f"Only locally identified: {', '.join(names)}. A distant point fits any data as well."
        )
    if names := groups[Verdict.IDENTIFIED]:
        local = any(diagnosis.scope(name) == "local" for name in names)
        caveat = " Only a neighbourhood of the point was checked, so a distant twin may exist."
        lines.append(f"Identified: {', '.join(names)}.{caveat * local}")
    reasons = defaultdict(list)
    for name in groups[Verdict.INCONCLUSIVE]:
        reasons[diagnosis.reason(name)].append(name)
    return lines + [f"Inconclusive: {', '.join(n)}, because {why}." for why, n in reasons.items()]


def footnotes(diagnosis: CrossValidation) -> list[tuple[str, str]]:
    """Each check's notes, its reasons for being inconclusive, and the reasons for skipping."""
    lines = []
    for check, finding in diagnosis.findings.items():
        reasons = defaultdict(list)
        for name, entry in finding.parameters.items():
            if entry.get("verdict") == Verdict.INCONCLUSIVE:
                reasons[str(entry.get("reason")).rstrip(".")].append(name)
        notes = [f"Inconclusive for {', '.join(n)}: {why}." for why, n in reasons.items()]
        lines += [(check, note) for note in (*finding.notes, *notes)]
    return lines + [(check, f"Skipped: {why}") for check, why in diagnosis.skipped.items()]
