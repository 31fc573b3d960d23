"""The tables' words and figures, which every rendering of a diagnosis shares."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesid.checks.contract import Cell, Check
from bayesid.checks.finding import Evidence, Verdict
from bayesid.checks.prior_share import Level, level_of
from bayesid.diagnosis.verdicts import Conclusion, Findings
from bayesid.report.draws import scalar_draws
from bayesid.support.formats import figures, finite, listed, percent, printable, span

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

#: A mean, which a fat tail may leave without a value, and the ends of the central 90%.
type Interval = tuple[float | None, float, float]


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


def equally_good(table: Findings, name: str, ends: Sequence[float | None]) -> str:
    """An identified set in words. The values between two twins do not fit as well as they do."""
    if table.verdict(name) == Verdict.LOCALLY_IDENTIFIED and None not in map(finite, ends):
        return span(*ends).replace("from ", "both ").replace(" to ", " and ")
    return span(*ends)


def flags(table: Findings, name: str) -> list[str]:
    """What goes beside the verdict."""
    conclusion, generic = table.conclusion(name), table.generic(name)
    raised = {
        "apparent learning": table.apparent_learning(name),
        "weak": learning(table, name) == "weak",
        "at edge": learning(table, name) == "at edge",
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


def sample_words(table: Findings) -> str:
    """The sample that the prior's shares are for, or nothing if there are none."""
    data = table.provenance.get("data")
    periods = table.periods or (data and own_posterior(table) and data["periods"])
    is_own = data and data["periods"] == periods
    return f"{'your ' if is_own else ''}{periods:,} periods" if periods else ""


def prior_share(table: Findings, name: str) -> float | None:
    """None where it is not known, or where no sample pins the parameter or function down."""
    if table.verdict(name) not in OFF_RIDGE:
        return None
    own = finite(table.functions.get(name, {}).get("prior_share"))
    return table.weakness(name).prior_share if own is None else own


def learning(table: Findings, name: str) -> str | None:
    """How much the sample teaches: `taught`, `partly`, `weak`, or held `at edge` of the prior."""
    if (share := prior_share(table, name)) is None:
        return None
    if table.functions.get(name, {}).get("on_bound") or table.weakness(name).on_bound:
        return "at edge"
    # A share that is in doubt is the greatest that it may be.
    is_in_doubt = name in table.values and table.weakness(name).weak is None
    return str(Level.PARTLY if is_in_doubt else level_of(share))


def share_words(table: Findings, name: str) -> str:
    """The prior's share and what it means, in a table's cell."""
    if (share := prior_share(table, name)) is None:
        return "looks learned" if table.apparent_learning(name) else ""
    level = learning(table, name)
    return percent(share) if level == "taught" else f"{percent(share)} {level}"


def own_posterior(table: Findings) -> bool:
    """Whether there is a posterior on the user's data, and not on a simulated sample."""
    return table.posterior is not None and not table.posterior[1]


def priors(table: Findings) -> dict[str, Interval]:
    """As stated, within their bounds. Diagnoses of earlier releases have only the draws."""
    stated = table.provenance.get("priors")
    if stated is None:
        return _of_draws(table, "prior")
    return {name: (x["mean"], x["5%"], x["95%"]) for name, x in stated.items()}


def posteriors(table: Findings) -> dict[str, Interval]:
    bands = {name: row["posterior"] for name, row in table.functions.items() if "posterior" in row}
    own = {name: (x["mean"], x["5%"], x["95%"]) for name, x in bands.items()}
    return _of_draws(table, "posterior") | own


def intervals(heading: str, found: Mapping[str, Interval]) -> Column:
    def text(mean: float | None, low: float, high: float) -> str:
        if mean is None or finite(mean) is None:
            return "[{}, {}]".format(*figures(low, high))
        return "{} [{}, {}]".format(*figures(mean, low, high))

    return Column(heading, {name: text(*x) for name, x in found.items()})


def standard_errors(table: Findings) -> Column:
    """They are given only where some parameter has no prior to compare with."""
    known = {name: table.weakness(name) for name in table.having(*OFF_RIDGE)}
    errors = {name: f"{x.standard_error:.2g}" for name, x in known.items() if x.standard_error}
    is_needed = any(known[name].prior_share is None for name in errors)
    return Column("standard error", errors if is_needed else {})


def point_values(table: Findings) -> Column:
    return Column(point_heading(table), {name: f"{x:.4g}" for name, x in table.rows.items()})


def estimates(table: Findings) -> list[Column]:
    """The prior's share, the prior, the posterior and the point, as far as they are known."""
    shares = {p: percent(x) for p in table.rows if (x := prior_share(table, p)) is not None}
    found = [Column("prior's share", shares), standard_errors(table)]
    if table.posterior:
        label = "posterior" if own_posterior(table) else "simulated posterior"
        found.append(intervals("prior mean [90%]", priors(table)))
        found.append(intervals(f"{label} mean [90%]", posteriors(table)))
    return [column for column in (*found, point_values(table)) if column.texts]


def at_a_glance(table: Findings) -> list[Column]:
    """The few columns that go beside the verdict on one screen, or on a portrait page."""
    rough = (
        own_posterior(table) and table.posterior and table.posterior[0].attrs["gates"] != "passed"
    )
    posterior = intervals(f"{'rough ' if rough else ''}posterior [90%]", posteriors(table))
    shares = {name: text for name in table.rows if (text := share_words(table, name))}
    found = [
        intervals("prior [90%]", priors(table)),
        posterior if own_posterior(table) else point_values(table),
        standard_errors(table),
        Column("prior's share", shares),
    ]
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


def _of_draws(table: Findings, group: str) -> dict[str, Interval]:
    tree = table.posterior[0] if table.posterior else None
    draws = scalar_draws(tree, group) if tree is not None and group in tree.children else {}
    return {
        name: (x.mean(), *np.quantile(x, [0.05, 0.95]))
        for name in table.rows
        if (x := draws.get(name)) is not None
    }
