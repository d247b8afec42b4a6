"""Whole `prefixsim verify` commands, with an empty compilation cache and then with a full one.

Usage: python benchmarks/startup.py [JOB ...]
"""

import argparse
import resource
import tempfile

from fresh import fresh

JOBS = {"all": [], "6.9": ["6.9"], "list": ["--list"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    print("| command | first run, s | second run, s |\n|---|--:|--:|")
    for job in parser.parse_args().jobs:
        words = ["verify", *JOBS[job]]
        with tempfile.TemporaryDirectory() as cache:
            first, second = (fresh("-m", "verify.cli", *words, cache=cache)[0] for _ in range(2))
        print(f"| `{' '.join(words)}` | {first:.1f} | {second:.1f} |", flush=True)
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"\nThe largest single process peaked at {largest / 2**20:.1f} GiB.")


if __name__ == "__main__":
    main()
