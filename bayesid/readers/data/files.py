"""Finding a data file, and telling its format."""

from collections.abc import Sequence
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model.model import Estimation
from bayesid.readers.data.delimited import read_delimited
from bayesid.readers.data.frames import is_frame_file, read_frame_file
from bayesid.readers.data.grid import Grid, read_grid
from bayesid.readers.data.matlab import read_script, read_variables
from bayesid.readers.data.table import Table, warn
from bayesid.readers.mat_files import is_saved, saved_variables
from bayesid.readers.matlab.session import Session
from bayesid.readers.workbooks import cut, find_sheet, is_workbook, read_sheets
from bayesid.support.text import DATA_MEGABYTES, decode, is_file, read_bytes

#: Dynare's endings, and then ours.
_ENDINGS = ((".m", ".mat", ".csv", ".xls", ".xlsx"), (".tsv", ".txt", ".dta", ".parquet"))
_FORMATS = (
    "The formats are CSV and other delimited text, Excel (.xlsx, .xls), MATLAB and Octave "
    "(.mat, .m), Stata (.dta) and Parquet."
)


def find_file(path: Path) -> Path:
    """The file that a path means. As in Dynare, the ending may be left out."""
    if is_file(path) or path.suffix.lower() in sum(_ENDINGS, ()):
        return path
    for endings in _ENDINGS:
        found = [file for ending in endings if is_file(file := Path(f"{path}{ending}"))]
        if len(found) > 1:
            raise InputError(
                f"{path} could be {' or '.join(file.name for file in found)}.", "add the ending."
            )
        if found:
            return found[0]
    return path


def read_file(path: Path, names: Sequence[str], options: Estimation, folder: Path) -> Table:
    """Read a file in the format that its content shows, since many a `.xls` file is text."""
    content, file, ending = read_bytes(path, DATA_MEGABYTES), str(path), path.suffix.lower()
    try:
        if is_workbook(content):
            return _read_workbook(content, file, names, options)
        if ending == ".mat" or is_saved(content):
            return read_variables(saved_variables(content, file), names, Location(file))
        if is_frame_file(content, file):
            return read_frame_file(content, file, names)
        text = decode(content, file)
        del content
        if ending == ".m":
            return read_script(text, path, names, options.session or Session((folder,)))
        return read_delimited(text, file, names)
    except InputError as error:
        if ending in sum(_ENDINGS, ()) and "not a text file" not in error.cause:
            raise
        raise InputError(error.cause, f"{error.fix} {_FORMATS}", error.where) from None


def _read_workbook(content: bytes, file: str, names: Sequence[str], options: Estimation) -> Table:
    """Without `xls_sheet`, the first sheet that holds the names is read."""
    sheets, sheet, span = read_sheets(content, file), options.sheet, options.cell_range

    def grid(title: str) -> Grid:
        rows, top = cut(sheets[title], span, place := f"{file}, sheet {title}")
        place += f", range {span}" if span else ""
        return Grid(rows, lambda row: Location(place, top + row + 1))

    titles = list(sheets) if sheet is None else [find_sheet(sheet, list(sheets), file)]
    if not titles:
        raise InputError("this workbook has no sheet of cells.", "add one.", Location(file))
    counts = [grid(title).header(names)[0] for title in titles]
    best = titles[counts.index(max(counts))]
    if counts.count(len(names)) > 1:
        warn(
            Location(file),
            f"several sheets hold the observables, and the first, {best}, is read. "
            "Choose another with xls_sheet.",
        )
    return read_grid(grid(best), names)
