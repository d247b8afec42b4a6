"""The samples of `decide_tv` beside those of `estimate_tv` at eps = (far − near)/2.

Usage: python benchmarks/tv_decide.py [--near 0.05] [--far 0.3] [--seeds 20]

The inputs are 19 biased coins, by samples, and 19 fair ones, by their masses or by samples.
"""

import argparse

import jax
import numpy as np
from scipy import optimize, stats

import prefixsim_jax as ps

N = 19


def coins(distance: float) -> ps.Product:
    def excess(p: float) -> float:
        masses = stats.binom.pmf(np.arange(N + 1), N, [[p], [0.5]])
        return float(np.abs(masses[0] - masses[1]).sum() / 2 - distance)

    return ps.Product(np.full(N, optimize.brentq(excess, 0.5, 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--near", type=float, default=0.05)
    parser.add_argument("--far", type=float, default=0.3)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    keys, eps = [jax.random.key(seed) for seed in range(args.seeds)], (args.far - args.near) / 2
    print("| sampled sides | distance | called far | decision, mean | estimate, mean | ratio |")
    print("|---|---|---|---|---|---|")
    for sides, tau in enumerate((coins(0), ps.BinomialOracle(coins(0))), 1):
        for distance in 2 * args.far, 0:
            mu = ps.BinomialOracle(coins(distance))
            found = [ps.decide_tv(key, mu, tau, args.near, args.far) for key in keys]
            decision = np.mean([each.samples for each in found])
            estimate = np.mean([ps.estimate_tv(key, mu, tau, eps).samples for key in keys])
            print(
                f"| {sides} | {distance} | {sum(each.far for each in found)} of {args.seeds} "
                f"| {decision:,.0f} | {estimate:,.0f} | {estimate / decision:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
