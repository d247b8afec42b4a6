"""Walking one path of a traced length, so that a sweep over n compiles once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

import prefixsim_jax as ps
from prefixsim_jax.distributions.base import wide_edges

MAX_N = 100_000

Edges = tuple[Array, Array]


def path_sums(
    key: Array,
    n: Array,
    source: ps.Distribution,
    *others: ps.Distribution,
    term: Callable[..., Any],
) -> Any:
    """Draw the first n bits of `source`, and sum `term(bit, *edges)` over the nodes on the way.

    `edges` holds the chances of a 0 and a 1 under `source` and under each of `others`. `term`
    returns any pytree of floats.
    """
    walkers = (source, *others)
    first, second = jax.random.key_data(key)

    def step(depth: Array, carry: Any) -> Any:
        states, total, lost = carry
        edges = [wide_edges(w, state, depth) for w, state in zip(walkers, states, strict=True)]
        # `flip` hashes its key, so keys need only differ. `fold_in` here would cost a second hash.
        words = jnp.stack([first, second + jnp.asarray(depth, jnp.uint32)])
        bit = source.flip(jax.random.wrap_key_data(words, impl="threefry2x32"), *edges[0])
        states = [w.advance(state, depth, bit) for w, state in zip(walkers, states, strict=True)]
        return states, *add(total, lost, term(bit, *edges))

    half = jnp.asarray(0.5)
    shapes = jax.eval_shape(term, jnp.int32(0), *[(half, half)] * len(walkers))
    zero = jax.tree.map(lambda _: jnp.zeros(()), shapes)
    return lax.fori_loop(0, n, step, ([walker.start() for walker in walkers], zero, zero))[1]


def add(total: Any, lost: Any, term: Any) -> tuple[Any, Any]:
    """Kahan's sum: a plain one of many like terms drifts by more than an interval's width."""
    added = jax.tree.map(jnp.subtract, term, lost)
    summed = jax.tree.map(jnp.add, total, added)
    return summed, jax.tree.map(lambda s, t, a: (s - t) - a, summed, total, added)


def taken(bit: Array, edges: Edges) -> Array:
    """The chance of the edge that `bit` follows."""
    return jnp.where(bit == 1, edges[1], edges[0])
