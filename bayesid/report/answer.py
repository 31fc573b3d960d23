"""The answer, in plain sentences that claim no more than was shown. What is wrong comes first."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.numerics.budget import StoppedBy
from bayesid.report import cells, conclusions
from bayesid.report.cells import EVIDENCE, OFF_RIDGE, in_words
from bayesid.report.remedies import combination, option_of, price_of, sample_needed
from bayesid.support.formats import count, counted, grouped, listed

_STOPS = {
    StoppedBy.TIME: "the time limit stopped {}. Raise --time-limit.",
    StoppedBy.MEMORY: "memory ran out in {}. Free some, or --fix some parameters.",
    StoppedBy.INTERRUPT: "an interrupt stopped {}.",
    None: "not finished are {}.",
}
#: On one screen, the reasons that are given for inconclusive verdicts, and the letters of each.
_MOST_REASONS, _LONGEST_REASON = 3, 170


class Line(NamedTuple):
    lead: str
    text: str
    #: Whether it belongs to the line before, and is indented under that.
    under: bool = False
    #: Whether a full screen may leave it out.
    minor: bool = False


def subject(table: Findings) -> str:
    """What was judged, at which point and on which sample."""
    said = counted(len(table.values), "parameter")
    if (point := cells.point_heading(table)) != "value":
        said += f" at the {point}"
    if data := table.provenance.get("data"):
        said += f", {counted(data['periods'], 'period')} of data"
    return said


def agreement(table: Findings) -> str:
    """How many checks stand behind the verdicts, and how many could not run."""
    judges = [check for check, finding in table.findings.items() if finding.verdicts]
    unsure = [c for c in judges if Verdict.INCONCLUSIVE in table.findings[c].verdicts.values()]
    if table.disagreements:
        said = f"The checks disagree on {listed(table.disagreements)}."
    elif len(judges) < 2:
        said = f"The verdicts are from {judges[0]} alone." if judges else "No check gave verdicts."
    elif unsure:
        said = f"{len(judges)} checks gave verdicts, and none contradicts another."
    else:
        every = f"All {len(judges)}" if len(judges) > 2 else "Both"
        said = f"{every} checks that give verdicts agree."
    return said + (f" {counted(len(table.skipped), 'check')} could not run." * bool(table.skipped))


def headlines(table: Findings, most: int | None = None) -> list[Line]:
    """Whether any sample could pin each parameter down, and whether the user's does.

    With `most`, a list holds no more names than that, and reasons are cut short.
    """
    answer = _Answer(table, most)
    parts = (
        answer.warnings,
        answer.failures,
        answer.inconclusive,
        answer.special_point,
        answer.identified,
        answer.sample,
        answer.conclusions,
        answer.other_checks,
    )
    return [line for part in parts for line in part()]


def footnotes(table: Findings) -> list[tuple[str, list[str]]]:
    """The checks' notes, and why any was inconclusive or skipped. What several say stands once."""
    sayers: dict[str, list[str]] = {}
    for check, finding in table.findings.items():
        unsure = {
            name: str(entry.get("reason")).rstrip(".")
            for name in table.rows
            if (entry := table.entry(check, name)).get("verdict") == Verdict.INCONCLUSIVE
        }
        reasons = grouped(unsure, unsure.__getitem__)
        unclear = [f"Inconclusive for {listed(names)}: {why}." for why, names in reasons.items()]
        for note in dict.fromkeys((*finding.notes, *unclear)):
            sayers.setdefault(note, []).append(check)
    for check, why in table.skipped.items():
        sayers.setdefault(f"Skipped: {why}", []).append(check)
    return list(grouped(sayers, lambda note: listed(sayers[note])).items())


def no_data_can(table: Findings, number: int) -> str:
    """That a failure is final, with every condition that this rests on."""
    options, them = table.provenance.get("options", {}), "it" if number == 1 else "them"
    if (moments := options.get("moments", "all")).startswith("matched"):
        return f"The statistics in {moments} do not pin {them} down. Others may."
    if moments == "mean_only":
        return f"Second-order means and first-order autocovariances do not pin {them} down."
    if (order := options.get("order", 1)) > 1:
        return f"The means and autocovariances at order {order} do not pin {them} down."
    band = options.get("band")
    conditions = {
        "at this point": table.special_point,
        "from cycles of {:g} to {:g} periods".format(*band) if band else "": band,
        "without the means": not (options.get("means", True) or band),
        "with these gaps in the sample": table.provenance.get("missing"),
        "in the linearised model": not table.provenance.get("linear", True),
    }
    scope = listed(condition for condition, holds in conditions.items() if holds)
    return f"No amount of data pins {them} down{' ' if scope else ''}{scope}."


def ridges(table: Findings) -> list[list[str]]:
    """The parameters that are not identified, in groups that move together where that is known."""
    names = table.having(Verdict.NOT_IDENTIFIED)
    for finding in table.findings.values():
        groups = [list(group["parameters"]) for group in finding.details.get("groups", ())]
        if sorted(name for group in groups for name in group) == sorted(names):
            return groups
    return []


def reportable(table: Findings) -> tuple[dict[str, Sequence[float | None]], bool]:
    """By failing parameter, the values that fit equally well, and whether that is given the data.

    Without a posterior on the data, they are those that are equivalent to the point.
    """
    ranges = [x for x in table.advice.get("identified_ranges", ()) if x["name"] in table.values]
    of_data = bool(ranges) and ranges[0]["around"] == "the data"
    names = table.having(Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    sets = {name: x for name in names if (x := table.identified_set(name)) and x[0] != x[1]}
    if of_data or not sets:
        return {
            x["name"]: x["range"] for x in ranges if x["around"] != "a simulated sample"
        }, of_data
    return {**sets}, False


@dataclass(frozen=True)
class _Answer:
    table: Findings
    most: int | None

    def named(self, names: Sequence[str], separator: str = ", ") -> str:
        if self.most is None or len(names) <= self.most + 1:
            return separator.join(names)
        return f"{separator.join(names[: self.most])} and {len(names) - self.most} more"

    def warnings(self) -> Iterator[Line]:
        table = self.table
        unfinished = [step for step in table.unfinished if " " not in step] or table.unfinished
        for by, steps in grouped(unfinished, table.stopped_by).items():
            yield Line("Partial", _STOPS.get(by, _STOPS[None]).format(listed(steps)))
        for step, error in table.bugs.items():
            yield Line("A bug in bayesid", f"it stopped {step}. Please report it. {error}")
        if table.witness and table.witness["status"] == "differs":
            yield Line("Caution", table.witness["line"])
        for caution in table.cautions:
            yield Line("Caution", caution)

    def failures(self) -> Iterator[Line]:
        table = self.table
        if names := table.having(Verdict.NOT_IDENTIFIED):
            groups = ridges(table)
            who = self.named([name for group in groups for name in group] or names)
            if len(groups) > 1 and who.count(",") == len(names) - 1:
                who = "; ".join(map(listed, groups))
            text = f"{who}. {self._shape(groups)}{no_data_can(table, len(names))}"
            if learned := sum(map(table.apparent_learning, names)):
                some = f"{learned} of them look" if learned > 1 else "One looks"
                some = "It looks" if len(names) == 1 else some
                text += f" {some} learned, but only priors choose among equally good values."
            yield Line("Not identified", text)
        if twinned := table.having(Verdict.LOCALLY_IDENTIFIED):
            why = "A twin, that is a distant point, fits any such data as well."
            yield Line("Only locally identified", f"{self.named(twinned)}. {why}")
        if names or twinned:
            yield from self._ranges()
            yield from self._cure()
            found = table.advice.get("identified_combinations", ())
            if said := [combination(x) for group in found for x in group["combinations"]]:
                yield Line("Constant along the ridge", f"{self.named(said, '; ')}.", True, True)

    def _shape(self, groups: Sequence[Sequence[str]]) -> str:
        found = (x.details.get("no_effect", ()) for x in self.table.findings.values())
        idle = [p for p in next(filter(None, found), ()) if [p] in groups]
        if idle and len(idle) == len(groups):
            return f"{'They have' if idle[1:] else 'It has'} no effect on what is observed. "
        if idle:
            return f"No effect on what is observed: {self.named(idle)}. "
        if len(groups) > 1:
            return f"They form {len(groups)} groups, whose members offset each other. "
        return "They offset each other. " if groups and len(groups[0]) > 1 else ""

    def _ranges(self) -> Iterator[Line]:
        ranges, of_data = reportable(self.table)
        if said := [f"{p} {cells.equally_good(self.table, p, x)}" for p, x in ranges.items()]:
            basis = "your data equally well, on average" if of_data else "as well as the point"
            yield Line(f"Values that fit {basis}", f"{self.named(said, '; ')}.", True, True)

    def _cure(self) -> Iterator[Line]:
        table = self.table
        cures = table.remedies or table.advice.get("partial_remedies", ())
        if not cures:
            notes = (x for x in table.advice.get("remedy_notes", ()) if "weak" not in x)
            if said := " ".join(notes):
                yield Line("No cure was found", said, True, True)
            return
        best = cures[0]
        text = f"{option_of(best)}."
        if best["leaves"]:
            text = f"{option_of(best)}, which leaves {self.named(best['leaves'])}."
        if "fix" in best:
            price = price_of(best, table)[:2]
            text += f" That is an assumption{': ' + listed(price) if price else ''}."
        others = [x for x in cures if "fix" not in x and x is not best and not x.get("singular")]
        others = [x for x in others if "order" not in x]
        if alike := [x for x in others if (x["scope"], x["leaves"]) == (best["scope"], [])]:
            text += f" Or {option_of(alike[0])}."
        elif best.get("singular"):
            text += " A likelihood would then need a measurement error or another shock."
        if best["scope"] == "local" and not best["leaves"]:
            text += " A distant twin may remain."
        for cure in (x for x in cures if "order" in x and not x["leaves"]):
            # What only curvature identifies is often hopelessly weak, so the sample is named.
            text += f" Or {option_of(cure)}." * (cure is not best)
            if need := sample_needed(cure):
                text += f" At second order {need}."
        yield Line("Partial cure" if best["leaves"] else "Cure", text, True)

    def inconclusive(self) -> Iterator[Line]:
        table = self.table

        def explained(name: str) -> tuple[str, str | None]:
            found = table.conclusion(name)
            reason = str(found.reason).rstrip(".")
            return reason if self.most is None else _first_cause(reason), found.next_step

        groups = list(grouped(table.having(Verdict.INCONCLUSIVE), explained).items())
        shown = len(groups) if self.most is None else min(_MOST_REASONS, self.most)
        for (reason, step), names in groups[:shown]:
            yield Line("Inconclusive", f"{self.named(names)}, because {reason}. Next: {step}")
        if rest := [name for _, names in groups[shown:] for name in names]:
            yield Line("Inconclusive", f"{self.named(rest)}. Next: see why with --verbose.")

    def special_point(self) -> Iterator[Line]:
        table = self.table
        if not table.special_point:
            return
        known = {
            name: f"{x.verdict} ({x.evidence})" if x.evidence else str(x.verdict)
            for name in table.values
            if (x := table.generic(name)) and x.verdict != table.verdict(name)
        }
        changed = grouped(known, known.get)
        said = "; ".join(
            f"{self.named(names)} {'are' if names[1:] else 'is'} {verdict}"
            for verdict, names in changed.items()
        )
        said = f"the verdicts are the same{', but ' if said else ''}{said}"
        coincidences = self.named(table.special_point, "; ")
        yield Line("A special point", f"{coincidences}. At almost all points near it {said}.")

    def identified(self) -> Iterator[Line]:
        table = self.table
        if not (names := table.having(Verdict.IDENTIFIED)):
            return
        kinds = grouped(names, table.evidence)
        who = f"all {len(names)}" if len(names) == len(table.values) else f"the other {len(names)}"
        who = listed(names) if len(names) < 3 else who
        said = [
            f"{kind} ({EVIDENCE[kind]})" + (f" for {len(kinds[kind])}" if len(kinds) > 1 else "")
            for kind in Evidence
            if kind in kinds
        ]
        yield Line("Identified", f"{who}. Evidence: {'; '.join(said)}.")

    def sample(self) -> Iterator[Line]:
        """What this sample teaches about the parameters that are on no ridge."""
        table = self.table
        names = table.having(*OFF_RIDGE)
        levels = grouped(names, lambda name: cells.learning(table, name))
        if periods := cells.sample_words(table):
            settled = [name for name in levels.get("taught", ()) if not table.reason(name)]
            said = [f"outweigh the prior for {self._some(settled, names)}"] if settled else []
            if partly := levels.get("partly"):
                said.append(f"only partly teach {self.named(partly)}, where the prior counts more")
            if said:
                yield Line("", f"{periods.capitalize()} {', and '.join(said)}.", True)
            weak = levels.get("weak", [])
            if split := list(filter(self._is_split_between_twins, weak)):
                text = f"{self.named(split)}. The data narrow each twin, and cannot choose one."
                yield Line("Left to the prior", text, True)
            if weak := [name for name in weak if name not in split]:
                yield from self._weak(weak, periods)
            if bound := levels.get("at edge"):
                why = "Its bound or its steep tail holds the estimate, however narrow that is."
                yield Line("At the prior's edge", f"{self.named(bound)}. {why} Widen it.", True)
            if unknown := [p for p in levels.get(None, ()) if table.weakness(p).standard_error]:
                text = f"{self._some(unknown, names)}. See the standard errors for {periods}."
                yield Line("No prior to compare with", text, True, True)
        if "prior_posterior" in table.findings and table.provenance.get("data"):
            yield from self._posterior()

    def _some(self, names: Sequence[str], among: Sequence[str]) -> str:
        if len(names) == len(among) > 2:
            return "all of them" if among == self.table.having(Verdict.IDENTIFIED) else "these"
        return listed(names) if len(names) < 3 or self.most is None else f"{len(names)} parameters"

    def _is_split_between_twins(self, name: str) -> bool:
        """Whether the posterior is wide only because it has several modes."""
        own = self.table.weakness(name)
        is_narrow = own.periods_needed is not None and own.periods_needed < (
            self.table.periods or 0
        )
        return is_narrow and own.measured and self.table.verdict(name) == Verdict.LOCALLY_IDENTIFIED

    def _weak(self, names: Sequence[str], periods: str) -> Iterator[Line]:
        table = self.table
        weak = {name: table.weakness(name) for name in names}
        text = f"{self.named(names)}. {periods.capitalize()} leave"
        text += f" {'them' if names[1:] else 'it'} to the prior."
        needs = sorted(x.periods_needed for x in weak.values() if x.periods_needed)
        # The large-sample figure is not given beside what a posterior measured.
        is_measured = any(x.measured for x in weak.values())
        if len(needs) == len(weak) and needs[0] > (table.periods or 0) and not is_measured:
            ends = " to ".join(dict.fromkeys(map(count, needs[:1] + needs[-1:])))
            text += f" It would take {ends} periods to match it."
        if learned := list(filter(table.only_looks_learned, names)):
            text += f" The posterior of {self.named(learned)} only looks learned."
        yield Line("Weak", text, True)
        if pairs := [f"{name} from {listed(x.mimics)}" for name, x in weak.items() if x.mimics]:
            said = "; ".join(pairs if self.most is None else pairs[:2])
            yield Line("Why", f"the data can hardly tell {said}.", True, True)
        lifts = [x for x in table.advice.get("remedies_for_weakness", ()) if not x["weak"]]
        helped: dict[str, list[Mapping[str, Any]]] = grouped(lifts, option_of)
        if option := max(helped, key=lambda option: len(helped[option]), default=None):
            lifted = self.named([lift["parameter"] for lift in helped[option]])
            yield Line("What helps", f"{option}, for {lifted}.", True, True)

    def _posterior(self) -> Iterator[Line]:
        table = self.table
        details = table.findings["prior_posterior"].details
        if details.get("rough") or not details.get("gates_passed", True):
            step = details.get("finish") or "raise --draws."
            state = "rough" if table.posterior else "not drawn"
            yield Line(f"The posterior is {state}", f"quote none yet. To finish it: {step}")
        elif names := [
            p for p in table.values if table.entry("prior_posterior", p).get("conflict")
        ]:
            text = f"{self.named(names)}. Check the prior and the data's units."
            yield Line("Prior and data conflict", text, minor=True)

    def conclusions(self) -> Iterator[Line]:
        table = self.table
        if said := conclusions.summary(table, self.named):
            yield Line("Conclusions", said)
        for name in table.functions:
            verdict, *others = conclusions.of_function(table, name)
            yield Line(f"{name} is {in_words(table.conclusion(name))}", verdict)
            yield from (Line("", text, True) for text in others)

    def other_checks(self) -> Iterator[Line]:
        """What was asked for by name, and what did not run. The details have it in their notes."""
        table = self.table
        if self.most is None:
            return
        for name, check in table.checks.items():
            if not check.by_default and (notes := table.findings[name].notes):
                yield Line(name, " ".join(notes))
        for why, checks in grouped(table.skipped, table.skipped.get).items():
            yield Line(f"Skipped {listed(checks)}", str(why), minor=True)


def _first_cause(reason: str) -> str:
    """A reason gives each check's cause in turn, with the checks' names in brackets."""
    first, more, _ = reason.partition("); ")
    cause = textwrap.shorten(first + ")" * bool(more), _LONGEST_REASON, placeholder=" [...]")
    local = ". It is locally identified"
    return cause + local if reason.endswith(local) and not cause.endswith(local) else cause
