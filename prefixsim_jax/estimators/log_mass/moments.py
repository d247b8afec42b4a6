"""An interval for a product of chances, from factorial moments of their counts (claim E.5)."""

import jax.numpy as jnp
from jax import Array

from prefixsim_jax import loops


def moment_bounds(hits: Array, trials: Array, order: Array, log_level: Array) -> tuple[Array, ...]:
    """The log of the product of hits/trials, and how far below and above it the truth can lie.

    Markov's inequality on falling and rising factorial moments of this order (claim E.5). Each
    end fails with chance at most exp(−log_level), at all sample sizes together. If an edge has no
    hit, the first number leaves it out and the second is infinite.
    """
    k, m = hits.astype(float), trials.astype(float)
    base = jnp.where(hits > 0, k / m, 1)

    def add(j: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        j = j.astype(float)
        falling = jnp.log1p(-j * (m - k) / (k * (m - j)))
        rising = jnp.log1p((j + 1) * (m - k) / (k * (m + j + 1)))
        rising = jnp.where(hits > 0, rising, jnp.log((j + 1) / (m + j + 1)))
        return sums[0] - falling.sum(0), sums[1] + rising.sum(0)

    start = jnp.zeros(hits.shape[1:]) + log_level
    below, above = loops.fori_loop(jnp.zeros_like(order), order, add, (start, start))
    below = jnp.where((hits >= order).all(0), below, jnp.inf)
    return jnp.log(base).sum(0), below / order.astype(float), above / order.astype(float)
