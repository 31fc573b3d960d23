"""The remedies in words."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bayesid.diagnosis.verdicts import Findings
from bayesid.support.formats import count, finite, listed, percent

_KINDS = ("fix", "observe", "order")
_MOST_WEAK = 8


class Remedy(NamedTuple):
    #: What can be pasted into the command.
    option: str
    effect: str
    verified_by: str


def remedy_groups(table: Findings, most: int | None = None) -> dict[str, list[Remedy]]:
    """The remedies under titles that say how far they go, with at most `most` of each kind."""
    cures = table.advice.get("remedies", ())
    groups = {
        "Any one of these identifies the model": [x for x in cures if x["scope"] == "global"],
        "Any one of these identifies it near the point. A distant twin may remain": [
            x for x in cures if x["scope"] == "local"
        ],
        "These help, and are not enough": table.advice.get("partial_remedies", ()),
    }
    found = {
        title: [
            Remedy(option_of(remedy), _effect(remedy, table), _verified_by(remedy))
            for kind in _KINDS
            for remedy in [remedy for remedy in remedies if kind in remedy][:most]
        ]
        for title, remedies in groups.items()
    }
    by_option: dict[str, list[Mapping[str, Any]]] = {}
    for lift in table.advice.get("remedies_for_weakness", ()):
        if not lift["weak"]:
            by_option.setdefault(option_of(lift), []).append(lift)
    found["These lift a parameter out of weakness"] = [
        Remedy(option, _lift(lifts, table), _verified_by(lifts[0]))
        for option, lifts in by_option.items()
    ][: most and 2 * most]
    return {title: remedies for title, remedies in found.items() if remedies}


def _lift(lifts: Sequence[Mapping[str, Any]], table: Findings) -> str:
    changes = [
        f"{x['parameter']} from {percent(x['prior_share_before'])} to {percent(x['prior_share'])}"
        for x in lifts
    ]
    parts = [f"takes the prior's share of {listed(changes)}", *_said_price(lifts[0], table)]
    for name, sd in lifts[0].get("measurement_error", {}).items():
        parts.append(f"{name} needs a measurement error, taken to have the sd {sd:.2g}")
    return "; ".join(parts) + "."


def price_of(remedy: Mapping[str, Any], table: Findings) -> list[str]:
    """For each fixed parameter, what a round step in it does to the estimate that moves most."""
    moves = []
    for fixed, slopes in (remedy.get("price") or {}).items():
        step = 10.0 ** (math.floor(math.log10(abs(table.values[fixed]) or 1)) - 1)
        name, slope = next(iter(slopes.items()), ("", 0))
        if slope:
            change = f"{abs(step * slope):.2g}"
            effect = f"adds {change} to" if slope > 0 else f"takes {change} off"
            moves.append(f"{step:g} more in {fixed} {effect} {name}")
    return moves


def _said_price(remedy: Mapping[str, Any], table: Findings) -> list[str]:
    if cause := remedy.get("no_price"):
        return [f"its price is not known, since {cause.rstrip('.')}"]
    moves = price_of(remedy, table)
    return [f"its price: {listed(moves)}"] if moves else []


def _verified_by(remedy: Mapping[str, Any]) -> str:
    evidence = f" ({remedy['evidence']})" if "evidence" in remedy else ""
    return listed(remedy["verified_by"]) + evidence


def further_advice(table: Findings) -> list[str]:
    """What is identified as the model stands, what is weak, and what was not tried."""
    advice = table.advice
    lines = [_combinations(g) for g in advice.get("identified_combinations", ()) if g["needed"]]
    weak = advice.get("periods_needed", ())
    for target in dict.fromkeys(need["to"] for need in weak):
        needs = [f"{n['parameter']} {count(n['periods'])}" for n in weak if n["to"] == target]
        more = f", and {len(needs) - _MOST_WEAK} more" if len(needs) > _MOST_WEAK else ""
        lines.append(
            f"More than {weak[0]['sample']:,} periods are needed to {target}: "
            f"{listed(needs[:_MOST_WEAK])}{more}."
        )
    lifts = advice.get("remedies_for_weakness", ())
    if short := [f"{option_of(x)} for {x['parameter']}" for x in lifts if x["weak"]]:
        lines.append(
            f"These are the best of their kind, and still leave it weak: {'; '.join(short)}."
        )
    return [*filter(None, lines), *advice.get("remedy_notes", ())]


def option_of(remedy: Mapping[str, Any]) -> str:
    """The option that applies the remedy, such as `--fix psi2`."""
    kind = next(kind for kind in _KINDS if kind in remedy)
    value = str(remedy[kind]) if kind == "order" else ",".join(remedy[kind])
    moments = f" --moments {remedy['moments']}" if "moments" in remedy else ""
    return f"--{kind} {shlex.quote(value)}{moments}"


def sample_needed(remedy: Mapping[str, Any]) -> str:
    """How long a sample the weakest of the cured parameters takes, if that is known."""
    if not (weakest := remedy["weakest"]) or not finite(weakest["periods"]):
        return ""
    periods = count(weakest["periods"])
    return f"{weakest['parameter']} then needs {periods} periods to {weakest['to']}"


def _effect(remedy: Mapping[str, Any], table: Findings) -> str:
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
    elif need := sample_needed(remedy):
        parts.append(need)
    if unsure := [name for name in remedy.get("inconclusive", ()) if name not in remedy["leaves"]]:
        parts.append(f"it is inconclusive for {listed(unsure)}")
    parts += _said_price(remedy, table)
    if remedy.get("singular"):
        parts.append("a likelihood would need a measurement error or another shock")
    if "order" in remedy:
        parts.append("the estimation would have to be at second order too")
    text = "; ".join(parts) or "identifies the rest"
    return f"{text}."


def _combinations(group: Mapping[str, Any]) -> str:
    found = [*map(combination, group["combinations"])]
    if not found:
        return ""
    missing = group["needed"] - len(found)
    rest = f" For {missing} more, no short formula was found." if missing > 0 else ""
    names = listed(group["parameters"])
    return f"Along the ridge of {names}, these stay constant: {'; '.join(found)}.{rest}"


def combination(found: Mapping[str, Any]) -> str:
    return f"{found['expression']} = {found['value']:.6g} ({_reach(found)})"


def _reach(combination: Mapping[str, Any]) -> str:
    if combination.get("up_to_sign"):
        return "only its square is identified: a twin has the other sign"
    if combination.get("verdict") == "locally identified":
        return "only locally identified: it differs at a twin"
    evidence = combination.get("evidence", "local")
    return "not tested for twins" if evidence == "local" else f"identified, {evidence}"
