"""The answer and the checks' notes, in plain sentences that claim no more than was shown."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.diagnosis.weakness import Weakness
from bayesid.report.cells import EVIDENCE, OFF_RIDGE, in_words
from bayesid.support.formats import count, finite, listed

#: More parameters than this, of which there is only good news, are counted and not named.
_MOST_NAMED = 12
_MOST_EXPLAINED = 5
#: In posterior sds.
_FAR = 3


class Line(NamedTuple):
    lead: str
    text: str


def headlines(table: Findings) -> list[Line]:
    """Whether any sample could pin each parameter down, how sure that is, and if the user's can."""
    parts = (_warnings, _verdicts, _special_point, _own_sample, _functions, _ranges)
    return [line for part in parts for line in part(table)]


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


def _no_data_can(table: Findings, number: int) -> str:
    """That a failure is final, with every condition that this rests on."""
    options, them = table.provenance.get("options", {}), "it" if number == 1 else "them"
    if (moments := options.get("moments", "all")).startswith("matched"):
        return f"The statistics in {moments} do not pin {them} down. Others may."
    if moments == "mean_only":
        return f"Second-order means and first-order autocovariances do not pin {them} down."
    if (order := options.get("order", 1)) > 1:
        return f"The means and autocovariances at order {order} do not pin {them} down."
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


def _own_sample(table: Findings) -> Iterator[Line]:
    if not (periods := table.periods):
        return
    known = {name: table.weakness(name) for name in table.having(*OFF_RIDGE)}
    sample = f"{'Your ' if table.provenance.get('data') else ''}{periods:,} periods"
    if names := [p for p, x in known.items() if x.weak is False and not table.reason(p)]:
        many = _MOST_NAMED < len(names) < len(table.values)
        who = f"{len(names)} of the parameters" if many else _named(table, names, False)
        yield Line(f"{sample} can teach you", f"{who}.")
    if weak := {name: x for name, x in known.items() if x.weak}:
        needs = sorted(x.periods_needed for x in weak.values() if x.periods_needed)
        ends = " to ".join(dict.fromkeys(map(count, needs[:1] + needs[-1:])))
        need = f" It would take {ends} periods to match the prior." if needs else ""
        theory = "Left" if any(map(table.reason, weak)) else "Identified in theory, but left"
        yield Line("Weak", f"{listed(weak)}. {theory} to the prior by {sample.lower()}.{need}")
    if names := list(filter(table.only_looks_learned, weak)):
        text = f"{listed(names)}. The posterior differs from the prior, but the priors do the work."
        passes = {name: x for name in names if (x := weak[name].pass_through) and x > 0.1}
        if shares := listed(f"{name} {x:.0%}" for name, x in passes.items()):
            text += (
                f" Of a change in its own prior's mean, this much reaches the estimate: {shares}."
            )
        yield Line("Only looks learned", text)
    if pairs := [f"{name} from {listed(x.mimics)}" for name, x in weak.items() if x.mimics]:
        yield Line("Why", f"the data can hardly tell {'; '.join(pairs[:_MOST_EXPLAINED])}.")
    if names := [p for p, x in known.items() if x.weak is None and x.standard_error]:
        text = (
            f"{_named(table, names, False)}. The table gives standard errors for {sample.lower()}."
        )
        yield Line("No prior to compare with", text)
    yield from _at_the_posterior(known)


def _at_the_posterior(known: Mapping[str, Weakness]) -> Iterator[Line]:
    far = [name for name, x in known.items() if (x.sds_from_posterior or 0) > _FAR]
    judged = {name: x for name, x in known.items() if None not in (x.weak, x.weak_at_posterior)}
    changed = _grouped(
        (name for name, x in judged.items() if x.weak != x.weak_at_posterior),
        lambda name: "no longer weak" if judged[name].weak else "weak as well",
    )
    said = [f"{words}: {listed(names)}." for words, names in changed.items()]
    if said or (far and judged):
        any_weak = any(x.weak for x in judged.values())
        said = said or ["the same parameters are weak." if any_weak else "none is weak either."]
    if far:
        said.append(
            f"The point is over {_FAR} posterior sds from there in {listed(far)}. "
            "--at with the results' folder checks that mean instead."
        )
    if said:
        yield Line("At the posterior mean", " ".join(said))


def _ranges(table: Findings) -> Iterator[Line]:
    if ranges := table.advice.get("identified_ranges"):
        said = "; ".join(f"{x['name']} {_span(*map(finite, x['range']))}" for x in ranges)
        around = ranges[0]["around"]
        basis = "around the point" if around == "the point" else f"on average, given {around}"
        short = "" if ranges[0]["complete"] else " The ends were not all reached."
        text = f"{said}. At least these values fit equally well, {basis}.{short}"
        yield Line("What can still be reported", text)


def _span(low: float | None, high: float | None) -> str:
    if low is None:
        return "anywhere" if high is None else f"anywhere below {high:.3g}"
    if high is None:
        return f"anywhere above {low:.3g}"
    digits = next((n for n in range(3, 9) if f"{low:.{n}g}" != f"{high:.{n}g}"), 9)
    return f"from {low:.{digits}g} to {high:.{digits}g}"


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
