"""`estimate_tv` on known masses and 32,000 tokens, beside Monte Carlo written by hand in JAX.

Usage: python benchmarks/tv_known.py [--lengths 16 160] [--seeds 3]

The models are a recurrent network and a copy with perturbed weights. Ours runs first, so that the
process's peak memory is ours. No time includes compilation.
"""

import argparse
import math
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import prefixsim_jax as ps

VOCABULARY, HIDDEN, EPS, ALPHA = 32_000, 32, 0.05, 0.05
PATHS = math.ceil(math.log(2 / ALPHA) / (2 * EPS**2))


def step(params: Any, state: Array, token: Array, position: Array) -> tuple[Array, Array]:
    embedding, recurrence, output = params
    state = jnp.tanh(embedding[token] + state @ recurrence)
    return state, state @ output


def weights(n: int) -> tuple[Any, Any]:
    """Two networks at a distance near 0.4 for every n."""
    rng = np.random.default_rng(0)
    shapes = (VOCABULARY, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, VOCABULARY)
    own = [scale * rng.normal(size=s) for scale, s in zip((1, 0.1, 0.5), shapes, strict=True)]
    other = [*own[:2], own[2] + rng.normal(size=shapes[2]) / (4 * math.sqrt(n))]
    return jax.tree.map(jnp.float32, (own, other))


@partial(jax.jit, static_argnums=2)
def by_hand(pair: Any, key: Array, n: int) -> Array:
    """Hoeffding's number of paths. Tokens come by inversion, which is faster than by Gumbel's."""

    def advance(carry: Any, key: Array) -> tuple[Any, None]:
        states, token, ratio = carry
        states, logits = zip(
            *map(partial(step, token=token, position=0), pair, states), strict=True
        )
        own, other = map(jax.nn.log_softmax, logits)
        sums = jnp.exp(own).cumsum(1)
        token = (sums < jax.random.uniform(key, (PATHS, 1)) * sums[:, -1:]).sum(1)
        return (states, token, ratio + (other - own)[jnp.arange(PATHS), token]), None

    start = (jnp.zeros((PATHS, HIDDEN)),) * 2, jnp.zeros(PATHS, int), jnp.zeros(PATHS)
    (*_, ratio), _ = jax.lax.scan(advance, start, jax.random.split(key, n))
    return -jnp.expm1(jnp.minimum(ratio, 0)).mean()


def timed(run: Callable[[Array], Any], seeds: int) -> tuple[float, Any]:
    """The mean CPU seconds of a run, and the last result."""
    started = time.process_time()
    for seed in range(seeds):
        found = jax.block_until_ready(run(jax.random.key(seed)))
    return (time.process_time() - started) / seeds, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, nargs="+", default=[16, 160])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    ours = {}
    for n in args.lengths:
        mu, tau = (ps.TokenModel(step, w, jnp.zeros(HIDDEN), n, VOCABULARY) for w in weights(n))
        ps.estimate_tv(jax.random.key(0), mu, tau, EPS, max_samples=1)
        run = partial(ps.estimate_tv, mu=mu, tau=tau, eps=EPS, alpha=ALPHA)
        ours[n] = *timed(run, args.seeds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(
            f"n = {n}: {ours[n][0]:.1f} CPU s, peak {ours[n][2] / 2**20:.2f} GiB, {ours[n][1]}",
            flush=True,
        )
    for n in args.lengths:
        pair = weights(n)
        compiled = by_hand.lower(pair, jax.random.key(0), n).compile()
        seconds, value = timed(partial(compiled, pair), args.seeds)
        print(
            f"n = {n}, by hand: {seconds:.1f} CPU s for {value:.3f} from {PATHS} paths; "
            f"ours takes {ours[n][0] / seconds:.2f} times that",
            flush=True,
        )


if __name__ == "__main__":
    main()
