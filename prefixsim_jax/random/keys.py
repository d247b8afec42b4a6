"""Keys as pairs of 32-bit words, hashed with Threefry-2x32 (Salmon et al., 2011).

The hash is JAX's own, unrolled here because XLA's CPU backend fuses straight-line code and does
not fuse JAX's loop. Two separate words vectorise better than one array with a trailing axis.
"""

from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Words = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Stream(IntEnum):
    """High bits of a counter, which keep a key's uses apart from each other and from `split`."""

    SIMULATION = 0x91000000
    SIGNS = 0x92000000
    PATH = 0x93000000
    CHILD = 0x94000000
    COIN = 0x95000000
    DRAW = 0x96000000
    BINOMIAL = 0x97000000
    RACE = 0x98000000
    SPLIT = 0x99000000


def hash_counter(key: Words, x0: Array, x1: Array) -> Words:
    """The 20-round hash of the counter (x0, x1) under `key`, elementwise, in NumPy or JAX."""
    schedule = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x0, x1 = x0 + schedule[0], x1 + schedule[1]
    for block in range(1, 6):
        for rotation in _ROTATIONS[(block - 1) % 2]:
            x0 = x0 + x1
            x1 = ((x1 << rotation) | (x1 >> (32 - rotation))) ^ x0
        x0, x1 = x0 + schedule[block % 3], x1 + schedule[(block + 1) % 3] + block
    return x0, x1


threefry = jax.jit(hash_counter)


def derive(key: Words, stream: Stream, index: ArrayLike = 0, detail: ArrayLike = 0) -> Words:
    """64 fresh bits for each `index` below 2**32 and `detail` below 2**24."""
    tagged = jnp.asarray(detail).astype(jnp.uint32) + np.uint32(stream)
    return threefry(key, tagged, jnp.asarray(index).astype(jnp.uint32))


def neighbour(key: Words, index: ArrayLike) -> Words:
    """A distinct key for each `index`, without the cost of a hash, and `key` itself for 0.

    Keys from here and from `child` are related, so only `derive` may turn them into bits. The
    multipliers are odd, and keep these keys away from those of neighbouring seeds.
    """
    index = jnp.asarray(index).astype(jnp.uint32)
    return key[0] + index * np.uint32(0x85EBCA6B), key[1] + index * np.uint32(0xC2B2AE35)


def child(root: Words, parent: Words, depth: ArrayLike, bit: ArrayLike) -> Words:
    """The key of the node below `parent`, in the tree whose root has the key `root`.

    Either bit adds a constant, and a 1 also adds a pseudorandom 64-bit step that belongs to the
    tree and the depth. Two prefixes of any lengths thus share a key with chance about 2**-64.
    """
    steps = (jnp.where(bit == 1, _mix(word), 0) for word in neighbour(root, depth))
    low, high = (word + step for word, step in zip(parent, steps, strict=True))
    return low + np.uint32(0x9E3779B9), high


def _mix(word: Array) -> Array:
    """Wellons's lowbias32, a bijection in which each input bit flips half of the output."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


def key_data(key: Any) -> Array:
    """`jax.random.key_data`, with a clear error for what is no key."""
    try:
        return jax.random.key_data(key)
    except (TypeError, AttributeError):
        raise TypeError(f"key must come from jax.random.key(seed), got {key!r:.60}") from None


def unpack(key: Any) -> Words:
    """The words of typed or legacy keys, of any shape and implementation."""
    data = key_data(key)
    words = data[..., 0], data[..., 1]
    for i in range(2, data.shape[-1], 2):
        words = threefry(words, data[..., i], data[..., i + 1])
    return words


def unpack_one(key: Any) -> Words:
    words = unpack(key)
    if words[0].ndim:
        raise ValueError(f"expected one key, got a batch of shape {words[0].shape}; use jax.vmap")
    return words


def pack(key: Words) -> Array:
    """The typed JAX key with these words."""
    return jax.random.wrap_key_data(jnp.stack(key, axis=-1), impl="threefry2x32")
