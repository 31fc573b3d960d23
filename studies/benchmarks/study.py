"""Time a study on two single-core workers against one, and measure its memory as it grows.

Each run is the whole command, from the start of Python to the saved pictures. It needs two idle
cores.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

import psutil

STUDY = 'models = ["an_schorfheide"]\nprior_points = {cells}\n{settings}\n'
TIMED = 'checks = ["learning_rate", "iskrev"]\nsizes = [100, 1000]'
LIGHT = 'checks = ["iskrev"]'


def run(cells: int, workers: int, settings: str) -> tuple[float, float, float]:
    """Seconds, and the peak megabytes of the study's own process and of its largest worker."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "study.toml").write_text(
            STUDY.format(cells=cells, settings=settings)
        )
        command = [sys.executable, "-m", "bayesid", "study", file, "--workers", str(workers)]
        start, own, worker = time.perf_counter(), 0, 0
        with (Path(folder) / "log").open("w+") as log:
            process = psutil.Popen(command, stdout=log, stderr=log)
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    own = max(own, process.memory_info().rss)
                    worker = max([worker, *(p.memory_info().rss for p in process.children())])
                time.sleep(0.2)
            seconds = time.perf_counter() - start
            log.seek(0)
            if "of which 0 failed" not in (output := log.read()):
                sys.exit(output)
    return seconds, own / 2**20, worker / 2**20


def speed(cells: int) -> None:
    run(1, 1, TIMED)  # fills the compilers' caches
    (one, _, _), (two, _, _) = run(cells, 1, TIMED), run(cells, 2, TIMED)
    print(f"{cells} cells: {one:.1f} s on one worker, {two:.1f} s on two, ratio {one / two:.2f}")


def memory(counts: list[int], workers: int) -> None:
    for cells in counts:
        seconds, own, worker = run(cells, workers, LIGHT)
        print(f"{cells:>6} cells: study {own:.0f} MB, worker {worker:.0f} MB, {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--cells", type=int, default=40, help="for the speed")
    parser.add_argument("--quick", action="store_true", help="one small run, and no ratio")
    options = parser.parse_args()
    if options.quick:
        memory([2], 1)
    if not options.quick and options.only != "memory":
        speed(options.cells)
    if not options.quick and options.only != "speed":
        memory([40, 1000], 2)
