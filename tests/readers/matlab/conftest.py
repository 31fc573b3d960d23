import re

import numpy as np
import pytest

from bayesid import load
from bayesid.readers.matlab.folder import Folder, parsed
from bayesid.readers.matlab.interpreter import Interpreter


@pytest.fixture
def write(tmp_path):
    def write(**files):
        for name, text in files.items():
            (tmp_path / f"{name}.m").write_text(text)

    return write


@pytest.fixture
def run(tmp_path, write):
    """Runs a script, with the named `.m` files beside it."""

    def run(code, tracer=None, **files):
        write(**files)
        interpreter = Interpreter(Folder(tmp_path), tracer)
        interpreter.run_script(parsed(code, "script.m"))
        return interpreter

    return run


@pytest.fixture
def project(tmp_path, write):
    """Loads `m.mod`, with the named `.m` files beside it."""

    def project(text, values=None, **files):
        write(**files)
        (tmp_path / "m.mod").write_text(text)
        return load(tmp_path / "m.mod", values=values)

    return project


@pytest.fixture
def mutated():
    """Drops, replaces or adds a few tokens. New ones come from `others`, or are odd."""
    rng = np.random.default_rng(0)

    def mutated(code, others):
        tokens = re.findall(r"\w+|\s+|.", code)
        strays = [*re.findall(r"\w+|\S", others), "1e999", "1e7", "\n", "é", "{}", "[]"]
        for place in rng.integers(len(tokens), size=rng.integers(1, 4)):
            stray = strays[rng.integers(len(strays))]
            tokens[place] = ("", stray, tokens[place] + stray)[rng.integers(3)]
        return "".join(tokens)

    return mutated
