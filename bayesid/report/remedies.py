"""The remedies in words."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from bayesid.diagnosis.verdicts import Findings
from bayesid.report.cells import count, finite
from bayesid.report.sentences import listed

_KINDS = ("fix", "observe", "order")
_MOST_WEAK = 8


class Line(NamedTuple):
    #: What can be pasted into the command.
    option: str
    effect: str
    verified_by: str


def remedy_lines(diagnosis: Findings, key: str, most: int | None = None) -> list[Line]:
    """The `remedies` or the `partial_remedies`, with at most `most` of each kind."""
    remedies = diagnosis.advice.get(key, ())
    return [
        Line(_option(remedy), _effect(remedy), listed(remedy["verified_by"]))
        for kind in _KINDS
        for remedy in [remedy for remedy in remedies if kind in remedy][:most]
    ]


def further_advice(diagnosis: Findings) -> list[str]:
    """What is identified as the model stands, what is weak, and what was not tried."""
    advice = diagnosis.advice
    lines = [_combinations(g) for g in advice.get("identified_combinations", ()) if g["needed"]]
    weak = advice.get("periods_needed", ())
    for target in dict.fromkeys(need["to"] for need in weak):
        needs = [f"{n['parameter']} {count(n['periods'])}" for n in weak if n["to"] == target]
        more = f", and {len(needs) - _MOST_WEAK} more" * (len(needs) > _MOST_WEAK)
        lines.append(
            f"Weak in {weak[0]['sample']:,} periods. Periods needed to {target}: "
            f"{listed(needs[:_MOST_WEAK])}{more}."
        )
    return [*filter(None, lines), *advice.get("remedy_notes", ())]


def _option(remedy: Mapping[str, Any]) -> str:
    kind = next(kind for kind in _KINDS if kind in remedy)
    value = str(remedy[kind]) if kind == "order" else ",".join(remedy[kind])
    return f"--{kind} {shlex.quote(value)}"


def _effect(remedy: Mapping[str, Any]) -> str:
    parts = []
    if remedy.get("added") or remedy.get("dropped"):
        moves = [("adds", remedy["added"]), ("drops", remedy["dropped"])]
        parts.append(" and ".join(f"{verb} {listed(names)}" for verb, names in moves if names))
    elif "observe" in remedy:
        parts.append("the present observables")
    for first, *others in remedy.get("separates", ()):
        parts.append(f"second order separates {first} from {listed(others)}")
    if remedy["leaves"]:
        parts.append(f"identifies {listed(remedy['identifies'])}, not {listed(remedy['leaves'])}")
    elif (weakest := remedy["weakest"]) and finite(weakest["periods"]):
        periods = count(weakest["periods"])
        parts.append(f"{weakest['parameter']} then needs {periods} periods to {weakest['to']}")
    if remedy.get("singular"):
        parts.append("a likelihood would need a measurement error or another shock")
    if "order" in remedy:
        parts.append("the estimation would have to be at second order too")
    text = "; ".join(parts) or "identifies the rest"
    return f"{text}."


def _combinations(group: Mapping[str, Any]) -> str:
    found = [f"{c['expression']} = {c['value']:.6g}" for c in group["combinations"]]
    if not found:
        return ""
    missing = group["needed"] - len(found)
    rest = f", and {missing} more with no short form" * (missing > 0)
    return f"Of {listed(group['parameters'])}, the data do identify {'; '.join(found)}{rest}."
