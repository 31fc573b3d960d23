"""A model's observables, picked out of a table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesid.errors import InputError, Location
from bayesid.model.model import Model


@dataclass(frozen=True, eq=False)
class Observations:
    """The sample that the likelihood sees, not demeaned."""

    #: A row a period, a column for each of `model.observables`, and NaN where one is missing.
    values: np.ndarray
    index: pd.Index
    source: str


def read_data(model: Model, source: Any = None) -> Observations:
    """Read a model's observables from a file, a DataFrame or an xarray object."""
    options = model.estimation
    source = options.datafile if source is None else source
    if source is None:
        raise InputError("there are no data.", "pass --data FILE.", model.locate())
    name = str(source) if isinstance(source, str | Path) else "the data"
    table = pd.read_csv(source) if isinstance(source, str | Path) else source
    for y in model.observables:
        if y not in table:
            raise InputError(f"no column is named {y}.", "add or rename one.", Location(name))
    table = table.iloc[options.first_obs - 1 :].iloc[: options.nobs]
    values = table[list(model.observables)].to_numpy(float)
    return Observations(np.log(values) if options.take_logs else values, table.index, name)
