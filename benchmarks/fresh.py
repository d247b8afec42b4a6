"""Running Python in a new process, so that a time includes importing and compiling."""

import os
import subprocess
import sys
import tempfile
import time


def fresh(*arguments: object, cache: str | None = None) -> tuple[float, str]:
    """The wall seconds and the output of `python ARGUMENTS`, by default with an empty cache."""
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache or empty}
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], env=env, capture_output=True, text=True
        )
        seconds = time.perf_counter() - started
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return seconds, done.stdout
