"""The binomial kernel: the choice of method, and the scheduling of lanes."""

from functools import partial, reduce
from operator import or_

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.chunking import evenly
from prefixsim_jax.random.inversion import MEAN_LIMIT, invert
from prefixsim_jax.random.keys import Words, neighbour, unpack_one
from prefixsim_jax.random.rejection import attempt, first_attempt

INVALID = -1

_CHUNK, _BLOCK = 16384, 128
_ROWS, _COLUMNS = 32, 64


def binomial(key: Array, m: ArrayLike, p: ArrayLike) -> Array:
    """Draw from Binomial(m, p), exactly up to rounding.

    A draw depends on the key, its own flat position, and its own m and p: never on other lanes.
    It is as fast under `vmap` as on one array.

    Args:
        key: one typed or legacy key.
        m: whole numbers from 0 to 2**31 - 1, or to 2**53 with x64.
        p: probabilities, broadcast against `m`.

    Returns:
        Integers of the broadcast shape. Under `jit`, a lane with a bad m or p gives -1.
    """
    return _by_position(unpack_one(key), checks.trials(m), checks.within(p, 0, 1, "p"))


@jax.jit
@partial(meshes.automatic, layout=lambda key, m, p: meshes.like(m, p))
def _by_position(key: Words, m: Array, p: Array) -> Array:
    m, p = jnp.broadcast_arrays(m, p)
    index = jnp.arange(p.size, dtype=jnp.uint32).reshape(p.shape)
    return count_ones(neighbour(key, index), m, 1 - p, p)


@jax.jit
def count_ones(key: Words, m: Array, zero: Array, one: Array) -> Array:
    """`binomial` with a key for each lane, from both outcomes' chances; -1 for NaN or m < 0."""
    rare = lax.stop_gradient(jnp.where(one <= zero, one, zero))
    k = _draw(*jnp.broadcast_arrays(*key, m, rare))
    return jnp.where((m >= 0) & (rare >= 0), jnp.where(one <= zero, k, m - k), INVALID)


@custom_vmap
def _draw(key0: Array, key1: Array, m: Array, p: Array) -> Array:
    if not p.size:
        return m
    lanes = [x.ravel() for x in loops.varying_alike(key0, key1, m, p)]
    return (_draw_chunk if p.size <= _CHUNK else _draw_busy)(*lanes).reshape(p.shape)


@_draw.def_vmap
def _draw_batch(size: int, batched: list[bool], *lanes: Array) -> tuple[Array, bool]:
    # A batch is only more lanes. Left to vmap, each member would retry on its own.
    aligned = (x if is_batch else x[None] for x, is_batch in zip(lanes, batched, strict=True))
    return _draw(*jnp.broadcast_arrays(*aligned)), True


def _draw_busy(key0: Array, key1: Array, m: Array, p: Array) -> Array:
    """`_draw_chunk` on many lanes. Only the blocks that hold a trial are gathered into chunks."""
    blocks = [jnp.pad(x, (0, -m.size % _BLOCK)).reshape(-1, _BLOCK) for x in (key0, key1, m, p)]
    count, size = len(blocks[2]), evenly(len(blocks[2]), _CHUNK // _BLOCK)
    # An idle block's number is raised by `count`, which sorts it after all busy ones.
    numbers = jnp.arange(count, dtype=jnp.uint32)
    order = lax.sort(jnp.where((blocks[2] > 0).any(1), numbers, numbers + count))

    def draw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        first, k = carry
        # The last slice may overlap the one before, whose draws it then repeats.
        rows = lax.dynamic_slice_in_dim(order, first, size) % count
        drawn = _draw_chunk(*(x[rows].ravel() for x in blocks)).reshape(size, _BLOCK)
        return first + size, k.at[rows].set(drawn, unique_indices=True)

    def going(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < count) & (order[carry[0]] < count)

    _, k = loops.while_loop(going, draw, (jnp.uint32(0), jnp.zeros_like(blocks[2])))
    return k.ravel()[: m.size]


@jax.jit
def _draw_chunk(key0: Array, key1: Array, m: Array, p: Array) -> Array:
    lanes = (key0, key1), m, p
    mean = m.astype(float) * p
    large, small = mean >= MEAN_LIMIT, (mean > 0) & (mean < MEAN_LIMIT)
    # The conditionals skip an unused method, and keep XLA from folding constants into either.
    k = lax.cond(large.any(), lambda: _until_accepted(large, *lanes), lambda: jnp.zeros_like(m))
    return lax.cond(small.any(), lambda: jnp.where(small, invert(*lanes), k), lambda: k)


def _until_accepted(wanted: Array, key: Words, m: Array, p: Array) -> Array:
    """Rejection sampling on the wanted lanes; 0 on the others.

    One attempt on all lanes settles most of them. The lanes are then laid out in up to 32 rows,
    and each column works through its own unsettled lanes, which it holds as the bits of one word.
    A round thus costs 1/32 of a full pass, with no sort and no prefix sum.
    """
    rows = min(_ROWS, -(-m.size // _COLUMNS))
    if rows == 1:
        return loops.while_loop(
            lambda status: (status < 0).any(),
            lambda status: jnp.where(status < 0, attempt(key, status, m, p), status),
            jnp.where(wanted, ~0, jnp.zeros_like(m)),
        )
    columns = -(-m.size // rows)
    status = jnp.where(wanted, first_attempt(key, m, p), 0)
    grid = jnp.pad(status, (0, rows * columns - m.size)).reshape(rows, columns)
    pending = reduce(or_, ((grid[row] < 0).astype(jnp.uint32) << row for row in range(rows)))

    def retry(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        status, pending = carry
        row = lax.population_count(~pending & (pending - 1))
        lane = row * columns + jnp.arange(columns, dtype=jnp.uint32)
        after = attempt(*jax.tree.map(lambda x: x.at[lane].get(mode="clip"), (key, status, m, p)))
        # A finished column points past the end, where the write is dropped.
        status = status.at[lane].set(after, mode="drop", unique_indices=True)
        return status, jnp.where(after < 0, pending, pending & (pending - 1))

    return loops.while_loop(lambda carry: carry[1].any(), retry, (status, pending))[0]
