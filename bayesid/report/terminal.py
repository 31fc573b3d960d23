"""Tables for the terminal. Users' names and file contents are never read as markup."""

import textwrap
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.report.cells import printable
from bayesid.report.remedies import further_advice, remedy_lines
from bayesid.report.sentences import footnotes, headlines

_STYLES = {"not identified": "bold red", "locally identified": "yellow", "inconclusive": "magenta"}
_BRIEF = cells.BRIEF | {"updated": "upd.", "not updated": "same"}
_BRIEF_HEADINGS = {
    "learning_rate": "learning\nrate",
    "prior_posterior": "prior-\nposterior",
    "iskrev": "Isk",
    "komunjer_ng": "KN",
    "qu_tkachenko": "QT",
    "strength": "periods",
}
#: Of each kind. The JSON and the report have them all.
_MOST_REMEDIES = 4
_LONGEST_DESCRIPTION = 32
_WIDTH_IN_A_FILE = 132


def plain_console(**options: Any) -> Console:
    return Console(markup=False, highlight=False, emoji=False, **options)


def print_diagnosis(console: Console, diagnosis: Findings) -> None:
    """In full words if they fit the terminal, else in brief ones with a key."""
    room = console.width if console.is_terminal else max(console.width, _WIDTH_IN_A_FILE)
    for brief, tight in ((False, False), (True, False), (True, True)):
        if _width(console, table := _diagnosis_table(diagnosis, brief, tight)) <= room:
            break
    console.print(Text(printable(diagnosis.model), "bold"))
    _print_whole(console, table)
    if key := [cells.BRIEF_KEY] * brief + cells.legend(diagnosis):
        console.print(Text(" ".join(key), "dim"), end="\n\n")
    for lead, sentence in headlines(diagnosis):
        console.print(Text.assemble((f"{lead}: ", "bold"), printable(sentence)))
    _print_remedies(console, diagnosis)
    if notes := footnotes(diagnosis):
        console.print(Text("\nNotes", "bold"))
        _print_pairs(console, [(c.replace(", ", ",\n"), " ".join(said)) for c, said in notes])


def _print_remedies(console: Console, diagnosis: Findings) -> None:
    titles = {
        "remedies": "Any one of these identifies the model",
        "partial_remedies": "These help, and are not enough",
    }
    for key, title in titles.items():
        if not (lines := remedy_lines(diagnosis, key, _MOST_REMEDIES)):
            continue
        console.print(Text(f"\n{title}", "bold"))
        alike = len({line.verified_by for line in lines}) == 1
        notes = [x.effect + f" Verified by {x.verified_by}." * (not alike) for x in lines]
        _print_pairs(console, zip((line.option for line in lines), notes, strict=True))
        hidden = len(diagnosis.advice[key]) - len(lines)
        last = [f"Verified by {lines[0].verified_by}."] * alike
        last += [f"The JSON and the report list {hidden} more."] * (hidden > 0)
        if last:
            console.print(Text("  " + " ".join(last), "dim"))
    if advice := further_advice(diagnosis):
        console.print("\n" + "\n".join(map(printable, advice)))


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


def print_figures(
    console: Console,
    first_heading: str,
    rows: Mapping[str, Mapping[str, Any]],
    long_names: Mapping[str, str],
    digits: int = 6,
) -> None:
    headings = list(next(iter(rows.values()), {}))
    table = _table([first_heading, *headings])
    for column in table.columns[1:]:
        column.justify = "right"
    for name, row in rows.items():
        figures = ["-" if x is None else f"{x:.{digits}g}" for x in row.values()]
        table.add_row(_label(name, long_names.get(name, "")), *figures)
    _print_whole(console, table)


def _diagnosis_table(diagnosis: Findings, brief: bool, tight: bool) -> Table:
    checks = cells.columns(diagnosis)
    headings = [(_BRIEF_HEADINGS if brief else cells.HEADINGS).get(c, c) for c in checks]
    table = _table(["parameter", *["value"] * (not tight), *headings, "verdict"], tight)
    for name, value in diagnosis.rows.items():
        if name == next(iter(diagnosis.functions), None):
            table.add_row()
        row = []
        for check in checks:
            word, figure = cells.cell(diagnosis, check, name)
            shown = _BRIEF.get(word, word) if brief else word
            figure = figure.replace(" / ", "/") if brief else figure
            row.append(Text(f"{shown} {figure}".strip(), _STYLES.get(word, "")))
        words = [str(diagnosis.verdict(name)), *cells.flags(diagnosis, name)]
        verdict = Text((",\n" if tight else ", ").join(words), _STYLES.get(words[0], ""))
        label = _label(name, "" if tight else cells.description(diagnosis, name))
        table.add_row(label, *[f"{value:.4g}"] * (not tight), *row, verdict)
    return table


def _table(headings: Iterable[str], tight: bool = False) -> Table:
    padding = (0, int(not tight), 0, 0)
    return Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)


def _label(name: str, description: str) -> Text:
    if description in ("", name):
        return Text(printable(name))
    if len(description) > _LONGEST_DESCRIPTION:
        description = description[: _LONGEST_DESCRIPTION - 3] + "..."
    return Text.assemble(printable(name), (f"\n {printable(description)}", "dim"))


def _width(console: Console, table: Table) -> int:
    return console.measure(table, options=console.options.update_width(10_000)).maximum


def _print_whole(console: Console, table: Table) -> None:
    """A line may wrap on a narrow terminal, but no name or verdict is ever cut short."""
    table.width = _width(console, table)
    console.print()
    console.print(table, crop=False)
    console.print()
