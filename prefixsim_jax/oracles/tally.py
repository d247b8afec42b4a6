"""Running a sampler exactly m times on each of many paths, all paths at once.

A plain `vmap` would run it on a path with m = 0 too, under a prefix where a rejection loop may
never end. So each path's samples are cut into tiles, the tiles of all paths are laid end to end,
and many are drawn at a time. Within a tile only the key varies, so that whatever the sampler
computes from the prefix is shared. What fills no whole round is left to a smaller shape.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from prefixsim_jax import checks, loops
from prefixsim_jax.random.binomial import INVALID

_TILES = 1024, 32, 1
# The most tiles and samples in a round, and the most array entries that they may take.
_WIDTH, _SAMPLES, _ENTRIES = 1024, 2**16, 2**22


class TallyPlan(NamedTuple):
    """What a tally is to give, and what bounds its rounds.

    Attributes:
        entries: about how many array entries one sample takes.
        bins: count each of this many values, rather than add the values up. Values to be added
            are 0 or 1, unless `most` is 1.
        most: no m is larger.
    """

    entries: int
    bins: int | None = None
    most: float = math.inf


def tally(draw: Callable[..., Array], arguments: Any, m: Array, plan: TallyPlan) -> Array:
    """The sum or histogram of `draw(i, *arguments)` for i < m; -1 if any is negative, or m is."""
    leaves, structure = jax.tree.flatten(arguments)
    m, *leaves = loops.varying_alike(jnp.asarray(m, int), *leaves)
    # `draw` may close over arrays that vary by path, which a batching rule must see as inputs.
    traced = jax.make_jaxpr(lambda i: draw(i, *jax.tree.unflatten(structure, leaves)))(m)
    places = [i for i, const in enumerate(traced.consts) if checks.is_traced(const)]

    def one(i: Array, inputs: list[Array]) -> Array:
        given = dict(zip(places, inputs, strict=True))
        consts = [given.get(place, const) for place, const in enumerate(traced.consts)]
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, consts))(i)[0]

    return _batchable(one, plan)(m, [_constant(traced.consts[place]) for place in places])


def _batchable(one: Callable[..., Array], plan: TallyPlan) -> Callable[[Array, list[Array]], Array]:
    """Each input begins with the axes of m, or with 1 in place of one that it does not vary on."""
    run = custom_vmap(partial(_in_rounds, one, plan))

    @run.def_vmap
    def batch(size: int, batched: Any, m: Array, inputs: list[Array]) -> tuple[Array, bool]:
        m, inputs = jax.tree.map(lambda x, b: x if b else x[None], [m, inputs], list(batched))
        return _batchable(one, plan)(jnp.broadcast_to(m, (size, *m.shape[1:])), inputs), True

    return run


def _in_rounds(one: Callable[..., Array], plan: TallyPlan, m: Array, inputs: list[Array]) -> Array:
    axes, m = m.shape, m.ravel()
    result = axes + ((plan.bins,) if plan.bins else ())
    if not m.size:
        return jnp.zeros(result, int)
    shapes = _shapes(m.size, plan)
    widest = max(width for width, _ in shapes)
    # Each path has a row of totals, which begins with its number of faults.
    columns = 1 + (plan.bins or 1)

    def tile(size: int, at: tuple[Array, ...], first: Array) -> Array:
        rows = (tuple(i if k > 1 else 0 for i, k in zip(at, x.shape, strict=False)) for x in inputs)
        own = [x[row] for x, row in zip(inputs, rows, strict=True)]
        return jax.vmap(one, (0, None))(first + lax.iota(m.dtype, size), own)

    def draw(width: int, size: int, totals: Array, path: Array, first: Array) -> Array:
        path = path[:width]
        values = jax.vmap(partial(tile, size))(jnp.unravel_index(path, axes), first[:width])
        row = path.astype(int)[:, None] * columns
        if plan.bins:
            return totals.at[(row + jnp.maximum(values, -1).astype(int) + 1).ravel()].add(1)
        # One sum carries the faults too, since XLA would compile the sampler for each of two.
        total = jnp.where(values < 0, -size, values).astype(int).sum(axis=1)
        sums = jnp.stack([(total < 0).astype(int), total], axis=1)
        return totals.at[(row + jnp.arange(2)[None]).ravel()].add(sums.ravel())

    # The shapes share one loop, which is the larger part of what there is to compile.
    def use_shape(carry: tuple[Array, Array], stage: Array) -> tuple[tuple[Array, Array], None]:
        totals, done = carry
        width, size = jnp.array(shapes, int)[stage]
        tiles = lax.div(jnp.maximum(m, 0) - done, size)
        ends = jnp.cumsum(tiles)
        starts = ends - tiles

        def going(carry: tuple[Array, Array]) -> Array:
            # A broken sampler is not run to the end, once it has failed on every path.
            return (ends[-1] - carry[0] >= width) & ((carry[1][::columns] == 0) & (m > 0)).any()

        def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            index = carry[0] + lax.iota(m.dtype, widest)
            path = jnp.searchsorted(ends, index, side="right")
            first = done[path] + (index - starts[path]) * size
            rounds = [partial(draw, *shape) for shape in shapes]
            return carry[0] + width, lax.switch(stage, rounds, carry[1], path, first)

        drawn, totals = loops.while_loop(going, step, (jnp.zeros((), int), totals))
        return (totals, done + jnp.clip(drawn - starts, 0, tiles) * size), None

    blank = loops.varying_alike(jnp.zeros(m.size * columns, int), m, *inputs)[0], jnp.zeros_like(m)
    totals = loops.scan(use_shape, blank, jnp.arange(len(shapes)))[0][0].reshape(m.size, columns)
    return jnp.where((totals[:, :1] != 0) | (m[:, None] < 0), INVALID, totals[:, 1:]).reshape(
        result
    )


def _shapes(paths: int, plan: TallyPlan) -> list[tuple[int, int]]:
    """The tiles in a round and the samples in a tile, falling to (1, 1)."""
    most = max(1, min(_SAMPLES, _ENTRIES // plan.entries))
    sizes = [size for size in _TILES if size <= min(most, plan.most)]
    shapes = [(min(paths, _WIDTH, most // size), size) for size in sizes]
    widest = shapes[-1][0]
    return shapes + [(math.isqrt(widest), 1)] * (widest > 16) + [(1, 1)] * (widest > 1)


def _constant(x: Array) -> Array:
    """Counts have no gradient, and a batching rule cannot transpose one."""
    return lax.stop_gradient(x) if jnp.issubdtype(x.dtype, jnp.inexact) else x
