"""The command line. It imports the numerical libraries only once a command needs them."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Any

from bayesid.cli.commands import app
from bayesid.errors import BayesidWarning, InputError

#: The libraries make a million lasting objects, which Python's default would scan over and over.
_OBJECTS_A_COLLECTION = 100_000


def main() -> None:
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)  # and again as it exits
    warnings.showwarning = _show_warning
    os.environ["MPLBACKEND"] = "agg"  # pictures go to files, so no window system is needed
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        app(prog_name="bayesid")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "Warning" if issubclass(category, BayesidWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)
