"""Audits of CMSGen, beside a textbook histogram and the release. docs/benchmarks/samplers.md.

Usage: python benchmarks/audit.py {small,large,decide,conditioned} FILE.cnf [--seeds 10] ...
"""

import argparse
import json
import math
import resource
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from release import CHECKOUT, cold, release

import prefixsim_jax as ps
from prefixsim_jax import sat

ALPHA = 0.05


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def histogram(formula: sat.Formula, solutions: int, k: int, seed: int) -> tuple[float, float]:
    """The histogram's distance, with the bias bound √(solutions/k)/2 and McDiarmid's inequality."""
    counts = np.unique(sat.cmsgen(formula, seed).sample((), k), axis=0, return_counts=True)[1]
    distance = np.maximum(counts / k - 1 / solutions, 0).sum()
    radius = math.sqrt(math.log(2 / ALPHA) / (2 * k))
    return max(0, distance - math.sqrt(solutions / k) / 2 - radius), min(1, distance + radius)


def histogram_size(solutions: int, eps: float) -> int:
    return math.ceil(
        (math.sqrt(solutions) / 2 + math.sqrt(2 * math.log(2 / ALPHA))) ** 2 / eps**2 / 4
    )


def command(source: Path, file: Path, *flags: object) -> dict[str, Any]:
    """The JSON of one cold run, with its wall and CPU seconds."""
    cold(source, "-c", "")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.json")
        arguments = map(str, ["distance", file, "--json", out, *flags])
        wall, done = cold(source, "-m", "verify.cli", *arguments)
        done.check_returncode()
        cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return json.loads(out.read_text()) | {"wall": wall, "cpu": cpu}


def summary(samples: Sequence[int], ends: Sequence[tuple[float, float]]) -> list[str]:
    low, high = np.mean(ends, axis=0)
    return [f"{np.median(samples):,.0f}", f"{max(samples):,}", f"[{low:.3f}, {high:.3f}]"]


def small(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    def covered(ends: Sequence[tuple[float, float]]) -> str:
        return f"{sum(low <= args.truth <= high for low, high in ends)} of {len(ends)}"

    head("method", "samples, median", "most", "mean interval", f"covers {args.truth}")
    runs = [
        ps.estimate_plain_tv(jax.random.key(s), sat.cmsgen(formula, s), target, args.eps, ALPHA)
        for s in range(args.seeds)
    ]
    ends = [(run.low, run.high) for run in runs]
    row("`--plain`", *summary([run.samples for run in runs], ends), covered(ends))
    k = histogram_size(target.solutions, args.eps)
    ends = [histogram(formula, target.solutions, k, s) for s in range(args.seeds)]
    row("histogram", *summary([k], ends), covered(ends))
    old = command(release(), args.file, "--eps", args.eps)
    row("release, one seed", *summary([old["samples"]], [(old["low"], old["high"])]), "")


def large(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    head("method", "samples, median", "most", "mean interval", "least low end", "CPU seconds")
    runs = [command(CHECKOUT, args.file, "--plain", "--seed", s) for s in range(args.seeds)]
    samples, ends = [run["samples"] for run in runs], [(run["low"], run["high"]) for run in runs]
    seconds = np.median([run["cpu"] for run in runs])
    row("`--plain`", *summary(samples, ends), f"{min(ends)[0]:.3f}", f"{seconds:.1f}")
    started = time.process_time()
    ends = [histogram(formula, target.solutions, 10_000, 0)]
    seconds = time.process_time() - started
    row("histogram", *summary([10_000], ends), f"{ends[0][0]:.3f}", f"{seconds:.1f}")


def decide(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    """`far` is half of each distance, and `near` is 2·eps below that."""
    head("runs", "near", "far", "called far", "samples, median", "most", "to estimate, median")
    for name, truth, decider, estimator in (
        ("plain", args.truth, ps.decide_plain_tv, ps.estimate_plain_tv),
        ("conditioned", args.conditioned_truth, ps.decide_tv, ps.estimate_tv),
    ):
        near, far = truth / 2 - 2 * args.eps, truth / 2
        inputs = [(jax.random.key(s), sat.cmsgen(formula, s), target) for s in range(args.seeds)]
        runs = [decider(*each, near, far, ALPHA) for each in inputs]
        full = np.median([estimator(*each, args.eps, ALPHA).samples for each in inputs[:3]])
        samples = summary([run.samples for run in runs], [(0, 1)])[:2]
        called = f"{sum(run.far for run in runs)} of {args.seeds}"
        row(name, f"{near:.3f}", f"{far:.3f}", called, *samples, f"{full:,.0f}")
    print(f"\nThe histogram takes {histogram_size(target.solutions, args.eps):,} samples.")


def conditioned(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    head("source", "samples, median", "most", "mean interval", "seconds, mean", "CPU seconds, mean")
    runs: dict[Path, list[dict[str, Any]]] = {release(): [], CHECKOUT: []}
    for seed in range(args.seeds):
        for source, found in runs.items():
            found.append(command(source, args.file, "--eps", args.eps, "--seed", seed))
    for name, found in zip(("release", "now"), runs.values(), strict=True):
        ends = [(run["low"], run["high"]) for run in found]
        times = (f"{np.mean([run[clock] for run in found]):.1f}" for clock in ("wall", "cpu"))
        row(name, *summary([run["samples"] for run in found], ends), *times)


def main() -> None:
    parts = {part.__name__: part for part in (small, large, decide, conditioned)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("file", type=Path)
    parser.add_argument("--eps", type=float, default=0.1)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--truth", type=float, default=0.3, help="the plain output's distance")
    parser.add_argument("--conditioned-truth", type=float, default=0.234)
    args = parser.parse_args()
    formula = sat.read_dimacs(args.file)
    parts[args.part](args, formula, sat.uniform(formula))


if __name__ == "__main__":
    main()
