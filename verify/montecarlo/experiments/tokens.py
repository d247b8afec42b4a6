"""The KL of each node along one path of tokens."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

import prefixsim_jax as ps
from verify.montecarlo.experiments.paths import add


def path_kl(key: Array, n: Array, simulation: ps.Distribution, mu: ps.Distribution) -> Array:
    """Draw n tokens from `simulation`, and sum each node's KL from `mu`, in bits."""

    def step(depth: Array, carry: Any) -> Any:
        own, true, total, lost = carry
        learnt = simulation.log_chances(own, depth)
        token = jax.random.categorical(jax.random.fold_in(key, depth), learnt).astype(jnp.int32)
        term = _node_kl(learnt, mu.log_chances(true, depth))
        states = simulation.advance(own, depth, token), mu.advance(true, depth, token)
        return *states, *add(total, lost, term)

    zero = jnp.zeros(())
    total: Array = lax.fori_loop(0, n, step, (simulation.start(), mu.start(), zero, zero))[2]
    return total / math.log(2)


def _node_kl(learnt: Array, true: Array) -> Array:
    """Σ q·ln(q/p) − q + p. Each term is at least 0, so their sum cancels nothing."""
    d, q, p = learnt - true, jnp.exp(learnt), jnp.exp(true)
    series = d * d * (1 / 2 + d * (1 / 3 + d * (1 / 8 + d * (1 / 30 + d * (1 / 144 + d / 840)))))
    terms = jnp.where(jnp.abs(d) < 0.25, p * series, q * (d - 1) + p)
    return jnp.where(learnt == -jnp.inf, p, terms).sum()


def rounding(mean: float, n: int, vocabulary: int) -> float:
    """An allowance, in bits, for the rounding of the two logarithms in d.

    An error e in d moves a node's KL by about Σ q·d·e, which is at most √(2·KL)·|e| in mean square.
    """
    error = 4 * float(jnp.finfo(jnp.result_type(float)).eps) * (1 + math.log(vocabulary))
    return (math.sqrt(2 * n * mean) * error + n * error**2) / math.log(2)
