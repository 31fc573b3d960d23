"""Writing results so that nothing is left half-written, and no one else's file is lost."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location

#: Lists the files in a folder that are ours, and so may be replaced.
MANIFEST = "bayesid-files.json"
#: What a folder of results may hold at its top, so that a clash is seen before a long run.
_USUAL_NAMES = ("diagnosis.json", "estimate.json", "posterior.nc", "report.html")


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends well."""
    with _staging(path.parent, path) as stage:
        yield stage / path.name
        os.replace(stage / path.name, path)


@contextmanager
def new_results(folder: Path) -> Iterator[Path]:
    """A folder to write to. Its files replace our earlier results when the block ends well."""
    earlier = check_results_folder(folder)
    with _staging(folder if folder.is_dir() else folder.parent, folder) as stage:
        yield stage
        names = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
        _refuse_foreign(folder, set(names) - earlier)
        write_json(stage / MANIFEST, {"format": 1, "files": names})
        if not folder.exists():
            stage.rename(folder)
            return
        # Until the last move, the list covers the old files and the new.
        with new_file(folder / MANIFEST) as listing:
            write_json(listing, {"format": 1, "files": sorted({*names, *earlier})})
        for name in earlier - set(names):
            (folder / name).unlink(missing_ok=True)
        for name in [*names, MANIFEST]:
            (folder / name).parent.mkdir(exist_ok=True)
            os.replace(stage / name, folder / name)


def check_results_folder(folder: Path) -> set[str]:
    """Refuse a place that results cannot go to. Returns the files of ours that it holds."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest} is not a folder that can be written to.", "give --out another folder."
        )
    try:
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"]
        ours = {name for name in listed if folder.resolve() in (folder / name).resolve().parents}
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if not ours:
        _refuse_foreign(folder, {name for name in _USUAL_NAMES if (folder / name).is_file()})
    return ours


def _refuse_foreign(folder: Path, names: set[str]) -> None:
    for name in sorted(names):
        if (folder / name).exists():
            raise InputError(
                f"{name} is already there, and bayesid did not write it.",
                "move it away, or give --out a new folder.",
                Location(str(folder)),
            )


@contextmanager
def _staging(parent: Path, target: Path) -> Iterator[Path]:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        holder = Path(tempfile.mkdtemp(prefix=".bayesid-", dir=parent))
        try:
            (holder / "stage").mkdir()  # unlike its holder, it has the user's usual permissions
            yield holder / "stage"
        finally:
            shutil.rmtree(holder, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"it cannot be written: {error.strerror or error}.",
            "give --out a place that can be written to, with room to spare.",
            Location(str(target)),
        ) from error
