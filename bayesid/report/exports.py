"""The table as a data frame, CSV, Markdown and LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells, tex

#: The figures that get a column of their own, by the check that gives them.
_FIGURES = {
    "learning_rate": ("rate", "rate_across_modes", "floor"),
    "prior_posterior": ("contraction", "overlap", "kl"),
    "strength": ("information", "periods_to_match_prior"),
}
_LATEX_HEADINGS = cells.HEADINGS | {
    "learning_rate": "rate",
    "prior_posterior": "posterior",
    "komunjer_ng": "KN",
    "qu_tkachenko": "QT",
}


def as_frame(diagnosis: Findings) -> pd.DataFrame:
    worded = [check for check in cells.columns(diagnosis) if check != "strength"]
    rows = {}
    for name, value in diagnosis.rows.items():
        entries = {check: diagnosis.entry(check, name) for check in _FIGURES}
        rows[name] = {
            "value": value,
            "verdict": str(diagnosis.verdict(name)),
            "apparent_learning": diagnosis.apparent_learning(name),
            **{check: cells.cell(diagnosis, check, name)[0] for check in worded},
            **{
                key: cells.finite(entry[key])
                for check, entry in entries.items()
                for key in _FIGURES[check]
                if key in entry
            },
        }
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))
    figures = [key for keys in _FIGURES.values() for key in keys if key in frame]
    return frame[[*frame.columns.drop(figures), *figures]].astype(dict.fromkeys(figures, float))


def as_csv(diagnosis: Findings) -> str:
    frame, text = as_frame(diagnosis), io.StringIO()
    frame["long_name"] = [cells.description(diagnosis, name) for name in frame.index]
    frame["tex_name"] = [diagnosis.tex_names.get(name, "") for name in frame.index]
    frame = frame.reset_index()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(frame.columns)
    writer.writerows(map(_inert, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def as_markdown(diagnosis: Findings) -> str:
    head, *rows = _rows(diagnosis, _markdown_text, brief=False)
    lines = ["| " + " | ".join(row) + " |" for row in (head, ["---"] * len(head), *rows)]
    return "\n".join([*lines, "", _markdown_text(" ".join(cells.legend(diagnosis)))]).strip() + "\n"


def as_latex(diagnosis: Findings) -> str:
    head, *rows = _rows(diagnosis, tex.as_text, brief=True)
    lines = [" & ".join(row) + r" \\" for row in (head, *rows)]
    if diagnosis.functions:
        lines.insert(1 + len(diagnosis.values), r"\midrule")
    key = " ".join([cells.BRIEF_KEY, *cells.legend(diagnosis)])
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


def _rows(diagnosis: Findings, escape: Callable[[str], str], brief: bool) -> list[list[str]]:
    """The heading and the rows, with each TeX name between dollar signs."""
    checks = cells.columns(diagnosis)
    described = any(cells.description(diagnosis, name) for name in diagnosis.rows)
    headings = [(_LATEX_HEADINGS if brief else cells.HEADINGS).get(c, c) for c in checks]
    rows = [["parameter", *["description"] * described, "value", *map(escape, headings), "verdict"]]
    for name, value in diagnosis.rows.items():
        texts = [cells.description(diagnosis, name)] * described + [f"{value:.4g}"]
        for check in checks:
            word, figure = cells.cell(diagnosis, check, name)
            texts.append(f"{cells.BRIEF.get(word, word) if brief else word} {figure}".strip())
        texts.append(", ".join([diagnosis.verdict(name), *cells.flags(diagnosis, name)]))
        math = tex.as_math(diagnosis.tex_names.get(name, ""))
        # Where dollar signs mean nothing, `[a](b)` in a TeX name would be a Markdown link.
        label = f"${math}$".replace("](", "] (") if math else escape(name)
        rows.append([label, *map(escape, texts)])
    return rows


def _inert(value: Any) -> Any:
    """A spreadsheet runs a text that starts with one of `= + - @`, also after a `;` in some."""
    if not isinstance(value, str):
        return "" if pd.isna(value) else value
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", cells.printable(value))


def _markdown_text(text: str) -> str:
    text = cells.printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word starts no emphasis, and names are full of them.
    return re.sub(r"([\\`*\[\]|$~!]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
