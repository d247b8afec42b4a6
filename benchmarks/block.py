"""The error of `estimate_tv` at a fixed budget, on the block instance of arXiv:2607.19510.

Usage: python benchmarks/block.py [--budgets 1e6 1e7] [--seeds 100]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from errors import summarise
from jax import Array

import prefixsim_jax as ps

INDEX_BITS, N = 12, 128


class Blocks(ps.Distribution):
    """12 fair bits pick a row of `table`, which holds the marginals of the other 116."""

    def __init__(self, table: np.ndarray) -> None:
        self.table, self.n = jnp.asarray(table, float), N

    def start(self) -> Array:
        return jnp.int32(0)

    def marginal(self, block: Array, depth: Array) -> Array:
        return jnp.where(depth < INDEX_BITS, 0.5, self.table[block, depth - INDEX_BITS])

    def advance(self, block: Array, depth: Array, bit: Array) -> Array:
        return jnp.where(depth < INDEX_BITS, 2 * block + bit, block)


def instance(rng: np.random.Generator) -> tuple[ps.Oracle, ps.Oracle, float]:
    """Two next-bit oracles that differ in the last bit of 40% of blocks, and their distance."""
    blocks = 2**INDEX_BITS
    strings = rng.integers(2, size=(blocks, N - INDEX_BITS - 1))
    differs = rng.random(blocks) < 0.4
    last = np.where(differs, rng.choice([0.01, 0.99], blocks), 0.5)
    mu, tau = (ps.BinomialOracle(Blocks(np.column_stack([strings, p]))) for p in (last, 1 - last))
    return mu, tau, 0.98 * float(differs.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=float, nargs="+", default=[1e6, 1e7])
    parser.add_argument("--seeds", type=int, default=100)
    args = parser.parse_args()

    print("| budget | most next-bit queries | RMSE | bias | mean width at 95% | covered |")
    print("|---|---|---|---|---|---|")
    for budget in args.budgets:
        runs, truths = [], []
        for seed in range(args.seeds):
            mu, tau, truth = instance(np.random.default_rng(seed))
            runs.append(ps.estimate_tv(jax.random.key(seed), mu, tau, budget=budget))
            truths.append(truth)
        found, bits = summarise(runs, truths), max(run.bits for run in runs)
        print(
            f"| {budget:.1e} | {bits:,.0f} | {found.rmse} | {found.bias} "
            f"| {found.width} | {found.covered} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
