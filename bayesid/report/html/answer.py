"""The report's first part: the answer, the table and the remedies."""

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.report.html.markup import Content, Markup, table, tag
from bayesid.report.remedies import further_advice, remedy_lines
from bayesid.report.sentences import headlines

#: Each verdict's class and sign, so that none is told by colour alone.
_LOOKS: dict[str, tuple[str, str]] = {
    Verdict.IDENTIFIED: ("yes", "✓"),
    Verdict.LOCALLY_IDENTIFIED: ("twin", "◐"),
    Verdict.NOT_IDENTIFIED: ("no", "✗"),
    Verdict.INCONCLUSIVE: ("unclear", "?"),
}


def answer(diagnosis: Findings) -> Markup:
    lines = [tag("p", tag("strong", f"{lead}: "), text) for lead, text in headlines(diagnosis)]
    if options := [line.option for line in remedy_lines(diagnosis, "remedies", 1)]:
        choices = [[" or " * bool(i), tag("code", option)] for i, option in enumerate(options)]
        lines.append(tag("p", tag("strong", "One remedy: "), choices, "."))
    return tag("div", lines, class_="answer")


def verdict_table(diagnosis: Findings) -> Content:
    checks = cells.columns(diagnosis)
    headings = ["parameter", "value", "verdict", *(cells.HEADINGS.get(c, c) for c in checks)]
    rows: list[list[Content]] = [
        [
            [tag("code", name), _small(cells.description(diagnosis, name))],
            f"{value:.4g}",
            _verdict(diagnosis, name),
            *(_cell(*cells.cell(diagnosis, check, name)) for check in checks),
        ]
        for name, value in diagnosis.rows.items()
    ]
    key = " ".join([cells.BRIEF_KEY, *cells.legend(diagnosis)])
    return [table(headings, rows, "verdicts"), tag("p", key, class_="key")]


def remedies(diagnosis: Findings) -> list[Content]:
    parts: list[Content] = []
    titles = {"remedies": "any one is enough", "partial_remedies": "helps, and is not enough"}
    for key, title in titles.items():
        if lines := remedy_lines(diagnosis, key):
            rows = [[tag("code", x.option), x.effect, x.verified_by] for x in lines]
            parts.append(table([title, "effect", "verified by"], rows, "remedies"))
    return parts + [tag("p", line) for line in further_advice(diagnosis)]


def _verdict(diagnosis: Findings, name: str) -> Content:
    verdict = diagnosis.verdict(name)
    look, sign = _LOOKS[verdict]
    badge = tag(
        "span", tag("span", sign, aria_hidden="true"), f" {verdict}", class_=f"badge {look}"
    )
    return [badge, [_small(flag) for flag in cells.flags(diagnosis, name)]]


def _cell(word: str, figure: str) -> Content:
    look = _LOOKS[word][0] if word in _LOOKS else ""
    shown = tag("span", cells.BRIEF.get(word, word), class_=look, title=word if look else "")
    return [shown, tag("span", f" {figure}", class_="figure") if figure else ""]


def _small(text: str) -> str:
    return tag("small", text) if text else ""
