"""Whole `prefixsim verify` commands from a cold start, beside the release.

python benchmarks/startup.py [--repeats N] [JOB ...]
"""

import argparse
import resource
from statistics import median

from release import CHECKOUT, cold, release

JOBS = {"all": [], "list": ["--list"], "unknown": ["9.99"], "6.9": ["6.9"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| command | now, s | release, s | times as fast |\n|---|---|---|---|")
    for job in options.jobs:
        seconds: list[list[float]] = [[], []]
        for _ in range(options.repeats):
            for times, source in zip(seconds, (CHECKOUT, release()), strict=True):
                taken, done = cold(source, "-m", "verify.cli", "verify", *JOBS[job])
                if done.returncode != (2 if job == "unknown" else 0):
                    raise SystemExit(done.stdout + done.stderr)
                times.append(taken)
        now, then = map(median, seconds)
        command = " ".join(["verify", *JOBS[job]])
        print(f"| `{command}` | {now:.2f} | {then:.2f} | {then / now:.1f} |", flush=True)
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"\nThe largest single process peaked at {largest / 2**20:.1f} GiB.")


if __name__ == "__main__":
    main()
