"""What a command may know of its own process, and set in it."""

import atexit
import gc
import os
import signal
import threading
from contextlib import ExitStack


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_seldom() -> None:
    """Imports and tracing make millions of lasting objects, which collections only rescan.

    Only for a process that runs no user's code, whose finalisers might matter.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def interrupt_on_termination(stack: ExitStack) -> None:
    """A job that is cancelled still ends its sampler's processes, and reports what it has."""
    if threading.current_thread() is threading.main_thread():
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
