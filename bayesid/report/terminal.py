"""Tables for the terminal. Users' names and file contents are never read as markup."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.report.answer import footnotes, headlines
from bayesid.report.remedies import further_advice, remedy_groups
from bayesid.support.formats import printable

_STYLES = {"not identified": "bold red", "locally identified": "yellow", "inconclusive": "magenta"}
#: Of each kind. The JSON and the report have them all.
_MOST_REMEDIES = 4
_LONGEST_DESCRIPTION = 24

#: A heading, and a cell for each row.
type Column = tuple[str, Sequence[Text]]


def plain_console(**options: Any) -> Console:
    return Console(markup=False, highlight=False, emoji=False, **options)


def print_diagnosis(console: Console, table: Findings) -> None:
    """The answer, the table, the remedies, and then what each check said."""
    console.print(Text(printable(table.model), "bold"), end="\n\n")
    for lead, sentence in headlines(table):
        _print_wrapped(console, Text.assemble((f"{lead}: ", "bold"), printable(sentence)))
    estimates = [
        (
            column.heading.replace(" ", "\n", 1),
            [Text(column.texts.get(name, "")) for name in table.rows],
        )
        for column in cells.estimates(table)
    ]
    names = [_label(name, cells.description(table, name)) for name in table.rows]
    _print_table(console, ("parameter", names), [_verdicts(table), *estimates])
    _print_remedies(console, table)
    if checks := _checks(table, console.width):
        console.print(Text("\nEach check", "bold"), end="")
        _print_table(console, _names(table), checks)
        console.print()
        _print_wrapped(console, Text(" ".join([cells.BRIEF_KEY, *cells.legend(table)]), "dim"))
    if notes := footnotes(table):
        console.print(Text("\nNotes", "bold"))
        _print_pairs(console, [(c.replace(", ", ",\n"), " ".join(said)) for c, said in notes])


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
        _print_wrapped(console, Text(printable(line)))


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


def _print_wrapped(console: Console, text: Text) -> None:
    """Later lines are indented, and none ends in a space."""
    for number, line in enumerate(text.wrap(console, max(console.width - 2, 20))):
        line.rstrip()
        console.print(Text.assemble("  " if number else "", line), soft_wrap=True)


def _print_table(console: Console, names: Column, columns: Sequence[Column]) -> None:
    for part in _fitted(names, columns, console.width):
        console.print()
        console.print(part, crop=False)


def _fitted(names: Column, columns: Sequence[Column], width: int) -> Iterator[Table]:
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
