"""The tables' words and figures, which every rendering of a diagnosis shares."""

from typing import NamedTuple

import numpy as np

from bayesid.checks.contract import Cell, Check
from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.verdicts import Conclusion, Findings
from bayesid.report.draws import scalar_draws
from bayesid.support.formats import listed, percent, printable

#: For where the full words do not fit.
BRIEF = {
    "identified": "yes",
    "locally identified": "twin",
    "not identified": "NO",
    "inconclusive": "?",
}
BRIEF_KEY = "yes: identified. twin: only locally. NO: not identified. ?: inconclusive."
EVIDENCE = {
    Evidence.PROVED: "in exact arithmetic",
    Evidence.COMPUTED: "by algebra in high precision",
    Evidence.SEARCHED: "a search found no twin",
    Evidence.LOCAL: "only a neighbourhood was checked, so a distant twin may exist",
}
#: The verdicts for which weakness is a question.
OFF_RIDGE = (Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED, Verdict.INCONCLUSIVE)
_POINTS = {"initial": "initial value", "prior-mean": "prior mean", "posterior": "posterior mean"}


class Column(NamedTuple):
    heading: str
    #: By parameter or function. One that is left out has an empty cell.
    texts: dict[str, str]


def columns(table: Findings) -> list[Check]:
    """The checks that have something to say of some parameter."""
    checks = table.checks.values()
    return [check for check in checks if any(any(cell(table, check, p)) for p in table.rows)]


def heading(check: Check, brief: bool = False) -> str:
    return (check.brief_heading if brief else "") or check.heading or check.name


def cell(table: Findings, check: Check, name: str) -> Cell:
    entry = table.entry(check.name, name)
    return check.cell(entry) if entry else Cell()


def in_words(conclusion: Conclusion) -> str:
    evidence = f" ({conclusion.evidence})" if conclusion.evidence else ""
    return f"{conclusion.verdict}{evidence}"


def flags(table: Findings, name: str) -> list[str]:
    """What goes beside the verdict."""
    conclusion, generic = table.conclusion(name), table.generic(name)
    raised = {
        "apparent learning": table.apparent_learning(name),
        "weak": conclusion.verdict in OFF_RIDGE and table.weakness(name).weak,
        "only looks learned": table.only_looks_learned(name),
        "checks disagree": conclusion.disagreement,
    }
    if generic and generic.verdict != conclusion.verdict:
        raised[f"nearby {in_words(generic)}"] = True
    return [flag for flag, holds in raised.items() if holds]


def point_heading(table: Findings) -> str:
    """What the values are at which the model was checked."""
    name = table.provenance.get("point_name")
    return _POINTS.get(name, name) if name else "value"


def estimates(table: Findings) -> list[Column]:
    """The prior's share, the prior, the posterior and the point, as far as they are known."""
    known = {name: table.weakness(name) for name in table.having(*OFF_RIDGE)}
    shares = {
        name: percent(x.prior_share) for name, x in known.items() if x.prior_share is not None
    }
    errors = {name: f"{x.standard_error:.2g}" for name, x in known.items() if x.standard_error}
    found = [
        Column("prior's share", shares),
        Column("standard error", errors if errors.keys() - shares.keys() else {}),
    ]
    if sampled := table.posterior:
        tree, simulated = sampled
        for group in ("prior", "posterior"):
            draws = scalar_draws(tree, group) if group in tree.children else {}
            texts = {name: _interval(draws[name]) for name in table.rows if name in draws}
            label = "simulated posterior" if simulated and group == "posterior" else group
            found.append(Column(f"{label} mean [90%]", texts))
    found.append(Column(point_heading(table), {name: f"{x:.4g}" for name, x in table.rows.items()}))
    return [column for column in found if column.texts]


def legend(table: Findings) -> list[str]:
    """How to read the checks' columns."""
    checks, lines = columns(table), list[str]()
    for check in checks:
        lines += check.legend([x for name in table.rows if (x := table.entry(check.name, name))])
    if local := [heading(check) for check in checks if check.scope == "local"]:
        lines.append(f"Local checks, which see only a neighbourhood: {listed(local)}.")
    return list(dict.fromkeys(lines))


def description(table: Findings, name: str) -> str:
    """A parameter's long name or a function's expression, if it says more than the name."""
    text = table.functions.get(name, {}).get("expression") or table.long_names.get(name, "")
    return "" if text == name else printable(text)


def _interval(draws: np.ndarray) -> str:
    """The mean and the central 90%, with the digits that tell its ends apart."""
    low, high = np.quantile(draws, [0.05, 0.95])
    width = max(high - low, 1e-300) / max(abs(low), abs(high), 1e-300)
    digits = int(np.clip(np.ceil(0.7 - np.log10(width)), 2, 6))
    mean, low, high = (f"{float(f'{x:.{digits}g}'):g}" for x in (draws.mean(), low, high))
    return f"{mean} [{low}, {high}]"
