"""Running `prefixsim verify` on a copy of the project."""

import json
import multiprocessing
import os
import sys
from pathlib import Path

SECONDS = 1800


def _verify(copy, ids):
    """The command itself, in a process of its own that has imported nothing of the project."""
    sys.path.insert(0, str(copy))
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(copy / "compiled"))
    import jax

    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    import prefixsim_jax
    from verify.cli import app

    assert Path(prefixsim_jax.__file__).is_relative_to(copy)
    with open(os.devnull, "w") as sys.stdout:
        app(["verify", *ids, "--json", str(copy / "report.json")])


def failures(copy, ids):
    """The claims that made the command fail, each with its verdict. None if it gave no report."""
    (report := copy / "report.json").unlink(missing_ok=True)
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["jax", "numpyro", "scipy.stats", "sympy", "rich.console"])
    process = processes.Process(target=_verify, args=(copy, ids))
    process.start()
    try:
        process.join(SECONDS)
    finally:
        process.kill()
        process.join()
    if not report.exists():
        return None
    claims = json.loads(report.read_text("utf-8"))["claims"]
    found = {
        c["id"]: "crashed" if c["error"] else c["verdict"] for c in claims if not c["as_expected"]
    }
    return found if process.exitcode == bool(found) else None
