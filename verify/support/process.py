"""Settings for a process that runs no user's code, whose finalisers might matter."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports and tracing make millions of lasting objects, which collections only rescan."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
