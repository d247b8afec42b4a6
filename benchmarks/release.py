"""The released source, unpacked from git, so that a benchmark can run it beside this checkout."""

import atexit
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path

COMMIT = "9d5e7c1"
CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def release() -> Path:
    """A temporary folder that holds the release's packages."""
    folder = Path(tempfile.mkdtemp(prefix="prefixsim-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def cold(source: Path, *arguments: str) -> tuple[float, subprocess.CompletedProcess[str]]:
    """The seconds that `python ARGUMENTS` takes on the packages in `source`, and its output.

    The process is new and has no compilation cache. Bytecode is compiled first, as pip would.
    """
    _compile(source)
    env = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    command = [sys.executable, "-P", *arguments]
    started = time.perf_counter()
    done = subprocess.run(
        command, env=env | {"PYTHONPATH": str(source)}, capture_output=True, text=True
    )
    return time.perf_counter() - started, done


@cache
def _compile(source: Path) -> None:
    packages = [str(source / name) for name in ("prefixsim_jax", "verify")]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
