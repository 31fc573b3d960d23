"""The draws of Dynare's Metropolis-Hastings chains, from a project's folder `metropolis`.

Chain `b` is the files `NAME_mh1_blckb.mat`, `NAME_mh2_blckb.mat` and so on. Each has the draws
`x2`, a row each in the order of `xparam1`, and their log posteriors `logpo2`.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.model.model import Model
from bayesid.readers.dynare_results import in_dynare_order, read_variables

#: A longer chain is thinned to this. Metropolis draws seldom hold as many effective ones.
_MOST_DRAWS = 1000
#: Fewer draws than this, after the burn-in, have no R-hat.
_FEWEST_DRAWS = 16
_FIX = "give the folder `metropolis` of a run of Dynare that finished."

#: For each chain, its files in order.
type ChainFiles = Sequence[Sequence[Path]]


def find_chains(folder: Path, model: Model) -> ChainFiles:
    """Those in the folder `metropolis`, given itself or either of the two above it. Maybe none."""
    name = Path(model.source).stem
    for place in (folder, folder / "metropolis", folder / name / "metropolis"):
        found = [
            (match[1], int(match[3]), int(match[2]), path)
            for path in place.glob("*_mh*_blck*.mat")
            if (match := re.fullmatch(r"(.*)_mh(\d+)_blck(\d+)\.mat", path.name))
        ]
        stems = {stem for stem, *_ in found}
        chains: dict[int, list[Path]] = {}
        for stem, chain, _, path in sorted(found):
            if stem == (name if name in stems else min(stems)):
                chains.setdefault(chain, []).append(path)
        if chains:
            return list(chains.values())
    return []


def read_chains(chains: ChainFiles, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The draws by chain, draw and estimated parameter, and Dynare's log posterior at each.

    The first half of each chain is dropped, as by default in Dynare. A single chain is cut in two,
    so that its halves can be compared.
    """
    tables = []
    for files in chains:
        table = np.vstack([_table(path, len(model.estimated)) for path in files])
        table = table[len(table) // 2 :]
        tables += np.array_split(table, 2) if len(chains) == 1 else [table.copy()]
    length = min(*map(len, tables), _MOST_DRAWS)
    if length < _FEWEST_DRAWS:
        raise InputError("these chains are too short.", _FIX, Location(str(chains[0][0].parent)))
    thinned = np.array([x[np.arange(length) * len(x) // length] for x in tables])
    order = in_dynare_order(model)
    return thinned[..., [order.index(name) for name in model.estimated]], thinned[..., -1]


def _table(path: Path, size: int) -> np.ndarray:
    saved, where = read_variables(path), Location(str(path))
    draws, totals = (np.asarray(saved.get(name, "")) for name in ("x2", "logpo2"))
    if {draws.dtype.kind, totals.dtype.kind} != {"f"} or draws.shape[:-1] != (totals.size,):
        raise InputError("this does not hold Dynare's draws `x2` and `logpo2`.", _FIX, where)
    if draws.shape[1] != size:
        raise InputError(
            f"these draws are of {draws.shape[1]} parameters, and {size} are estimated here.",
            "leave out --fix and --estimate, or sample again.",
            where,
        )
    if not np.isfinite(table := np.column_stack([draws, totals.ravel()])).all():
        raise InputError("some of these draws are not finite.", _FIX, where)
    return table[draws.any(axis=1)]  # a run that was stopped leaves rows of zeros
