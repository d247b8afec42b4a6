"""Put each bug into a temporary copy of the library, and run `prefixsim verify` on it.

    python -m tests.mutation [WORD ...]

With words, only the mutants whose names contain one. Exit status 1 if any survives. POSIX only.
"""

import json
import multiprocessing
import os
import shutil
import sys
import tempfile
from importlib.util import cache_from_source
from pathlib import Path

from .mutants import LIBRARY, MUTANTS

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


def failures(processes, copy, ids):
    """The claims that made the command fail, each with its verdict. None if it gave no report."""
    (report := copy / "report.json").unlink(missing_ok=True)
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


def write(path, text):
    path.write_text(text, "utf-8")
    # Bytecode is trusted if the size and the second are the same.
    Path(cache_from_source(path)).unlink(missing_ok=True)


def main(words):
    chosen = [m for m in MUTANTS if not words or any(word in m.name for word in words)]
    if not chosen:
        sys.exit(f"no mutant's name contains {' or '.join(words)}")
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["jax", "numpyro", "scipy.stats", "sympy", "rich.console"])
    with tempfile.TemporaryDirectory() as folder:
        copy, caught = Path(folder).resolve(), 0
        for package in (LIBRARY.name, "verify"):
            shutil.copytree(LIBRARY.parent / package, copy / package)
        named = sorted({id for mutant in chosen for id in mutant.claims})
        if (found := failures(processes, copy, named)) != {}:
            sys.exit(f"verify fails on the library as it is: {found}")
        for mutant in chosen:
            path = copy / LIBRARY.name / mutant.file
            write(path, mutant.applied(source := path.read_text("utf-8")))
            # A claim's verdict does not depend on which others run, so the likely ones go first.
            if (found := failures(processes, copy, mutant.claims)) == {}:
                found = failures(processes, copy, [])
            write(path, source)
            caught += bool(found)
            by = ", ".join(f"{id} {verdict}" for id, verdict in (found or {}).items())
            outcome = "NO REPORT" if found is None else by or "SURVIVED"
            print(f"{mutant.name}: {outcome}", flush=True)
    print(f"verify failed on {caught} of {len(chosen)} mutants")
    sys.exit(caught < len(chosen))


if __name__ == "__main__":
    main(sys.argv[1:])
