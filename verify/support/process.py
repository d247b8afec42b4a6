"""What a command may know of its own process, and set in it."""

import atexit
import gc
import os


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_seldom() -> None:
    """Imports and tracing make millions of lasting objects, which collections only rescan.

    Only for a process that runs no user's code, whose finalisers might matter.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
