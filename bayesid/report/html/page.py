"""Putting the report together."""

import base64
from collections.abc import Mapping, Sequence
from importlib import resources

from bayesid.diagnosis.verdicts import Findings
from bayesid.report.html import record
from bayesid.report.html.answer import answer, remedies, verdict_table
from bayesid.report.html.markup import Content, Markup, tag

#: The browser runs no script in the report, and fetches nothing for it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PICTURES = {
    "learning_rate": (
        "Learning curves",
        "Posterior precision on ever longer simulated samples. An identified parameter's ends "
        "with slope 1, and an unidentified one's with slope 0. Each title gives the final slope.",
    ),
    "prior_posterior": (
        "Priors over posteriors",
        "A posterior that is narrower than its prior does not show that a parameter is identified.",
    ),
    "ridge": (
        "Equivalent values",
        "Each point on a curve, and each twin, gives the data the same distribution as the point "
        "that was checked.",
    ),
    "singular_values": (
        "Singular values",
        "Each one that is down at its rounding error is a direction that the data cannot see.",
    ),
}


def report(diagnosis: Findings, pictures: Mapping[str, Sequence[bytes]]) -> str:
    """`pictures` holds each kind's pages as PNG."""
    title = f"Identification of {diagnosis.model}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        _style("page.css", "tables.css"),
    )
    sections: dict[str, Content] = {
        "Remedies": remedies(diagnosis),
        **{_PICTURES[k][0]: _figures(pages, *_PICTURES[k]) for k, pages in pictures.items()},
        "Sampler health": record.sampler_health(diagnosis),
        "Notes from the checks": record.notes(diagnosis),
        "To run it again": record.how_to_repeat(diagnosis),
    }
    body = tag(
        "main",
        tag("h1", title),
        answer(diagnosis),
        verdict_table(diagnosis),
        (tag("section", tag("h2", heading), part) for heading, part in sections.items() if part),
        class_="bayesid",
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def fragment(diagnosis: Findings) -> str:
    """For a notebook: no pictures, and a style that touches nothing around it."""
    notes = record.notes(diagnosis)
    parts = [
        _style("tables.css"),
        tag("p", tag("strong", diagnosis.model)),
        answer(diagnosis),
        verdict_table(diagnosis),
        remedies(diagnosis),
        notes and tag("details", tag("summary", "Notes from the checks"), notes),
    ]
    return str(tag("div", parts, class_="bayesid"))


def _figures(pages: Sequence[bytes], title: str, caption: str) -> Content:
    sources = (f"data:image/png;base64,{base64.b64encode(page).decode()}" for page in pages)
    # The sources are made here, and too long to be worth checking letter by letter.
    images = [Markup(f'<img src="{source}" alt="{title}">') for source in sources]
    return [tag("p", caption, class_="key"), images]


def _style(*names: str) -> Markup:
    folder = resources.files(__package__)
    return tag("style", [Markup((folder / name).read_text(encoding="utf-8")) for name in names])
