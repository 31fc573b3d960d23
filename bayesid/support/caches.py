"""Somewhere to keep compiled code, when neither the install nor the home folder can be written."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from bayesid.errors import BayesidWarning


def provide_caches() -> None:
    """Give Numba and PyTensor a temporary folder, only where they would otherwise fail.

    Both raise when they find no folder for their caches. This process then compiles afresh.
    """
    environment, home = os.environ, Path(os.path.expanduser("~"))
    for_numba = [
        environment.get("NUMBA_CACHE_DIR"),
        Path(__file__).parent / "__pycache__",
        environment.get("LOCALAPPDATA") or environment.get("XDG_CACHE_HOME") or home / ".cache",
    ]
    flags = environment.get("PYTENSOR_FLAGS", "")
    numba_has_one = any(_is_writable(Path(folder)) for folder in for_numba if folder)
    pytensor_has_one = (
        "compiledir" in flags
        or "PYTENSORRC" in environment
        or os.path.isfile(home / ".pytensorrc")
        or _is_writable(Path(environment.get("LOCALAPPDATA") or home / ".pytensor"))
    )
    if numba_has_one and pytensor_has_one:
        return
    fix = "Set NUMBA_CACHE_DIR and PYTENSOR_FLAGS=base_compiledir=... to a folder that can be."
    try:
        folder = tempfile.mkdtemp(prefix="bayesid-")
    except OSError:
        raise SystemExit(f"No folder for compiled code can be written. {fix}") from None
    owner = os.getpid()
    atexit.register(lambda: owner == os.getpid() and shutil.rmtree(folder, ignore_errors=True))
    if not pytensor_has_one:
        environment["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
    if not numba_has_one:
        environment["NUMBA_CACHE_DIR"] = folder
        if "numba" in sys.modules:
            sys.modules["numba"].core.config.reload_config()
        warnings.warn(
            "Code is compiled afresh on every run, since neither bayesid's folder nor the home "
            f"folder can be written. {fix}",
            BayesidWarning,
            stacklevel=2,
        )


def _is_writable(folder: Path) -> bool:
    """Whether it can be written, or made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK)
