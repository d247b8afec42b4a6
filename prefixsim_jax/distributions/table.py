"""Every node of a distribution, for up to 2**24 strings.

Nodes are in heap order: the root is 0, and token t leads from node i to vocabulary·i + 1 + t.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.chunking import lanes_for
from prefixsim_jax.distributions.base import Distribution, refuse_nan
from prefixsim_jax.distributions.nodes import log_of
from prefixsim_jax.programs import current

MAX_ENUMERATION = 24

_LANES = 4096


class Table(NamedTuple):
    """Each node's edges, and whether a path of positive edges leads to it.

    `chances` and `logs` have the shape (nodes, vocabulary). A log is finite where a chance is only
    too small for a float.
    """

    chances: Array
    logs: Array
    reached: Array


def masses(mu: Distribution) -> Array:
    """The masses of all strings, in the order of a dictionary: for bits, x is at `int(x, 2)`.

    There are vocabulary**n of them, and the limit is 2**24.
    """
    table = along_paths(jnp.multiply, tabulate(mu).chances)
    refuse_nan(table, mu)
    return table


@partial(jax.jit, static_argnums=0)
@meshes.automatic
def along_paths(combine: jnp.ufunc, edges: Array) -> Array:
    """For each string, the sum or product of the values on its edges."""
    nodes, vocabulary = edges.shape
    strings = nodes * (vocabulary - 1) + 1
    n, leaves = round(math.log(strings, vocabulary)), lax.iota(jnp.int32, strings)
    below = jnp.array([vocabulary**up for up in range(n)], jnp.int32)
    firsts = jnp.array(
        [(vocabulary ** (n - up) - 1) // (vocabulary - 1) for up in range(n)], jnp.int32
    )

    # A loop, not n steps that grow in size: XLA's CPU compiler fails on that chain at n = 15.
    def add(up: Array, total: Array) -> Array:
        # A shift is several times as fast as a division.
        place = leaves >> up.astype(jnp.int32) if vocabulary == 2 else lax.div(leaves, below[up])
        return combine(total, edges.ravel()[firsts[up] - 1 + place])

    return loops.fori_loop(0, n, add, jnp.full(strings, combine.identity, edges.dtype))


def tabulate(mu: Distribution) -> Table:
    """Visit each reachable node once, level by level (Algorithm 2). The others give token 0."""
    if not isinstance(mu, Distribution):
        raise TypeError(f"expected a distribution or simulate(...), got {type(mu).__name__}")
    refuse_large(mu.n, checks.letters(mu))
    return _tabulate(current(mu))


def enumerable(n: int, vocabulary: int = 2) -> bool:
    return n <= MAX_ENUMERATION and vocabulary**n <= 2**MAX_ENUMERATION


def refuse_large(n: int, vocabulary: int = 2) -> None:
    if not enumerable(n, vocabulary):
        most = max(k for k in range(MAX_ENUMERATION + 1) if enumerable(k, vocabulary))
        tokens = "" if vocabulary == 2 else f" for a vocabulary of {vocabulary}"
        raise ValueError(
            f"n = {n} is too large to enumerate: the limit is n = {most}{tokens}. "
            "simulate, estimate_tv, estimate_kl and estimate_log_mass work at any n"
        )


@jax.jit
@meshes.automatic
def _tabulate(mu: Distribution) -> Table:
    # Blocks of one width compile once; a level that is narrower leaves lanes idle.
    vocabulary = checks.letters(mu)
    width = min(vocabulary ** (mu.n - 1), _LANES, lanes_for(mu))
    ends = [(vocabulary**depth - 1) // (vocabulary - 1) for depth in range(mu.n + 1)]
    blocks = [(d, i, ends[d + 1]) for d in range(mu.n) for i in range(ends[d], ends[d + 1], width)]
    root = jax.tree.map(jnp.asarray, mu.start())
    first_token = lax.iota(jnp.int32, vocabulary) == 0
    unused = Table(first_token.astype(float), log_of(first_token.astype(float)), jnp.array(False))

    def visit(states: Any, table: Table, depth: Array, end: Array, at: Array) -> tuple[Any, Table]:
        parent, token = jnp.divmod(jnp.maximum(at - 1, 0), vocabulary)
        above = jax.tree.map(lambda s: s[parent], states)
        below = mu.advance(above, jnp.maximum(depth - 1, 0), token)
        state = jax.tree.map(lambda r, s: lax.select(at == 0, r, s), root, below)
        possible = table.reached[parent] & (table.logs[parent, token] > -jnp.inf)
        reached = (at == 0) | ((at < end) & possible)
        found = Table(*mu.node(state, depth, reached).listing(), reached)
        return state, jax.tree.map(partial(jnp.where, reached), found, unused)

    def fill(known: Any, block: Array) -> tuple[Any, None]:
        depth, first, end = block
        nodes = first + lax.iota(jnp.int32, width)
        found = jax.vmap(partial(visit, known[0], known[1], depth, end))(nodes)
        return jax.tree.map(
            lambda k, f: lax.dynamic_update_slice_in_dim(k, f, first, 0), known, found
        ), None

    size = blocks[-1][1] + width
    start = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), (root, unused))
    table = loops.scan(fill, start, jnp.array(blocks, jnp.int32))[0][1]
    return jax.tree.map(lambda column: column[: ends[-1]], table)
