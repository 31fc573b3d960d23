"""Asking gEconpy, the peer that a PyMC user would pick, in its own environment."""

import argparse
import json
import os
import subprocess
from pathlib import Path
from typing import Any

from bayesid import Model
from bayesid.readers.data import read_data


def add_geconpy_option(parser: argparse.ArgumentParser) -> None:
    text = "the Python of an environment made by `pip install gEconpy nutpie`"
    parser.add_argument("--geconpy", type=Path, metavar="PYTHON", help=text)


def ask_geconpy(python: Path, task: str, model: Model, **options: Any) -> Any:
    """`model` is `an_schorfheide_us`, whose equations the other side has in gEconpy's language."""
    request = {
        "task": task,
        "point": {name: model.point[name] for name in model.estimated},
        "priors": {name: (x.family, x.a, x.b) for name, x in model.priors.items()},
        "data": read_data(model).values.tolist(),
        **options,
    }
    run = subprocess.run(
        [python, Path(__file__).with_name("_geconpy_side.py")],
        input=json.dumps(request),
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    if run.returncode:
        raise SystemExit(f"gEconpy failed:\n{run.stderr[-3000:]}")
    return json.loads(run.stdout.splitlines()[-1])
