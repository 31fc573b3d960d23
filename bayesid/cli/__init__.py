"""The command line. It imports the numerical libraries only once a command needs them."""

import _thread
import atexit
import errno
import gc
import os
import signal
import sys
import threading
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
    # The matrices are small, and on a busy machine BLAS's threads mostly wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C
    sys.unraisablehook = _repeat_a_lost_interrupt
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        app(prog_name="bayesid")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        cause = f"{error.filename or 'a file'} cannot be written: {error.strerror}."
        print(f"Error: {InputError(cause, 'make room on that disk.')}", file=sys.stderr)
        sys.exit(2)


def _repeat_a_lost_interrupt(failure: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that arrives inside a C library's callback or a finaliser."""
    if failure.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(failure)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    kind = "Warning" if issubclass(category, BayesidWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)
