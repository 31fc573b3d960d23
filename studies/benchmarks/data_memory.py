"""The memory that reading a large data file takes, as a multiple of the file's size.

Each file is read in a process of its own. The figure is the rise of that process's peak resident
memory, beside that for `pandas.read_csv`. The exit status is 1 above ten times. Linux and macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayesid
from bayesid.readers.data import read_data
from studies._comparing import is_quick

#: Megabytes, the ending, the observed series, the digits, and whether the rows are numbered.
FILES = [
    (20, ".csv", 3, 6, True),
    (100, ".csv", 3, 6, True),
    (5, ".csv", 1, 0, False),
    (20, ".m", 1, 6, False),
]


def write(path: Path, megabytes: float, count: int, digits: int, numbered: bool) -> None:
    values = np.abs(np.random.default_rng(0).normal(size=(1000, count)))
    rows = [",".join(f"{x:.{digits}f}" for x in row) + "\n" for row in values]
    names = [f"y{k}" for k in range(count)]
    with path.open("w") as file:
        file.write("y0 = [\n" if path.suffix == ".m" else "t," * numbered + ",".join(names) + "\n")
        period = 0
        while file.tell() < megabytes * 2**20:
            file.write("".join(f"{period + k}," * numbered + row for k, row in enumerate(rows)))
            period += len(rows)
        file.write("];\n" * (path.suffix == ".m"))


def peak() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(path: Path, count: int, by_pandas: bool) -> tuple[float, float]:
    """The rise in memory over the file's size, and the CPU seconds."""
    names = [f"y{k}" for k in range(count)]
    equations = " ".join(f"{y} = e{y};" for y in names)
    (model_file := path.with_suffix(".mod")).write_text(
        f"var {' '.join(names)}; varexo e{' e'.join(names)}; model; {equations} end;"
    )
    model = bayesid.load(model_file).observe(*names)
    before, start = peak(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        pd.read_csv(path) if by_pandas else read_data(model, path)
    return (peak() - before) / path.stat().st_size, time.process_time() - start


def in_own_process(*arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> int:
    quick, worst = is_quick(__doc__), 0.0
    run = measure if quick else in_own_process
    for megabytes, ending, count, digits, numbered in FILES[-2:] if quick else FILES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"data{ending}"
            write(path, 0.001 if quick else megabytes, count, digits, numbered)
            ratio, seconds = run(path, count, False)
            line = f"{megabytes} MB {ending}, {count} series of {digits} decimals: "
            line += f"{ratio:.1f} times its size, {seconds:.1f} s"
            if ending == ".csv":
                line += "; pandas {:.1f} times, {:.1f} s".format(*run(path, count, True))
        print(line, flush=True)
        worst = max(worst, ratio)
    return int(not quick and worst > 10)


if __name__ == "__main__":
    sys.exit(main())
