"""Finding a data file, and telling its format."""

from collections.abc import Sequence
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.mat_files import is_saved, saved_variables
from bayesid.model.model import Estimation
from bayesid.readers.data.delimited import read_delimited
from bayesid.readers.data.mat_files import read_variables
from bayesid.readers.data.scripts import read_script
from bayesid.readers.data.spreadsheets import read_workbook
from bayesid.readers.data.table import Table
from bayesid.text import decode, is_file, read_bytes

MEGABYTES = 256
_ENDINGS = (".m", ".mat", ".csv", ".xls", ".xlsx")


def find_file(path: Path) -> Path:
    """As in Dynare, the ending may be left out."""
    if is_file(path) or path.suffix.lower() in _ENDINGS:
        return path
    found = [file for ending in _ENDINGS if is_file(file := Path(f"{path}{ending}"))]
    if len(found) > 1:
        raise InputError(
            f"{path} could be {' or '.join(file.name for file in found)}.", "add the ending."
        )
    return found[0] if found else path


def read_file(path: Path, names: Sequence[str], options: Estimation) -> Table:
    """The content decides, since many a `.xls` file is text."""
    content = read_bytes(path, MEGABYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, str(path), names, options.sheet, options.cell_range)
    if path.suffix.lower() == ".mat" or is_saved(content):
        return read_variables(saved_variables(content, str(path)), names, Location(str(path)))
    text = decode(content, str(path))
    if path.suffix.lower() == ".m":
        return read_script(text, path, names)
    return read_delimited(text, str(path), names)
