"""The conclusions in words: the user's own, and the responses and variance shares."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.report.remedies import option_of
from bayesid.support.formats import figures, finite, grouped, listed, percent, span

#: By its key in the JSON, what each group of default conclusions is called.
GROUPS = {"impulse_responses": "responses", "variance_shares": "variance shares"}
#: More variables than this are counted, and not named.
_MOST_VARIABLES = 7
_FAILURES = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
SHARES_KEY = (
    "Each shock's share of the variance, at the point. Quote a share that stands alone. No data "
    "choose within [square brackets], which hold the identified set, or between the twins in "
    "{braces}. A weak one is left to the prior, and ? is inconclusive."
)
_LEARNING = {
    "taught": "{} outweigh the prior, whose share is {}.",
    "partly": "{} only partly teach it: the prior's share is {}.",
    "weak": "It is weak: {} leave it to the prior, whose share is {}.",
    "at edge": "A prior's edge holds it, and after {} the prior's share is {}.",
}


def entries(table: Findings, group: str) -> list[Mapping[str, Any]]:
    """A group's entries, each with its `variable` and its `shock`."""
    return list(table.conclusions.get(group, ()))


def summary(table: Findings, named: Callable[[Sequence[str]], str] = listed) -> str:
    """A sentence or two on the responses and variance shares, or none if they were not judged."""
    groups = {GROUPS[key]: x for key in GROUPS if (x := entries(table, key))}
    if not groups:
        return ""
    every = [entry for group in groups.values() for entry in group]
    variables = table.conclusions["variables"]
    who = f"{len(variables)} variables" if len(variables) > _MOST_VARIABLES else named(variables)

    def tally(holds: Callable[[Mapping[str, Any]], Any]) -> str:
        numbers = {word: (sum(map(bool, map(holds, x))), len(x)) for word, x in groups.items()}
        return " and ".join(f"{n} of {total} {word}" for word, (n, total) in numbers.items() if n)

    def which(holds: Callable[[Mapping[str, Any]], Any]) -> str:
        """The variables and the shocks concerned, where those are not all of them."""
        said = []
        for key, word in (("variable", "of"), ("shock", "from")):
            names = list(dict.fromkeys(entry[key] for entry in every if holds(entry)))
            if len(names) < len({entry[key] for entry in every}):
                said.append(f"{word} {named(names)}")
        return f" ({', '.join(said)})" if said else ""

    def fails(entry: Mapping[str, Any]) -> bool:
        return entry["verdict"] in _FAILURES

    if all(entry["verdict"] == Verdict.IDENTIFIED for entry in every):
        despite = " all the same" if table.having(*_FAILURES) else ""
        near = " near the point" if any(x["evidence"] == "local" for x in every) else ""
        said = [f"the {' and '.join(groups)} of {who} are identified{near}{despite}."]
    else:
        said = [f"for {who},"]
        if failing := tally(fails):
            said.append(f"equally good points differ in {failing}{which(fails)}.")
        if unsure := tally(lambda entry: entry["verdict"] == Verdict.INCONCLUSIVE):
            said.append(f"{unsure} are inconclusive, as their parameters are.")
        if any(entry["verdict"] == Verdict.IDENTIFIED for entry in every):
            said.append("The others are identified.")
    if weak := tally(lambda entry: entry.get("weak")):
        of = which(lambda entry: entry.get("weak"))
        said.append(f"{cells.sample_words(table).capitalize()} leave {weak} to the prior{of}.")
    return " ".join(said)


def share_table(table: Findings) -> dict[str, dict[str, str]]:
    """By variable and shock, the share at the point, and its set if it is not identified."""
    found = entries(table, "variance_shares")
    shocks, rows = list(grouped(found, lambda entry: entry["shock"])), {}
    for variable, own in grouped(found, lambda entry: entry["variable"]).items():
        horizon = finite(own[0]["horizon"])
        row = {"horizon": f"{horizon:g}" if horizon else "∞"} | dict.fromkeys(shocks, "0%")
        for entry in own:
            low, high = map(percent, entry["identified_set"])
            note = {
                Verdict.NOT_IDENTIFIED: f" [{low}, {high}]",
                Verdict.LOCALLY_IDENTIFIED: f" {{{low}, {high}}}",
                Verdict.INCONCLUSIVE: " ?",
            }.get(entry["verdict"], " weak" if entry.get("weak") else "")
            row[entry["shock"]] = percent(entry["value"]) + note
        rows[variable] = row
    return rows


def of_function(table: Findings, name: str) -> list[str]:
    """What is known of one of the user's conclusions: first at the point, and then on the data."""
    row, found = table.functions[name], table.conclusion(name)
    first = [f"it is {row['value']:.4g} at the point."]
    if found.verdict in _FAILURES and (ends := table.identified_set(name)):
        least = "" if table.identified_sets[name][2] else ", at the least"
        first.append(f"Equally good points give {cells.equally_good(table, name, ends)}{least}.")
        if "posterior" not in row and ends[0] <= 0 <= ends[1]:
            first.append("Even its sign is open.")
    if found.reason:
        first.append(f"The reason: {found.reason.rstrip('.')}. Next: {found.next_step}")
    elif row.get("undefined"):
        first.append(f"At some of them {row['undefined']}")
    if (level := cells.learning(table, name)) and (periods := cells.sample_words(table)):
        text = _LEARNING[level].format(periods, percent(row["prior_share"]))
        first.append(text[0].upper() + text[1:])
    parts = (first, bands(row), _movers(row), _cures(row))
    return [" ".join(part) for part in parts if part]


def bands(row: Mapping[str, Any]) -> list[str]:
    """A function's ordinary and robust intervals, and its sign."""
    if not (bands := row.get("posterior")):
        return []
    mean, low, high = figures(bands["mean"], bands["5%"], bands["95%"])
    said = [f"{'Rough p' if bands['rough'] else 'P'}osterior mean {mean}, 90% in [{low}, {high}]."]
    robust = bands.get("robust_interval")
    if robust and "sets" in bands:
        least = "" if bands["complete"] else ", at the least"
        said.append(
            f"Over all priors among equally good points, the mean is "
            f"{span(*bands['range_of_means'])}, and the robust 90% interval {span(*robust)}{least}."
        )
        if bands["sign"]:
            said.append(f"Its sign survives: it is {bands['sign']}.")
        else:
            said.append(
                f"Its sign {'rests on the prior' if bands['sign_by_prior'] else 'is open'}."
            )
    if share := bands["share_undefined"]:
        said.append(f"It has no value at {percent(share)} of the draws.")
    return said


def _movers(row: Mapping[str, Any]) -> list[str]:
    priors = [f"{x:+.2g} by {p}" for p, x in list(row.get("moved_by_priors", {}).items())[:2]]
    values = [
        f"{x['change']:+.2g} for {x['step']:.2g} more in {p}"
        for p, x in list(row.get("moved_by_calibration", {}).items())[:2]
    ]
    said = [f"A prior that rises by its sd moves it: {listed(priors)}."] if priors else []
    return said + ([f"The calibration moves it: {listed(values)}."] if values else [])


def _cures(row: Mapping[str, Any]) -> list[str]:
    if "cures" not in row:
        return []
    if not (cures := [x for x in row["cures"] if not x["assumes_it"]]):
        assumed = [f"{option_of(x)} would assume the answer." for x in row["cures"][:1]]
        return ["No cure was found for it.", *assumed]
    best = [kind[0] for kind in grouped(cures, lambda cure: "fix" in cure).values()]
    options = [
        option_of(x) + (" (more series than shocks)" if x.get("singular") else "") for x in best
    ]
    near = " near the point" if any(x["evidence"] == "local" for x in best) else ""
    return [f"Cure for it{near}: {', or '.join(options)}."]
