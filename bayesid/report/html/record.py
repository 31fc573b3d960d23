"""The report's last part: the sampler's health, the checks' notes, and how to run it again."""

from collections.abc import Mapping
from typing import Any

from bayesid.diagnosis.verdicts import Findings
from bayesid.files import plain
from bayesid.report.cells import finite
from bayesid.report.html.markup import Content, table, tag
from bayesid.report.sentences import footnotes, listed

_HEALTH = {
    "draws": ("draws", ","),
    "r_hat": ("largest R-hat", ".3f"),
    "ess_bulk": ("least ESS", ",.0f"),
    "ess_variance": ("least ESS of a variance", ",.0f"),
    "divergent_share": ("divergent", ".1%"),
}


def sampler_health(diagnosis: Findings) -> Content:
    samples = {}
    for check, finding in diagnosis.findings.items():
        for rung in finding.details.get("rungs", ()):
            samples[f"{check}, T = {rung['size']:,}"] = rung
        if "r_hat" in finding.details:
            periods = finding.details.get("periods")
            samples[f"{check}, T = {periods:,}" if periods else check] = finding.details
    rows = [[title, _gates(sample), *_figures(sample)] for title, sample in samples.items()]
    headings = ["posterior", "gates", *(heading for heading, _ in _HEALTH.values())]
    return table(headings, rows) if rows else ""


def notes(diagnosis: Findings) -> Content:
    rows = [[checks, " ".join(said)] for checks, said in footnotes(diagnosis)]
    return table([], rows, "pairs") if rows else ""


def how_to_repeat(diagnosis: Findings) -> Content:
    record = plain(diagnosis.provenance)
    options, data = dict(record.get("options", {})), record.get("data")
    held = {p: x for p, x in record.get("point", {}).items() if p not in diagnosis.values}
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
    rows = [[key, tag("code", str(text))] for key, text in texts.items() if text not in (None, "")]
    return table([], rows, "pairs") if rows else ""


def _gates(sample: Mapping[str, Any]) -> Content:
    return "passed" if sample.get("gates_passed") else tag("span", "FAILED", class_="no")


def _figures(sample: Mapping[str, Any]) -> list[str]:
    figures = ((finite(sample.get(key)), form) for key, (_, form) in _HEALTH.items())
    return ["" if figure is None else format(figure, form) for figure, form in figures]


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return listed(f"{key} = {item}" for key, item in value.items())
    return listed(map(str, value)) if isinstance(value, list) else str(value)
