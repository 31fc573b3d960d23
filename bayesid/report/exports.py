"""The table as a data frame, CSV, Markdown and LaTeX. Users' text stays text in each."""

import csv
import io
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells, tex
from bayesid.support.formats import finite, printable


def as_frame(table: Findings) -> pd.DataFrame:
    index = pd.Index(list(table.rows), name="parameter")
    generic = {name: x.verdict for name in index if (x := table.generic(name))}
    columns: dict[str, list[Any]] = {
        "value": list(table.rows.values()),
        "verdict": [str(table.verdict(name)) for name in index],
        "apparent_learning": [table.apparent_learning(name) for name in index],
    }
    for check in table.checks.values():
        if any(words := [cells.cell(table, check, name).word for name in index]):
            columns[check.name] = words
    for check in table.checks.values():
        entries = [table.entry(check.name, name) for name in index]
        for figure in check.figures:
            found = [figure.of(entry) for entry in entries]
            if any(x is not None or figure.name in e for x, e in zip(found, entries, strict=True)):
                numbers = [math.nan if finite(x) is None else x for x in found]
                columns[figure.name] = numbers if figure.kind is float else found
    columns |= {
        "only_looks_learned": [table.only_looks_learned(name) for name in index],
        "evidence": [str(table.evidence(name) or "") for name in index],
        "generic_verdict": [str(generic.get(name, "")) for name in index],
    }
    return pd.DataFrame(columns, index)


def as_csv(table: Findings) -> str:
    frame, text = as_frame(table), io.StringIO()
    frame["long_name"] = [cells.description(table, name) for name in frame.index]
    frame["tex_name"] = [table.tex_names.get(name, "") for name in frame.index]
    frame = frame.reset_index()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(frame.columns)
    writer.writerows(map(_inert, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def as_markdown(table: Findings) -> str:
    head, *rows = _rows(table, markdown_text, brief=False)
    lines = ["| " + " | ".join(row) + " |" for row in (head, ["---"] * len(head), *rows)]
    return "\n".join([*lines, "", markdown_text(" ".join(cells.legend(table)))]).strip() + "\n"


def as_latex(table: Findings) -> str:
    head, *rows = _rows(table, tex.as_text, brief=True)
    lines = [" & ".join(row) + r" \\" for row in (head, *rows)]
    if table.functions:
        lines.insert(1 + len(table.values), r"\midrule")
    key = " ".join([cells.BRIEF_KEY, *cells.legend(table)])
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            f"% {key}",
            rf"\begin{{tabular}}{{{'l' * len(head)}}}",
            r"\toprule",
            lines[0],
            r"\midrule",
            *lines[1:],
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


def _rows(table: Findings, escape: Callable[[str], str], brief: bool) -> list[list[str]]:
    """The heading and the rows, with each TeX name between dollar signs."""
    columns = cells.estimates(table)
    descriptions = {name: cells.description(table, name) for name in table.rows}
    if any(descriptions.values()):
        columns.insert(0, cells.Column("description", descriptions))
    if brief:  # a page is narrow, and a paper has its own table of estimates
        columns = [column for column in columns if "[" not in column.heading]
    words = cells.BRIEF if brief else {}
    for check in cells.columns(table):
        said = {name: cells.cell(table, check, name) for name in table.rows}
        texts = {name: f"{words.get(x, x)} {figure}".strip() for name, (x, figure) in said.items()}
        columns.append(cells.Column(cells.heading(check, brief), texts))
    rows = [["parameter", *(escape(column.heading) for column in columns), "verdict"]]
    for name in table.rows:
        verdict = ", ".join([cells.in_words(table.conclusion(name)), *cells.flags(table, name)])
        label = _tex_name(table, name) or escape(name)
        rows.append([label, *(escape(x.texts.get(name, "")) for x in columns), escape(verdict)])
    return rows


def markdown_name(table: Findings, name: str) -> str:
    return _tex_name(table, name) or markdown_text(name)


def _tex_name(table: Findings, name: str) -> str | None:
    formula = tex.as_math(table.tex_names.get(name, ""))
    # Where dollar signs mean nothing, `[a](b)` in a TeX name would be a Markdown link.
    return formula and f"${formula}$".replace("](", "] (")


def _inert(value: Any) -> Any:
    """A spreadsheet runs a text that starts with one of `= + - @`, also after a `;` in some."""
    if not isinstance(value, str):
        return "" if pd.isna(value) else value
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", printable(value))


def markdown_text(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word starts no emphasis, and names are full of them.
    return re.sub(r"([\\`*\[\]|$~!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
