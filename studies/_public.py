"""The public Smets-Wouters files: the folder Smets_Wouters_2007 of JohannesPfeifer/DSGE_mod."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesid import BayesidWarning, Model, load
from bayesid.readers.data import read_data

#: The bundled model's observables, and the public file's names for them.
SERIES = {
    "dy": "dy",
    "dc": "dc",
    "di": "dinve",
    "dw": "dw",
    "hours": "labobs",
    "inflation": "pinfobs",
    "interest": "robs",
}


def add_public_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--public", type=Path, metavar="FOLDER", help=__doc__)


def with_options(model: Model, **options: int) -> Model:
    return replace(model, estimation=replace(model.estimation, **options))


def public_model(folder: Path) -> Model:
    with warnings.catch_warnings(action="ignore", category=BayesidWarning):
        return load(folder / "Smets_Wouters_2007.mod").at("initial")


def public_data(folder: Path) -> pd.DataFrame:
    """1947Q3 to 2004Q4, under the bundled model's names."""
    model = public_model(folder)
    frame = pd.DataFrame(read_data(model).values, columns=model.observables)
    return pd.DataFrame({ours: frame[theirs] for ours, theirs in SERIES.items()})
