"""Drawing paths, and counting along each how often the oracles take its edges."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import on_host, scan, uniform, xp
from prefixsim_jax.estimators.compiling import call
from prefixsim_jax.estimators.sides import Side
from prefixsim_jax.estimators.tv.edges import Design, EdgeCounts, sample_edges
from prefixsim_jax.random.keys import Stream, Words


class SampledPaths(NamedTuple):
    """A batch of paths. Below an edge that its other side never took, a path has no samples.

    Attributes:
        x: (lanes, n) the tokens. The other arrays may leave out lanes that hold no path.
        own: (lanes, n) the answer that each token was drawn from, for that token.
        paid: (lanes, n) the edges that were sampled; the counts of the others mean nothing.
        source: (lanes,) the side that each path was drawn from.
        reached: (levels, lanes) whether the path was sampled at that level.
        counts: the samples under each path's n edges.
        valid: whether every oracle gave an answer.
        complete: whether the batch stayed within its limit.
    """

    x: Array
    own: Array
    paid: Array
    source: Array
    reached: Array
    counts: EdgeCounts
    valid: Array
    complete: Array


def together(sides: tuple[Side, ...]) -> bool:
    """Whether all edges of a path can be sampled at once, and not one depth after another.

    A guarded side must first take an edge of the other side's path, to be asked below it.
    """
    return all(side.light and not (side.guarded and len(sides) > 1) for side in sides)


def sample_paths(sides: tuple[Side, ...], key: Words, design: Design, lanes: int) -> SampledPaths:
    """Draw each path from a random side by the chain rule, with fresh samples at every edge."""
    n = sides[0].n
    coins, used = uniform(key, Stream.PATH, (2, lanes)), xp.arange(lanes) < design.paths
    source = (coins[0] * len(sides)).astype(int)
    # Sorted, each level's paths lie side by side, and the kernel skips the lanes past them.
    reached = xp.sort(xp.where(used, coins[1], 1))[None] < design.reach[:, None]
    left = design.limit - n * design.paths.astype(float)
    x, own, paid, found, left = call(_walk, sides, key, design, source, reached, left)
    x, own, paid = x.T, own.T, paid.T

    if together(sides):
        edges = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), found)
        # Outside a trace, the lanes that hold no path can be left out.
        kept = lanes if checks.is_traced(x) else max(int(design.paths), 1)
        own, paid, source, reached = own[:kept], paid[:kept], source[:kept], reached[:, :kept]
        where, alone = reached[..., None] & (paid & (x[:kept] >= 0))[None], len(sides) == 1
        limit = left if alone else xp.asarray(np.inf)
        counts, rest = sample_edges(key, xp.zeros((), np.int32), sides, edges, where, design, limit)
        paid, left = (paid, rest) if alone else _cut(counts, paid, source, left)
    else:
        counts = EdgeCounts(*(xp.moveaxis(part[..., 0], 0, -1) for part in found))
    valid = ~(counts.fault.any() | (x < 0).any())
    return SampledPaths(x, own, paid, source, reached, counts, valid, left >= 0)


def _walk(
    sides: tuple[Side, ...],
    key: Words,
    design: Design,
    source: Array,
    reached: Array,
    left: Array,
) -> tuple[Any, ...]:
    """For each depth: the tokens, their answers, the live lanes, and the edges or their counts."""
    at_once = together(sides)

    def descend(carry: Any, depth: Array) -> tuple[Any, Any]:
        states, alive, left = carry
        drawn, own = _draw(key, sides, states, depth, source, alive)
        token, going = xp.maximum(drawn, 0), alive & (drawn >= 0)
        states, found = zip(
            *(side.follow(s, depth, token, going) for side, s in zip(sides, states, strict=True)),
            strict=True,
        )
        if not at_once:
            where, edges = (reached & going[None])[..., None], _with_axis(found)
            counts, left = sample_edges(key, depth, sides, edges, where, design, left)
            going = going & ~_stops(counts, source)[:, 0] & (left >= 0)
        return (states, going, left), (drawn, own, alive, found if at_once else counts)

    start: Any = tuple(side.start(len(source)) for side in sides), reached[0] & (left >= 0), left
    (*_, left), by_depth = scan(descend, start, sides[0].n, checks.is_traced(key))
    return *by_depth, left


def _draw(
    key: Words, sides: tuple[Side, ...], states: Any, depth: Array, source: Array, alive: Array
) -> tuple[Array, Array]:
    """Each live path's next token from its source, and the answer that it came from."""
    token, own = xp.zeros(len(alive), np.int32), xp.ones(len(alive))
    for i, side in enumerate(sides):
        wanted = alive & (source == i)
        drawn, answer = on_host(side.token(key, states[i], depth, wanted))
        token, own = xp.where(wanted, drawn, token), xp.where(wanted, answer, own)
    return token, own


def _with_axis(edges: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[:, None], edges)


def _stops(counts: EdgeCounts, source: Array) -> Array:
    """(lanes, edges): whether the other side never took the edge, or an oracle failed."""
    others = source[:, None] != xp.arange(counts.fault.shape[1])[None]
    return ((others[..., None] & (counts.hits.sum(0) <= 0)) | counts.fault).any(1)


def _cut(counts: EdgeCounts, wanted: Array, source: Array, left: Array) -> tuple[Array, Array]:
    """The edges that sampling one depth after another would have paid for, and what is `left`.

    A path's statistics do not depend on anything below the edge where it stops.
    """
    n = wanted.shape[1]
    depths = xp.arange(n)[None]
    paid = wanted & (depths <= xp.where(_stops(counts, source), depths, n).min(1)[:, None])
    spent = xp.where(paid[:, None], counts.trials.sum(0).astype(float) + counts.pilot, 0).sum()
    left = left - spent * (1 + 2**-20)
    # Made-up samples that the limit cannot pay for are all thrown away.
    return paid & (left >= 0), left
