"""Tables for the terminal. Users' names and file contents are never read as markup."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.report.answer import Line, agreement, footnotes, headlines, subject
from bayesid.report.conclusions import SHARES_KEY, share_table
from bayesid.report.remedies import further_advice, remedy_groups
from bayesid.support.formats import figures, finite, printable

_STYLES = {"not identified": "bold red", "locally identified": "yellow", "inconclusive": "magenta"}
#: Of each kind. The JSON and the report have them all.
_MOST_REMEDIES = 4
_LONGEST_DESCRIPTION = 24
#: The lines of one screen, and those that a longer table may have around its rows.
_SCREEN, _BESIDE_THE_ROWS, _LINES_A_FUNCTION = 40, 27, 8

#: A heading, and a cell for each row.
type Column = tuple[str, Sequence[Text]]


def plain_console(**options: Any) -> Console:
    return Console(markup=False, highlight=False, emoji=False, **options)


def print_answer(console: Console, table: Findings, where: str) -> None:
    """The answer on one screen. `where` says how to get the details."""
    if not any(finding.verdicts for finding in table.findings.values()):
        return print_details(console, table)
    names, columns = _at_a_glance(table, console.width)
    (grid,) = _fitted(names, columns, math.inf)
    room = max(_SCREEN, _BESIDE_THE_ROWS + len(table.values)) - len(table.values)
    below = _wrapped(console, Line("", _closing(table, where)))
    for lines in _ever_shorter(table):
        above = [text for line in lines for text in _wrapped(console, line)]
        # The user's own conclusions come on top. Six lines are the title, headings and blanks.
        if len(above) + len(below) + 6 <= room + _LINES_A_FUNCTION * len(table.functions):
            break
    _print_title(console, table)
    _print_lines(console, above)
    _print_grid(console, grid)
    console.print()
    _print_lines(console, below)


def print_details(console: Console, table: Findings) -> None:
    """The answer with nothing cut short, the whole table, the remedies, and each check's word."""
    _print_title(console, table)
    for line in headlines(table):
        _print_lines(console, _wrapped(console, line))
    estimates = [
        (
            column.heading.replace(" ", "\n", 1),
            [Text(column.texts.get(name, "")) for name in table.rows],
        )
        for column in cells.estimates(table)
    ]
    names = [_label(name, cells.description(table, name)) for name in table.rows]
    _print_table(console, ("parameter", names), [_verdicts(table), *estimates])
    if shares := share_table(table):
        console.print(Text("\nVariance shares", "bold"), end="")
        print_figures(console, "variable", shares, {})
        _print_wrapped(console, SHARES_KEY)
    _print_remedies(console, table)
    if checks := _checks(table, console.width):
        console.print(Text("\nEach check", "bold"), end="")
        _print_table(console, _names(table), checks)
        console.print()
        _print_wrapped(console, " ".join([cells.BRIEF_KEY, *cells.legend(table)]))
    if notes := footnotes(table):
        console.print(Text("\nNotes", "bold"))
        _print_pairs(console, [(c.replace(", ", ",\n"), " ".join(said)) for c, said in notes])
    console.print()
    _print_wrapped(console, _closing(table, ""))


def table_so_far(table: Findings, width: int) -> Group:
    """What the finished checks say, while others are still running."""
    columns = [_verdicts(table), *_checks(table, width)]
    return Group(Text("So far:", "bold"), *_fitted(_names(table), columns, width))


def print_figures(
    console: Console,
    first_heading: str,
    rows: Mapping[str, Mapping[str, Any]],
    long_names: Mapping[str, str],
    digits: int = 6,
) -> None:
    def shown(value: Any) -> Text:
        if isinstance(value, str):
            return Text(printable(value), _STYLES.get(value, ""))
        return Text("-" if value is None else f"{value:.{digits}g}", justify="right")

    headings = next(iter(rows.values()), {})
    names = [_label(name, long_names.get(name, "")) for name in rows]
    columns = [(key, [shown(row[key]) for row in rows.values()]) for key in headings]
    _print_table(console, (first_heading, names), columns)
    console.print()


def _ever_shorter(table: Findings) -> Iterator[list[Line]]:
    """The answer with ever shorter lists, and in between without its minor lines, one by one."""
    yield headlines(table, 12)
    yield (lines := headlines(table, 6))
    for minor in [line for line in reversed(lines) if line.minor]:
        yield (lines := [line for line in lines if line != minor])
    for most in (4, 2, 1):
        yield [line for line in headlines(table, most) if not line.minor]


def _print_title(console: Console, table: Findings) -> None:
    _print_lines(console, _wrapped(console, Line(table.model, subject(table))))
    console.print()


def _closing(table: Findings, where: str) -> str:
    witness = (
        table.witness["line"] if table.witness and table.witness["status"] != "differs" else ""
    )
    return " ".join(filter(None, [witness, agreement(table), where]))


def _at_a_glance(table: Findings, width: int) -> tuple[Column, list[Column]]:
    """One table that fits: it gives up descriptions, the prior's interval, and then columns."""
    names = list(table.values)

    def column(heading: str, texts: Mapping[str, str]) -> Column:
        return heading, [Text(printable(texts.get(name, ""))) for name in names]

    def verdicts(words: Mapping[str, str]) -> Column:
        said = [str(table.verdict(name)) for name in names]
        return "verdict", [Text(words.get(x, x), _STYLES.get(x, "")) for x in said]

    first = column("parameter", {name: name for name in names})
    usual = [column(*x) for x in cells.at_a_glance(table) if x.texts.keys() & {*names}]
    tight = [(x, [Text(text.plain.replace(", ", ",")) for text in texts]) for x, texts in usual]
    others, priors = [x for x in tight if x[0] != "prior [90%]"], cells.priors(table)
    ranges = {name: "{} to {}".format(*figures(*x[1:])) for name, x in priors.items()}
    means = {name: f"{x[0]:.3g}" for name, x in priors.items() if finite(x[0]) is not None}
    briefer = [[column("prior 90%", ranges)], [column("prior mean", means)]] if priors else []
    long_names = {name: cells.description(table, name)[:_LONGEST_DESCRIPTION] for name in names}
    described = [column("meaning", long_names)] * any(long_names.values())
    whole, short = verdicts({}), verdicts({Verdict.LOCALLY_IDENTIFIED: "only locally"})
    layouts = [
        [whole, *usual, *described],
        [whole, *usual],
        [short, *usual],
        [short, *tight],
        *([short, *prior, *others] for prior in briefer),
        *([short, *others[i:]] for i in range(len(others) + 1)),
    ]
    return first, next((x for x in layouts if _width([first, *x]) <= width), layouts[-1])


def _names(table: Findings) -> Column:
    return "parameter", [Text(printable(name)) for name in table.rows]


def _verdicts(table: Findings) -> Column:
    texts = []
    for name in table.rows:
        words = [cells.in_words(table.conclusion(name)), *cells.flags(table, name)]
        lines = textwrap.wrap(", ".join(x.replace(" ", "\xa0") for x in words), 30)
        text = "\n ".join(lines).replace("\xa0", " ")
        texts.append(Text(text, _STYLES.get(table.verdict(name), "")))
    return "verdict", texts


def _checks(table: Findings, width: int) -> list[Column]:
    found: list[Column] = []
    for check in cells.columns(table):
        said = [cells.cell(table, check, name) for name in table.rows]
        texts = [
            Text(
                printable(f"{cells.BRIEF.get(word, word)} {figure}".strip()), _STYLES.get(word, "")
            )
            for word, figure in said
        ]
        found.append((cells.heading(check, brief=width < 120), texts))
    return found


def _print_remedies(console: Console, table: Findings) -> None:
    everything = remedy_groups(table)
    for title, lines in remedy_groups(table, _MOST_REMEDIES).items():
        console.print(Text(f"\n{title}", "bold"))
        alike = len({line.verified_by for line in lines}) == 1
        notes = [x.effect if alike else f"{x.effect} Verified by {x.verified_by}." for x in lines]
        _print_pairs(console, zip((line.option for line in lines), notes, strict=True))
        if alike:
            console.print(Text(f"  Verified by {lines[0].verified_by}.", "dim"))
        if hidden := len(everything[title]) - len(lines):
            console.print(Text(f"  The JSON and the report list {hidden} more.", "dim"))
    for line in further_advice(table):
        console.print()
        _print_wrapped(console, line)


def _print_pairs(console: Console, pairs: Iterable[tuple[str, str]]) -> None:
    """A text beside each label, or under it if the label is long: it may be pasted, so is whole."""
    pairs = list(pairs)
    longest = max(len(line) for label, _ in pairs for line in label.split("\n"))
    indent = 6 if longest > console.width / 2 else longest + 4
    for label, text in pairs:
        labels = label.split("\n")
        lines = [""] * (indent < longest) + textwrap.wrap(
            printable(text), max(console.width - indent, 20), break_on_hyphens=False
        )
        for left, right in zip_longest(labels, lines, fillvalue=""):
            line = Text.assemble((f"  {left}".ljust(indent), "cyan"), right)
            line.rstrip()
            console.print(line, soft_wrap=True)


def _wrapped(console: Console, line: Line) -> list[Text]:
    """Later lines are indented, and none ends in a space. An option stays with its value."""
    indent, lead = 2 * line.under, f"{printable(line.lead)}: " if line.lead else ""
    text = re.sub(r"(--(?:fix|observe|order|checks|at)) ", "\\1\xa0", printable(line.text))
    rows = textwrap.wrap(
        lead + text,
        max(console.width, 20),
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 2),
        break_on_hyphens=False,
    )
    texts = [Text(row.replace("\xa0", " ")) for row in rows]
    texts[0].stylize("bold", indent, indent + len(lead))
    return texts


def _print_lines(console: Console, lines: Iterable[Text]) -> None:
    for line in lines:
        console.print(line, soft_wrap=True)


def _print_wrapped(console: Console, text: str) -> None:
    _print_lines(console, _wrapped(console, Line("", text)))


def _print_table(console: Console, names: Column, columns: Sequence[Column]) -> None:
    for part in _fitted(names, columns, console.width):
        _print_grid(console, part)


def _print_grid(console: Console, grid: Table) -> None:
    console.print()
    console.print(grid, crop=False)


def _fitted(names: Column, columns: Sequence[Column], width: float) -> Iterator[Table]:
    """Columns that do not fit go on in a further table, so that no word is ever cut short."""
    parts = [[names]]
    for column in columns:
        if len(parts[-1]) > 1 and _width([*parts[-1], column]) > width:
            parts.append([(names[0], [text.split()[0] for text in names[1]])])
        parts[-1].append(column)
    for part in parts:
        headings, texts = zip(*part, strict=True)
        table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.padding, table.width = (0, 1, 0, 0), _width(part)
        for row in zip(*texts, strict=True):
            table.add_row(*row)
        yield table


def _width(columns: Sequence[Column]) -> int:
    def widest(heading: str, texts: Sequence[Text]) -> int:
        return max(
            [
                *map(len, heading.split("\n")),
                *(line.cell_len for text in texts for line in text.split()),
            ]
        )

    return sum(widest(*column) + 2 for column in columns) - 2


def _label(name: str, description: str) -> Text:
    if description in ("", name):
        return Text(printable(name))
    if len(description) > _LONGEST_DESCRIPTION:
        description = description[: _LONGEST_DESCRIPTION - 3] + "..."
    return Text.assemble(printable(name), (f"\n {printable(description)}", "dim"))
