"""MATLAB's and Octave's saved variables."""

import io
import re
from collections.abc import Sequence

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.data.table import Table, find_columns, matches, stack_vectors

_HDF5 = b"\x89HDF"


def read_mat(content: bytes, file: str, names: Sequence[str]) -> Table:
    """Each observable is a vector of its name, or a field of the one structure that has them."""
    variables, where = saved_variables(content, file), Location(file)
    if not all(matches(list(variables), names)):
        structures = [
            {field: np.asarray(value[field].item()) for field in value.dtype.names}
            for value in variables.values()
            if value.size == 1 and value.dtype.names and all(matches(value.dtype.names, names))
        ]
        variables = structures[0] if len(structures) == 1 else variables
    arrays = list(variables.values())
    columns = find_columns(list(variables), names, where, "variable")
    return stack_vectors([arrays[i] for i in columns], names, where)


def saved_variables(content: bytes, file: str) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    try:
        if content.startswith(b"# Created by Octave"):
            return _octave_text(content.decode("latin-1"))
        if _HDF5 in (content[:4], content[512:516]):
            return _version_73(content)
        saved = loadmat(io.BytesIO(content))
    except Exception as error:  # the libraries raise whatever a damaged file leads them to
        raise InputError(
            f"this is not a readable .mat file ({error}).",
            "save it again with `save -v7`, or as CSV.",
            Location(file),
        ) from None
    return {name: np.asarray(value) for name, value in saved.items() if name[:2] != "__"}


def _version_73(content: bytes) -> dict[str, np.ndarray]:
    import h5py

    def array(item: h5py.HLObject) -> np.ndarray:
        plain = isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
        return np.asarray(item[()]).T if plain and item.size < 1e8 else np.array(None)

    with h5py.File(io.BytesIO(content)) as saved:
        return {name: array(item) for name, item in saved.items() if name[0] != "#"}


def _octave_text(text: str) -> dict[str, np.ndarray]:
    variables = {}
    for name, kind, body in re.findall(r"(?s)# name: (\w+)\s+# type: (\w+)(.*?)(?=# name|$)", text):
        if kind in ("struct", "cell") or body.lstrip().startswith("struct"):
            raise ValueError(f"{name} is a structure or a cell array in Octave's text format")
        numbers = io.StringIO(re.sub(r"\bNA\b", "NaN", body))
        plain = kind in ("matrix", "scalar") and "ndims" not in body
        variables[name] = np.loadtxt(numbers, ndmin=2) if plain else np.array(None)
    return variables
