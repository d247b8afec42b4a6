"""JAX's persistent cache of compiled programs, for the command. It never holds a result.

The settings go into the environment, where JAX finds them on import, here and in any worker.
"""

import os
import warnings

from platformdirs import user_cache_path


def keep_compiled(wanted: bool) -> None:
    """Use JAX_COMPILATION_CACHE_DIR, or else the user's cache folder if it can be written."""
    if not wanted:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = user_cache_path("prefixsim", appauthor=False)
        try:
            # Whoever can write here can make the command run code.
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    # Nearly all our programs compile in under a second, which JAX would not think worth keeping.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    ignore_bad_entries()


def ignore_bad_entries() -> None:
    """JAX compiles anew what it cannot read, such as an entry that another process is writing."""
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
