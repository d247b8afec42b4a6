"""Put each bug into a temporary copy of the library, and run `prefixsim verify` on it.

    python -m tests.mutation [--named] [WORD ...]

With words, only the mutants whose names contain one. With --named, only the claims that a mutant
names. The exit status is 1 if any survives. POSIX only.
"""

import shutil
import sys
import tempfile
from importlib.util import cache_from_source
from pathlib import Path

from .command import failures
from .mutants import LIBRARY, MUTANTS


def write(path, text):
    path.write_text(text, "utf-8")
    # Bytecode is trusted if the size and the second are the same.
    Path(cache_from_source(path)).unlink(missing_ok=True)


def main(arguments):
    words = [word for word in arguments if word != "--named"]
    chosen = [m for m in MUTANTS if not words or any(word in m.name for word in words)]
    if not chosen:
        sys.exit(f"no mutant's name contains {' or '.join(words)}")
    with tempfile.TemporaryDirectory() as folder:
        copy, caught = Path(folder).resolve(), 0
        for package in (LIBRARY.name, "verify"):
            shutil.copytree(LIBRARY.parent / package, copy / package)
        named = sorted({id for mutant in chosen for id in mutant.claims})
        if (found := failures(copy, named)) != {}:
            sys.exit(f"verify fails on the library as it is: {found}")
        for mutant in chosen:
            path = copy / LIBRARY.name / mutant.file
            write(path, mutant.applied(source := path.read_text("utf-8")))
            # A claim's verdict does not depend on which others run, so the likely ones go first.
            if (found := failures(copy, mutant.claims)) == {} and "--named" not in arguments:
                found = failures(copy, [])
            write(path, source)
            caught += bool(found)
            by = ", ".join(f"{id} {verdict}" for id, verdict in (found or {}).items())
            outcome = "NO REPORT" if found is None else by or "SURVIVED"
            print(f"{mutant.name}: {outcome}", flush=True)
    print(f"verify failed on {caught} of {len(chosen)} mutants")
    sys.exit(caught < len(chosen))


if __name__ == "__main__":
    main(sys.argv[1:])
