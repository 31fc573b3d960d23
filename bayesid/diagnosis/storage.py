"""A diagnosis as a folder: its JSON, its posteriors as netCDF, and the checks' own files."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.diagnosis.verdicts import ADVICE, FORMAT, PATHS, Conclusion, Findings
from bayesid.equivalence.store import Store, StoredPoint
from bayesid.errors import InputError, Location
from bayesid.numerics.budget import StoppedBy
from bayesid.support.files import is_inside, is_unfinished, write_json, write_netcdf

INDEX = "diagnosis.json"
#: The keys of a function's row that are worked out again from the findings.
_DERIVED = ("checks", "scope", "twin_found_by", "ridge_excluded_by")
_AGAIN = "give the folder that `bayesid diagnose --out` wrote, or run that again."


def write_contents(folder: Path, diagnosis: Findings) -> None:
    write_json(folder / INDEX, diagnosis.to_dict())
    if diagnosis.paths is not None:
        write_netcdf(folder / PATHS, diagnosis.paths)
    for finding in diagnosis.findings.values():
        for name, tree in finding.posteriors.items():
            (folder / "posteriors").mkdir(exist_ok=True)
            write_netcdf(folder / _posterior_file(name), tree)
        for name, text in finding.files.items():
            (folder / name).write_text(text, encoding="utf-8")


def read_contents[T: Findings](path: Path, kind: type[T]) -> T:
    index = path / INDEX if path.is_dir() else path
    where = Location(str(index))
    if is_unfinished(index.parent):
        raise InputError("writing this folder was cut short.", _AGAIN, where)
    try:
        content = json.loads(index.read_text(encoding="utf-8"))
        if content["format"] != FORMAT:
            raise InputError(
                f"it has format {content['format']!r}, and this bayesid reads format {FORMAT}.",
                "upgrade bayesid, or run the diagnosis again.",
                where,
            )
        diagnosis = _diagnosis(content, index.parent, kind)
        diagnosis.to_dict()  # so that a damaged verdict is refused here, and not when it is shown
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"it cannot be read: {error}.", _AGAIN, where) from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"this is not a saved diagnosis, or it is damaged ({error!r})."
        raise InputError(cause, _AGAIN, where) from None
    return diagnosis


def _diagnosis[T: Findings](content: Mapping[str, Any], folder: Path, kind: type[T]) -> T:
    rows, checks = content["parameters"], content["checks"]
    described, stopped = rows | content["functions"], checks.keys() & content["skipped"].keys()
    if "equivalent_set" not in content:
        content = _from_an_earlier_release(content)
    return kind(
        content["model"],
        {name: row["value"] for name, row in rows.items()},
        {check: _finding(check, content, folder) for check in checks if check not in stopped},
        content["skipped"],
        content["provenance"],
        {name: row["long_name"] for name, row in described.items() if "long_name" in row},
        {name: row["tex_name"] for name, row in described.items() if "tex_name" in row},
        {name: _function(row) for name, row in content["functions"].items()},
        {key: content.get(key, []) for key in ADVICE},
        cautions=content.get("cautions", ()),
        bugs=content.get("bugs", {}),
        unfinished=content.get("unfinished", ()),
        stopped={c: StoppedBy(checks[c]["stopped_by"]) for c in checks if c in stopped},
        witness=content.get("witness"),
        store=Store.from_json(content["equivalent_set"]),
        generic_point=content.get("generic_point"),
        generic_store=Store.from_json(content.get("generic_equivalent_set", ())),
        conclusions=content.get("conclusions", {}),
        paths=_tree(folder, PATHS) if content["attachments"].get("conclusions") else None,
        identified_sets={
            name: _identified_set(row)
            for name, row in described.items()
            if row.get("identified_set")
        },
    )


def _function(row: Mapping[str, Any]) -> dict[str, Any]:
    """A function that checks gave verdicts on keeps none of its own, so that a resumed run can."""
    if "compared_at" in row:  # a conclusion of the solved model, whose verdict is its own
        return {key: x for key, x in row.items() if key != "checks"}
    is_judged = any("verdict" in entry for entry in row["checks"].values())
    derived = (*_DERIVED, *(Conclusion._fields if is_judged else ()))
    return {key: x for key, x in row.items() if key.removeprefix("generic_") not in derived}


def _identified_set(row: Mapping[str, Any]) -> tuple[float, float, bool]:
    (low, high), complete = row["identified_set"], row["identified_set_complete"]
    return -math.inf if low is None else low, math.inf if high is None else high, complete


def _from_an_earlier_release(content: Mapping[str, Any]) -> dict[str, Any]:
    """Its checks list the points that they verified, and generic verdicts repeat the point's."""
    own, points = {name: row["value"] for name, row in content["parameters"].items()}, []
    for check, details in content["checks"].items():
        for values in (*details.get("equivalent_points", ()), *details.get("distant_points", ())):
            moved = [name for name, x in own.items() if values[name] != x]
            points.append(StoredPoint(check, values, moved))
        for name, row in (content["parameters"] | content["functions"]).items():
            entry = details.get("functions", {}).get(name) or row["checks"].get(check, {})
            if "generic_verdict" in row and not content["special_point"]:
                keys = entry.keys() & {"verdict", "evidence", "reason", "doubt"}
                entry |= {f"generic_{key}": entry[key] for key in sorted(keys)} | entry
    return {**content, "equivalent_set": Store(tuple(points)).to_json()}


def _finding(check: str, content: Mapping[str, Any], folder: Path) -> Finding:
    details, attached = dict(content["checks"][check]), content["attachments"].get(check, {})
    scope, notes = details.pop("scope"), tuple(details.pop("notes"))
    stop = StoppedBy(by) if (by := details.pop("stopped_by", None)) else None
    entries = {
        name: row["checks"][check]
        for name, row in (content["parameters"] | content["functions"]).items()
        if check in row["checks"] and name not in details.get("functions", ())
    }
    posteriors = {x: _tree(folder, _posterior_file(x)) for x in attached.get("posteriors", ())}
    files = {
        name: _within(folder, name).read_text(encoding="utf-8")
        for name in attached.get("files", ())
    }
    points = content["equivalent_set"]
    equivalents = tuple(StoredPoint(**point) for point in points if point["found_by"] == check)
    return Finding(check, scope, entries, details, notes, posteriors, files, stop, equivalents)


def _tree(folder: Path, name: str) -> xr.DataTree:
    with xr.open_datatree(_within(folder, name), engine="h5netcdf") as tree:
        return tree.load()


def _posterior_file(name: str) -> str:
    return f"posteriors/{name}.nc"


def _within(folder: Path, name: str) -> Path:
    if not is_inside(folder, name) or Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name} lies outside the folder")
    return folder / name
