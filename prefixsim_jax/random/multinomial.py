"""A multinomial as a binary tree of splits, of which one token needs only its own branch.

The tree is a heap: node 1 is the root, node i has the children 2i and 2i + 1, and the leaves are
the tokens, padded to a power of two. A split says how many of a node's count go to its child
2i + 1, or -1 on a fault.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from prefixsim_jax import loops
from prefixsim_jax.random.binomial import INVALID

Split = Callable[[Array, Array], Array]
Turn = Callable[[Array, Array, Array, Array], Array]

_LANES = 1024


def height(vocabulary: int) -> int:
    return (vocabulary - 1).bit_length()


def sums(leaves: Array) -> Array:
    """Each node's total. Only pairs are added, so every program gets the same floats."""
    levels = [jnp.pad(leaves, (0, 2 ** height(len(leaves)) - len(leaves)))]
    while len(levels[-1]) > 1:
        levels.append(levels[-1][0::2] + levels[-1][1::2])
    return jnp.concatenate([levels[-1], *reversed(levels)])


def descend(split: Split, m: Array, vocabulary: int, turn: Turn) -> tuple[Array, Array]:
    """A token and its count. `turn(node, levels below it, lower, upper)` is 1 to go upper."""
    levels = height(vocabulary)

    def step(carry: tuple[Array, Array], below: Array) -> tuple[tuple[Array, Array], None]:
        node, count = carry
        lower, upper = _halves(split, node, count)
        bit = turn(node, below, lower, upper)
        return (2 * node + bit, jnp.where(bit == 1, upper, lower)), None

    (leaf, count), _ = loops.scan(step, (jnp.int32(1), m), lax.iota(jnp.int32, levels)[::-1])
    return leaf - 2**levels, count


def counts(split: Split, m: Array, vocabulary: int) -> Array:
    """Every token's count, as `descend` would find it."""
    leaves = 2 ** height(vocabulary)
    width = min(leaves // 2, _LANES)
    # Blocks of one width compile once. Each holds one level's nodes, or a part of them.
    firsts = [*(2**level for level in range(height(width))), *range(width, leaves, width)]

    def fill(heap: Array, first: Array) -> tuple[Array, None]:
        nodes = first + lax.iota(jnp.int32, width)
        found = jax.vmap(lambda *node: _halves(split, *node))(
            nodes, jnp.where(nodes < 2 * first, heap[nodes], 0)
        )
        below = jnp.stack(found, axis=1).ravel()
        return lax.dynamic_update_slice_in_dim(heap, below, 2 * first, 0), None

    heap = loops.scan(fill, jnp.full(2 * leaves, m), jnp.array(firsts, jnp.int32))[0]
    return heap[leaves : leaves + vocabulary]


def _halves(split: Split, node: Array, count: Array) -> tuple[Array, Array]:
    upper = split(node, jnp.maximum(count, 0)).astype(count.dtype)
    valid = (upper >= 0) & (upper <= count)
    return jnp.where(valid, count - upper, INVALID), jnp.where(valid, upper, INVALID)
