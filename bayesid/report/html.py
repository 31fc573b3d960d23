"""A diagnosis as HTML: a whole report in one file, or its answer for a notebook."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from bayesid.diagnosis.verdicts import Findings
from bayesid.report import answer, cells, conclusions, remedies
from bayesid.report.pictures import Picture
from bayesid.support.files import plain
from bayesid.support.formats import finite, listed, printable

#: Each verdict's class and sign, so that none is told by colour alone.
_LOOKS = {
    "identified": ("yes", "✓"),
    "locally identified": ("twin", "◐"),
    "not identified": ("no", "✗"),
    "inconclusive": ("unclear", "?"),
}
_HEALTH = {
    "draws": ("draws", ","),
    "r_hat": ("largest R-hat", ".3f"),
    "ess_bulk": ("least ESS", ",.0f"),
    "ess_variance": ("least ESS of a variance", ",.0f"),
    "divergent_share": ("divergent", ".1%"),
}


def report(table: Findings, pictures: Sequence[tuple[Picture, Sequence[bytes]]]) -> str:
    """`pictures` holds each one's pages as PNG."""
    return render(
        "report.html",
        table=table,
        pictures=pictures,
        health_headings=[heading for heading, _ in _HEALTH.values()],
        health=_sampler_health(table),
        record=_how_to_repeat(table),
    )


def fragment(table: Findings) -> str:
    """For a notebook: no pictures, and a style that touches nothing around it."""
    return render("notebook.html", table=table)


def render(template: str, **values: Any) -> str:
    """Every value is escaped, so that a user's text stays text."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # Marked safe, since base64 needs no escaping and is too long to check letter by letter.
    safe = environment.filters["safe"]
    environment.filters["base64"] = lambda data: safe(base64.b64encode(data).decode())
    environment.globals |= {"answer": answer, "cells": cells, "remedies": remedies, "looks": _LOOKS}
    environment.globals["conclusions"] = conclusions
    return environment


def _sampler_health(table: Findings) -> list[tuple[str, bool, list[str]]]:
    rows = []
    for name, check in table.checks.items():
        for _, periods, _, health in check.posteriors(table.findings[name]):
            figures = [(finite(health.get(key)), form) for key, (_, form) in _HEALTH.items()]
            texts = ["" if figure is None else format(figure, form) for figure, form in figures]
            if any(texts):
                title = f"{name}, T = {periods:,}" if periods else name
                rows.append((title, bool(health.get("gates_passed")), texts))
    return rows


def _how_to_repeat(table: Findings) -> dict[str, Any]:
    record = plain(table.provenance)
    options, data = dict(record.get("options", {})), record.get("data")
    held = {p: x for p, x in record.get("point", {}).items() if p not in table.values}
    texts = {
        "command": record.get("command"),
        "seed": options.pop("random_seed", None),
        "options": "; ".join(f"{key} = {_shown(value)}" for key, value in options.items()),
        "model file": record.get("model_file"),
        "its SHA-256": record.get("model_sha256"),
        "data": data and f"{data['source']}, {data['periods']:,} periods",
        "their SHA-256": data and data["sha256"],
        "observables": listed(record.get("observables", ())),
        "held fixed": _shown(held),
        "versions": listed(f"{name} {x}" for name, x in record.get("versions", {}).items()),
    }
    return {key: text for key, text in texts.items() if text not in (None, "")}


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return listed(f"{key} = {item}" for key, item in value.items())
    return listed(map(str, value)) if isinstance(value, list) else str(value)
