"""The table's words and figures, which every rendering of a diagnosis shares."""

import math
from typing import Any

from bayesid.diagnosis.verdicts import Findings

HEADINGS = {
    "learning_rate": "learning rate",
    "prior_posterior": "prior-posterior",
    "iskrev": "Iskrev",
    "komunjer_ng": "Komunjer-Ng",
    "qu_tkachenko": "Qu-Tkachenko",
    "strength": "periods",
}
#: For where the full words do not fit.
BRIEF = {
    "identified": "yes",
    "locally identified": "twin",
    "not identified": "NO",
    "inconclusive": "?",
    "faster than T": "fast",
}
BRIEF_KEY = "yes: identified. twin: only locally. NO: not identified. ?: inconclusive."
_LEGENDS = {
    "learning_rate": "The learning rate is near 1 for an identified parameter, else near 0.",
    "prior_posterior": "The percentage is the share of the prior's variance that was shed.",
    "strength": "Periods: when the data's precision matches the prior's.",
}


def columns(diagnosis: Findings) -> list[str]:
    """The checks that have something to say of some parameter."""
    return [c for c in diagnosis.findings if any(cell(diagnosis, c, p)[0] for p in diagnosis.rows)]


def cell(diagnosis: Findings, check: str, name: str) -> tuple[str, str]:
    """A check's word for a parameter, and the figure that goes beside it."""
    entry = diagnosis.entry(check, name)
    if "updated" in entry:
        word = {True: "updated", False: "not updated", None: "inconclusive"}[entry["updated"]]
        shed = finite(entry.get("contraction"))
        return word, "" if shed is None else _percent(shed)
    if "information" in entry:
        periods = finite(entry.get("periods_to_match_prior"))
        if entry.get("faster_than_T"):
            return "faster than T", ""
        if entry["information"] == 0:
            return "never", ""
        return "" if periods is None else count(periods), ""
    rates = (finite(entry.get(key)) for key in ("rate", "rate_across_modes"))
    figure = " / ".join(f"{round(rate, 2) + 0.0:.2f}" for rate in rates if rate is not None)
    if (share := finite(entry.get("share_identified"))) is not None:
        figure = _percent(share)
    return str(entry.get("verdict", "")), figure


def flags(diagnosis: Findings, name: str) -> list[str]:
    """What goes beside the verdict."""
    raised = {
        "apparent learning": diagnosis.apparent_learning(name),
        "checks disagree": name in diagnosis.disagreements,
    }
    return [flag for flag, holds in raised.items() if holds]


def legend(diagnosis: Findings) -> list[str]:
    """How to read the columns."""
    checks = columns(diagnosis)
    keys = {key for c in checks for name in diagnosis.rows for key in diagnosis.entry(c, name)}
    lines = [_LEGENDS[check] for check in checks if check in _LEGENDS]
    if "rate_across_modes" in keys:
        lines.insert(1, "The second rate is across the twins' modes.")
    if "share_identified" in keys:
        lines.append("A rank test's percentage is of the prior draws at which it is identified.")
    if local := [HEADINGS.get(c, c) for c in checks if diagnosis.findings[c].scope == "local"]:
        lines.append(f"Local checks, which see only a neighbourhood: {', '.join(local)}.")
    return lines


def description(diagnosis: Findings, name: str) -> str:
    """A parameter's long name or a function's expression, if it says more than the name."""
    text = diagnosis.functions.get(name, {}).get("expression") or diagnosis.long_names.get(name, "")
    return "" if text == name else printable(text)


def printable(text: str) -> str:
    """Without control characters, which could drive a terminal or break a table's row."""
    return "".join(c if c.isprintable() else " " for c in text)


def finite(number: Any) -> float | None:
    """A figure that is not finite is None once it has been saved, so treat the two alike."""
    return number if number is not None and math.isfinite(number) else None


def count(periods: float) -> str:
    return f"{periods:,.0f}" if 10 <= periods < 1e9 else f"{periods:.2g}"


def _percent(share: float) -> str:
    """Never rounded up to the whole, which would claim that nothing is left."""
    return ">99%" if 0.995 <= share < 1 else f"{round(100 * share)}%"
