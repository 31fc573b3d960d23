"""Tables for the terminal. Users' names and file contents are never read as markup."""

from collections.abc import Iterable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayesid.checks.table import CrossValidation
from bayesid.report.cells import cell, columns, footnotes, headlines

_STYLES = {"not identified": "bold red", "locally identified": "yellow", "inconclusive": "magenta"}
_BRIEF = {
    "identified": "yes",
    "locally identified": "twin",
    "not identified": "NO",
    "inconclusive": "?",
    "faster than T": "fast",
    "updated": "upd.",
    "not updated": "same",
}
_HEADINGS = {
    "learning_rate": ("learning rate", "learning\nrate"),
    "prior_posterior": ("prior-posterior", "prior-\nposterior"),
    "exact": ("exact", "exact"),
    "search": ("search", "search"),
    "iskrev": ("Iskrev", "Isk"),
    "komunjer_ng": ("Komunjer-Ng", "KN"),
    "qu_tkachenko": ("Qu-Tkachenko", "QT"),
    "strength": ("periods", "periods"),
}
_LEGENDS = {
    "learning_rate": "The learning rate is near 1 for an identified parameter, else near 0.",
    "prior_posterior": "The percentage is the share of the prior's variance that was shed.",
    "strength": "Periods: when the data's precision matches the prior's.",
}


def plain_console(**options: Any) -> Console:
    return Console(markup=False, highlight=False, emoji=False, **options)


def print_diagnosis(console: Console, diagnosis: CrossValidation) -> None:
    """In full words if they fit the terminal, else in brief ones with a key."""
    checks = columns(diagnosis)
    table = _diagnosis_table(diagnosis, checks, brief=False)
    brief = console.is_terminal and _width(console, table) > console.width
    console.print(Text(_safe(diagnosis.model), "bold"))
    _print_whole(console, _diagnosis_table(diagnosis, checks, brief=True) if brief else table)
    key = [_LEGENDS[check] for check in checks if check in _LEGENDS]
    if brief:
        key.insert(0, "yes: identified. twin: only locally. NO: not identified. ?: inconclusive.")
    if local := [check for check in checks if diagnosis.findings[check].scope == "local"]:
        key.append(f"Local checks, which see only a neighbourhood: {', '.join(local)}.")
    console.print(Text(" ".join(key), "dim"), end="\n\n")
    for line in headlines(diagnosis):
        console.print(_safe(line))
    if notes := footnotes(diagnosis):
        grid = Table.grid(padding=(0, 2))
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        for i, (check, note) in enumerate(notes):
            grid.add_row(
                Text(check * (not i or notes[i - 1][0] != check), "bold"), Text(_safe(note))
            )
        console.print("", grid)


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
        table.add_row(_label(name, long_names), *figures)
    _print_whole(console, table)


def _diagnosis_table(diagnosis: CrossValidation, checks: list[str], brief: bool) -> Table:
    headings = [_HEADINGS.get(check, (check, check))[brief] for check in checks]
    table = _table(["parameter", *["value"] * (not brief), *headings, "verdict"])
    for name, value in diagnosis.values.items():
        cells = []
        for check in checks:
            word, figure = cell(diagnosis, check, name)
            shown = _BRIEF.get(word, word) if brief else word
            cells.append(Text(f"{shown} {figure}".strip(), _STYLES.get(word, "")))
        verdict = Text(str(diagnosis.verdict(name)), _STYLES.get(diagnosis.verdict(name), ""))
        if diagnosis.apparent_learning(name):
            verdict.append(",\n apparent\n learning" if brief else ", apparent learning")
        if name in diagnosis.disagreements:
            verdict.append(",\n checks\n disagree" if brief else ", checks disagree")
        table.add_row(
            _label(name, diagnosis.long_names), *[f"{value:.4g}"] * (not brief), *cells, verdict
        )
    return table


def _table(headings: Iterable[str]) -> Table:
    return Table(
        *headings, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, padding=(0, 1, 0, 0)
    )


def _label(name: str, long_names: Mapping[str, str]) -> Text:
    long_name = _safe(long_names.get(name, name))
    return Text(name) if long_name == name else Text.assemble(name, (f"\n {long_name[:40]}", "dim"))


def _safe(text: str) -> str:
    """Without control characters, which could drive the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def _width(console: Console, table: Table) -> int:
    return console.measure(table, options=console.options.update_width(10_000)).maximum


def _print_whole(console: Console, table: Table) -> None:
    """A line may wrap on a narrow terminal, but no name or verdict is ever cut short."""
    table.width = _width(console, table)
    console.print(table, crop=False)
