"""Samples that `estimate_tv` spends on two product distributions, both by samples only.

Usage: python benchmarks/products.py [--n 50] [--eps 0.05] [--alpha 0.05] [--seeds 20]
"""

import argparse
import time

import jax
import numpy as np
from scipy.stats import binom

import prefixsim_jax as ps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=50)
    parser.add_argument("--eps", type=float, default=0.05)
    parser.add_argument("--alpha", type=float, default=0.05)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()

    def product(p: float) -> ps.Oracle:
        return ps.BinomialOracle(ps.Product(np.full(args.n, p)))

    started = time.process_time()
    ps.estimate_tv(jax.random.key(0), product(0.5), product(0.7), args.eps, args.alpha)
    print(f"The first call, which compiles, took {time.process_time() - started:.1f} CPU s.\n")
    print("| chances of a 1 | distance | samples, median | covered | CPU seconds, mean |")
    print("|---|---|---|---|---|")
    for p, q in (0.5, 0.5), (0.5, 0.52), (0.5, 0.57), (0.5, 0.7), (0.02, 0.04):
        # The number of ones is sufficient, so the distance is that of two binomials.
        ones = np.arange(args.n + 1)
        truth = np.abs(binom.pmf(ones, args.n, p) - binom.pmf(ones, args.n, q)).sum() / 2
        started = time.process_time()
        runs = [
            ps.estimate_tv(jax.random.key(seed), product(p), product(q), args.eps, args.alpha)
            for seed in range(args.seeds)
        ]
        seconds = (time.process_time() - started) / args.seeds
        samples = [run.samples for run in runs]
        covered = sum(bool(run.low <= truth <= run.high) for run in runs)
        print(
            f"| {p}, {q} | {truth:.3f} | {np.median(samples):.1e} "
            f"| {covered} of {args.seeds} | {seconds:.2f} |",
            flush=True,
        )

    print("\n| method | worst case |\n|---|---|")
    for method in "multilevel", "single", "corollary":
        cost = ps.tv_cost(product(0.5), product(0.5), args.eps, args.alpha, method=method)
        print(f"| {method} | {cost.samples:.1e} |")


if __name__ == "__main__":
    main()
