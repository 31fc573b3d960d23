"""A diagnosis as a folder: its JSON, its posteriors as netCDF, and the checks' own files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.diagnosis.verdicts import ADVICE, FORMAT, Findings
from bayesid.errors import InputError, Location
from bayesid.support.files import is_inside, is_unfinished, write_json

INDEX = "diagnosis.json"
_AGAIN = "give the folder that `bayesid diagnose --out` wrote, or run that again."


def write_contents(folder: Path, diagnosis: Findings) -> None:
    write_json(folder / INDEX, diagnosis.to_dict())
    for finding in diagnosis.findings.values():
        for name, tree in finding.posteriors.items():
            (folder / "posteriors").mkdir(exist_ok=True)
            tree.to_netcdf(folder / _posterior_file(name), engine="h5netcdf")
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
    rows = content["parameters"]
    described = rows | content["functions"]
    return kind(
        content["model"],
        {name: row["value"] for name, row in rows.items()},
        {check: _finding(check, content, folder) for check in content["checks"]},
        content["skipped"],
        content["provenance"],
        {name: row["long_name"] for name, row in described.items() if "long_name" in row},
        {name: row["tex_name"] for name, row in described.items() if "tex_name" in row},
        {
            name: {key: row[key] for key in ("expression", "value")}
            for name, row in content["functions"].items()
        },
        {key: content.get(key, []) for key in ADVICE},
        cautions=content.get("cautions", ()),
        bugs=content.get("bugs", {}),
        unfinished=content.get("unfinished", ()),
    )


def _finding(check: str, content: Mapping[str, Any], folder: Path) -> Finding:
    details, attached = dict(content["checks"][check]), content["attachments"].get(check, {})
    scope, notes = details.pop("scope"), tuple(details.pop("notes"))
    entries = {
        name: row["checks"][check]
        for name, row in (content["parameters"] | content["functions"]).items()
        if check in row["checks"] and name not in details.get("functions", ())
    }
    posteriors = {}
    for name in attached.get("posteriors", ()):
        with xr.open_datatree(_within(folder, _posterior_file(name)), engine="h5netcdf") as tree:
            posteriors[name] = tree.load()
    files = {
        name: _within(folder, name).read_text(encoding="utf-8")
        for name in attached.get("files", ())
    }
    return Finding(check, scope, entries, details, notes, posteriors, files)


def _posterior_file(name: str) -> str:
    return f"posteriors/{name}.nc"


def _within(folder: Path, name: str) -> Path:
    if not is_inside(folder, name) or Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name} lies outside the folder")
    return folder / name
