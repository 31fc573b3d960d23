"""The one clock. Only a user's time limit, Singular's backstop and displayed times read it."""

import time


def now() -> float:
    """Seconds since a fixed moment. Tests replace this function to stand in for other machines."""
    return time.monotonic()
