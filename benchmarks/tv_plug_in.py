"""The error of `estimate_tv` on tokens by samples only, beside the plain plug-in estimator's.

Usage: python benchmarks/tv_plug_in.py [--budgets 1e7 1e8] [--seeds 40]

The inputs are Markov chains of length 32 on 100 tokens, of which 20 can follow each. The plug-in
draws x from mu, estimates both masses of x from m samples an edge, and averages (1 − tau/mu)+. Its
m is the best of a grid, chosen with hindsight for each row. The grid leaves out any m at which mu's
estimate is 0 on a twentieth of the paths: there the average says more of m than of the distance.
"""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from errors import summarise
from scipy.special import softmax

import prefixsim_jax as ps

N, VOCABULARY, SUPPORT = 32, 100, 20
GRID = [round(200 * 2 ** (i / 2)) for i in range(18)]


def tables(shift: float) -> np.ndarray:
    """(2, tokens, tokens): two chains, whose logits differ by noise of deviation `shift`."""
    rng = np.random.default_rng(0)
    allowed = rng.random((VOCABULARY, VOCABULARY)).argsort(1) < SUPPORT
    logits = np.where(allowed, rng.normal(size=allowed.shape), -np.inf)
    return softmax([logits, logits + shift * rng.normal(size=allowed.shape)], axis=2)


def edges(pair: np.ndarray, paths: int, rng: np.random.Generator) -> np.ndarray:
    """(2, paths, N): both chains' chances along paths of the first."""
    token, found, sums = np.zeros(paths, int), [], pair[0].cumsum(1)
    for _ in range(N):
        last, token = token, (sums[token] < rng.random((paths, 1)) * sums[token, -1:]).sum(1)
        found.append(pair[:, last, token])
    return np.stack(found, -1)


def excess(chances: np.ndarray) -> np.ndarray:
    """(1 − tau/mu)+ for each path; 0 if mu's estimate is 0."""
    own, other = chances.prod(2)
    return np.maximum(own - other, 0) / np.where(own > 0, own, 1)


def step(logs: Any, state: Any, token: Any, position: Any) -> Any:
    return state, logs[token]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=float, nargs="+", default=[1e7, 1e8])
    parser.add_argument("--shifts", type=float, nargs="+", default=[0.03, 0.15, 0.4])
    parser.add_argument("--seeds", type=int, default=40)
    args, rng = parser.parse_args(), np.random.default_rng(1)
    print("| distance | budget | RMSE ± its error | bias | covered | plug-in's RMSE | its m |")
    print("|---|---|---|---|---|---|---|")
    for shift in args.shifts:
        pair = tables(shift)
        chances = edges(pair, 20_000, rng)
        truth = excess(chances).mean()
        # Paths are independent, so one path's bias and variance give the error of any mean.
        few = chances[:, :4000]
        counts = {m: rng.binomial(m, few) for m in GRID}
        values = {m: excess(k / m) for m, k in counts.items() if k[0].all(1).mean() > 0.95}
        moments = {m: ((v - excess(few)).mean(), v.var()) for m, v in values.items()}
        logs = jnp.log(pair)
        mu, tau = (ps.BinomialOracle(ps.TokenModel(step, t, (), N, VOCABULARY)) for t in logs)
        for budget in args.budgets:
            best, m = min(
                (np.sqrt(bias**2 + variance / (budget // (N * (2 * m + 1)))), m)
                for m, (bias, variance) in moments.items()
                if N * (2 * m + 1) <= budget
            )
            keys = map(jax.random.key, range(args.seeds))
            runs = [ps.estimate_tv(key, mu, tau, budget=budget) for key in keys]
            found = summarise(runs, truth)
            print(
                f"| {truth:.3f} | {budget:.0e} | {found.rmse} | {found.bias} "
                f"| {found.covered} | {best:.3f} | {m:,} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
