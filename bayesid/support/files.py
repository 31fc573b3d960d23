"""Writing results so that nothing is left half-written, and no one else's file is lost."""

import filecmp
import itertools
import json
import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.support.processes import uninterrupted

#: Lists the files in a folder that are ours, and so may be replaced.
MANIFEST = "bayesid-files.json"
#: Starts the name of a folder that is being written in.
_TEMPORARY = ".bayesid-"
#: Where folders cannot be locked, one is taken to be abandoned after so many seconds.
_ABANDONED = 3600


def plain(value: Any) -> Any:
    """The same data in the types that strict JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # NumPy is not imported, so that the command starts at once
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str) else value


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_netcdf(path: Path, content: Any) -> None:
    """Write an xarray dataset or tree. HDF5 crashes on a full disk, so it writes to memory."""
    # With a default Dask client, xarray would ask its scheduler for a lock on that memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        path.write_bytes(content.to_netcdf(engine="h5netcdf"))


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends well."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder.", "give the name of a file.")
    with _staging(path.parent, path) as stage:
        yield stage / path.name
        os.replace(stage / path.name, path)


def set_aside(path: Path, replacement: Path) -> Path | None:
    """Keep a copy of a file that `replacement` would change, as `NAME.before-1.csv` and so on."""
    if not path.is_file() or filecmp.cmp(path, replacement, shallow=False):
        return None
    for number in itertools.count(1):
        kept = path.with_name(f"{path.stem}.before-{number}{path.suffix}")
        if kept.is_file() and not kept.is_symlink() and filecmp.cmp(path, kept, shallow=False):
            break
        if os.path.lexists(kept):
            continue
        copy = replacement.with_name(kept.name)  # so that no half of a copy bears the name
        shutil.copy2(path, copy)
        with suppress(FileExistsError), uninterrupted():
            kept.touch(exist_ok=False)
            os.replace(copy, kept)
            break
    return kept


def clear_abandoned(folder: Path) -> None:
    """Remove the temporary folders that a killed run left here, but none that is in use."""
    for holder in folder.glob(f"{_TEMPORARY}*"):
        with suppress(OSError):
            if holder.is_symlink() or {*os.listdir(holder)} - {"stage"}:
                continue
            with _locked(holder, wait=False) as is_locked:
                if is_locked or time.time() - holder.stat().st_mtime > _ABANDONED:
                    shutil.rmtree(holder)


@contextmanager
def new_results(folder: Path, kind: str = "results") -> Iterator[Path]:
    """A folder to write to. When the block ends well, its files replace our earlier `kind`."""
    check_results_folder(folder)
    with _staging(folder if folder.is_dir() else folder.parent, folder) as stage:
        yield stage
        written = (p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
        new, earlier = dict.fromkeys(sorted(written), kind), _ours(folder)
        _refuse_foreign(folder, set(new) - set(earlier))
        stale = {name for name in earlier if earlier[name] == kind and name not in new}
        kept = {name: earlier[name] for name in earlier if name not in stale}
        write_json(stage / MANIFEST, {"format": 1, "files": kept | new})
        if not folder.exists():
            stage.rename(folder)
            return
        with uninterrupted():
            # If the machine stops between the moves, the list says so, and covers every file.
            with new_file(folder / MANIFEST) as listing:
                write_json(listing, {"format": 1, "files": earlier | new, "unfinished": True})
            for name in stale:
                (folder / name).unlink(missing_ok=True)
            for name in [*new, MANIFEST]:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(stage / name, folder / name)


def check_results_folder(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse a place that results, with files of these names, cannot go to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest} is not a folder that can be written to.", "give --out another folder."
        )
    _refuse_foreign(folder, set(names) - set(_ours(folder)))


def is_unfinished(folder: Path) -> bool:
    """Whether the folder may hold a mixture of two runs' files."""
    return bool(_manifest(folder).get("unfinished"))


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        content = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) and isinstance(content.get("files"), dict) else {}


def _ours(folder: Path) -> dict[str, str]:
    """Each file that we wrote in the folder, and the kind of result that it belongs to."""
    listed = _manifest(folder).get("files", {})
    return {name: kind for name, kind in listed.items() if is_inside(folder, name)}


def is_inside(folder: Path, name: str) -> bool:
    """A name that was read from a file must not lead out of its folder."""
    return "\0" not in name and folder.resolve() in (folder / name).resolve().parents


def _refuse_foreign(folder: Path, names: set[str]) -> None:
    for name in sorted(names):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{name} is already there, and bayesid did not write it.",
                "move it away, or give --out a new folder.",
                Location(str(folder)),
            )


@contextmanager
def _locked(folder: Path, wait: bool) -> Iterator[bool]:
    """Hold a lock that ends with the process. False where the system has none.

    Raises `BlockingIOError` if another holds it, unless told to `wait`.
    """
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            is_locked = True
        except BlockingIOError:
            raise
        except OSError:
            is_locked = False
        yield is_locked
    finally:
        os.close(descriptor)


@contextmanager
def _staging(parent: Path, target: Path) -> Iterator[Path]:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            while True:
                holder = Path(tempfile.mkdtemp(prefix=_TEMPORARY, dir=parent))
                stack.callback(shutil.rmtree, holder, ignore_errors=True)
                with suppress(FileNotFoundError):  # another run cleared it before it was locked
                    stack.enter_context(_locked(holder, wait=True))
                    (holder / "stage").mkdir()  # unlike its holder, with the usual permissions
                    break
            yield holder / "stage"
    except OSError as error:
        raise InputError(
            f"it cannot be written: {error.strerror or error}.",
            "give --out a place that can be written to, with room to spare.",
            Location(str(target)),
        ) from error
