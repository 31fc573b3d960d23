"""Timing a function, and a whole command."""

import argparse
import compileall
import json
import math
import os
import signal
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

THIS_CHECKOUT = Path(__file__).parents[1]
#: The seconds that an interrupted command gets to print what it has.
_GRACE = 20


def seconds_for(function: Callable[[], Any], budget: float = 1.0) -> float:
    """The best of five batches of calls, after a first call."""
    function()
    calls = max(1, int(budget / 5 / timeit.timeit(function, number=1)))
    return min(timeit.repeat(function, number=calls, repeat=5)) / calls


@dataclass(frozen=True)
class Run:
    #: By the clock, from the start of Python to its exit, and to its first table if it showed one.
    seconds: float
    first_table: float | None
    cpu_seconds: float
    #: The peak of the command and all its children together, with what they share counted once.
    megabytes: float
    #: Its JSON, if it printed any.
    content: Any
    errors: str
    was_stopped: bool

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s {self.megabytes:6.0f} MB"


def add_earlier_argument(parser: argparse.ArgumentParser, name: str = "earlier") -> None:
    optional = {} if name.startswith("-") else {"nargs": "?"}
    parser.add_argument(name, type=Path, help="a checkout that has been run once", **optional)


def run_command(
    *words: Any,
    environment: Mapping[str, str] | None = None,
    checkout: Path = THIS_CHECKOUT,
    limit: float = math.inf,
    may_fail: bool = False,
) -> Run:
    """`bayesid WORDS --json`, which is interrupted after `limit` seconds."""
    compileall.compile_dir(checkout / "bayesid", quiet=1)  # as installing it would
    command = [sys.executable, "-P", "-m", "bayesid", *map(str, words), "--json"]
    env = {**os.environ, "PYTHONPATH": str(checkout.resolve()), **(environment or {})}
    with tempfile.TemporaryFile("w+") as out, tempfile.NamedTemporaryFile("w+") as log:
        start, before = time.perf_counter(), os.times()
        first_table, peak, was_stopped, looked = None, 0, False, 0.0
        with psutil.Popen(command, stdout=out, stderr=log, env=env) as process:
            while process.poll() is None:
                time.sleep(0.02)
                seconds = time.perf_counter() - start
                if first_table is None and "So far" in Path(log.name).read_text():
                    first_table = seconds
                if seconds > looked + 0.5:
                    peak, looked = max(peak, _bytes_held(process)), seconds
                if seconds > limit + _GRACE:
                    process.kill()
                elif seconds > limit and not was_stopped:
                    process.send_signal(signal.SIGTERM)
                    was_stopped = True
        seconds, after = time.perf_counter() - start, os.times()
        out.seek(0)
        printed, errors = out.read(), Path(log.name).read_text()
    if process.returncode and not may_fail:
        sys.exit(errors)
    content = json.loads(printed) if printed.rstrip().endswith("}") else None
    cpu_seconds = sum(after[2:4]) - sum(before[2:4])
    return Run(seconds, first_table, cpu_seconds, peak / 2**20, content, errors, was_stopped)


def _bytes_held(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.Error):
                held = member.memory_full_info()
                total += getattr(held, "pss", held.rss)
    return total
