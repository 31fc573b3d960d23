"""The finished cells on disk: a JSON file each, named after the cell and all that it rests on."""

import json
from collections.abc import Iterable
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.study.cells import GridCell, Outcome, digest
from bayesid.support.files import clear_abandoned, new_file, write_json

FORMAT = 1


class CellStore:
    def __init__(self, results: Path) -> None:
        self.folder = results / "cells"

    def read(self, cell: GridCell) -> Outcome | None:
        """None unless the cell was stored whole, under this very model and these settings."""
        content = _content(self._path(cell))
        return content if content and content["inputs"] == cell.inputs else None

    def is_done(self, cell: GridCell) -> bool:
        """A cell that failed or met a bug is not: its cause may have passed."""
        diagnosis = (self.read(cell) or {}).get("diagnosis")
        return diagnosis is not None and not diagnosis.get("bugs")

    def write(self, cell: GridCell, outcome: Outcome) -> None:
        content = {"format": FORMAT, "labels": cell.labels, "inputs": cell.inputs, **outcome}
        try:
            with new_file(self._path(cell)) as path:
                write_json(path, content)
        except InputError as error:
            raise InputError(
                error.cause,
                "make room, and run the same command again: the finished cells are kept.",
                Location(str(self.folder)),
            ) from None

    def clear_abandoned(self) -> None:
        """Remove the temporary folders of a run that was killed while it wrote."""
        for folder in (self.folder.parent, self.folder, *self.folder.glob("??")):
            clear_abandoned(folder)

    def changes(self, cells: Iterable[GridCell]) -> tuple[int, list[str]]:
        """How many of these cells are stored only under other inputs, and which inputs differ."""
        count, changed = 0, dict[str, None]()
        for cell in cells:
            own = self._path(cell)
            others = [path for path in own.parent.glob(f"{own.stem[:16]}-*.json") if path != own]
            stored = [content["inputs"] for content in map(_content, others) if content]
            if stored and not own.exists():
                now = cell.inputs
                differences = [[key for key in now if old.get(key) != now[key]] for old in stored]
                fewest = min(differences, key=len)
                count, changed = count + 1, changed | dict.fromkeys(fewest)
        return count, list(changed)

    def _path(self, cell: GridCell) -> Path:
        name = digest(cell.labels)
        return self.folder / name[:2] / f"{name}-{digest(cell.inputs)}.json"


def _content(path: Path) -> Outcome | None:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        whole = isinstance(content["inputs"], dict) and {"diagnosis", "error"} & content.keys()
        return content if whole and content["format"] == FORMAT else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
