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
