"""Audits of CMSGen, beside a textbook histogram. See docs/benchmarks/estimators.md.

Usage: python benchmarks/audit.py {small,large} FILE.cnf [--seeds 10] ...
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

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


def summary(samples: Sequence[int], ends: Sequence[tuple[float, float]]) -> list[str]:
    low, high = np.mean(ends, axis=0)
    return [f"{np.median(samples):,.0f}", f"{max(samples):,}", f"[{low:.3f}, {high:.3f}]"]


def plain(
    args: argparse.Namespace, formula: sat.Formula, target: sat.Target
) -> tuple[list[int], list[tuple[float, float]]]:
    """The samples and the interval of each seed's run."""
    runs = [
        ps.estimate_plain_tv(jax.random.key(s), sat.cmsgen(formula, s), target, args.eps, ALPHA)
        for s in range(args.seeds)
    ]
    return [run.samples for run in runs], [(run.low, run.high) for run in runs]


def small(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    def covered(ends: Sequence[tuple[float, float]]) -> str:
        return f"{sum(low <= args.truth <= high for low, high in ends)} of {len(ends)}"

    head("method", "samples, median", "most", "mean interval", f"covers {args.truth}")
    samples, ends = plain(args, formula, target)
    row("`--plain`", *summary(samples, ends), covered(ends))
    k = histogram_size(target.solutions, args.eps)
    ends = [histogram(formula, target.solutions, k, s) for s in range(args.seeds)]
    row("histogram", *summary([k], ends), covered(ends))


def large(args: argparse.Namespace, formula: sat.Formula, target: sat.Target) -> None:
    head("method", "samples, median", "most", "mean interval")
    row("`--plain`", *summary(*plain(args, formula, target)))
    row("histogram", *summary([10_000], [histogram(formula, target.solutions, 10_000, 0)]))


def main() -> None:
    parts = {part.__name__: part for part in (small, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("file", type=Path)
    parser.add_argument("--eps", type=float, default=0.1)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--truth", type=float, default=0.3, help="the plain output's distance")
    args = parser.parse_args()
    formula = sat.read_dimacs(args.file)
    parts[args.part](args, formula, sat.uniform(formula))


if __name__ == "__main__":
    main()
