"""Timing a function, and a whole command."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


def seconds_for(function: Callable[[], Any], budget: float = 1.0) -> float:
    """The best of five batches of calls, after a first call."""
    function()
    calls = max(1, int(budget / 5 / timeit.timeit(function, number=1)))
    return min(timeit.repeat(function, number=calls, repeat=5)) / calls


@dataclass(frozen=True)
class Run:
    seconds: float
    #: The peak of the command or of its largest child, such as Singular.
    megabytes: float
    content: Any

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s {self.megabytes:6.0f} MB"


def run_command(*words: Any, environment: Mapping[str, str] | None = None) -> Run:
    """`bayesid WORDS --json`, from the start of Python to its exit."""
    command = [sys.executable, "-m", "bayesid", *map(str, words), "--json"]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        env = {**os.environ, **(environment or {})}
        process = subprocess.Popen(command, stdout=out, stderr=log, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        out.seek(0), log.seek(0)
        if status:
            sys.exit(log.read())
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Run(seconds, usage.ru_maxrss / unit, json.load(out))
