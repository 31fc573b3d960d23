"""Writing results so that nothing is left half-written, and no one else's file is lost."""

import json
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location

#: Lists the files in a folder that are ours, and so may be replaced.
MANIFEST = "bayesid-files.json"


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


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends well."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder.", "give the name of a file.")
    with _staging(path.parent, path) as stage:
        yield stage / path.name
        os.replace(stage / path.name, path)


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
        with _uninterrupted():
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


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to terminate until the block has ended."""
    on_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if on_main and signal.getsignal(n)]
    caught: list[int] = []
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _refuse_foreign(folder: Path, names: set[str]) -> None:
    for name in sorted(names):
        if os.path.lexists(folder / name):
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
