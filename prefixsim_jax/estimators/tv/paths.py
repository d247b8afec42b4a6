"""Drawing paths, and counting along each how often the oracles take its edges."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from prefixsim_jax.estimators.sides import Side, scan
from prefixsim_jax.random.keys import Stream, Words, derive, pack

# Level j takes the first 1/4**(3 - j) of an edge's samples.
SHARES = 64, 16, 4, 1
LEVELS = len(SHARES)


class Design(NamedTuple):
    """How a batch of paths is sampled.

    Attributes:
        paths: how many lanes are used.
        pilot: samples at each edge that only decide how many more it gets.
        m: the samples for a fair edge at the top level.
        least: the same for an edge that the pilot always took.
        most: the most for any edge.
        reach: the chance that a path is sampled at each level, falling from 1.
        limit: the batch is abandoned rather than spend more samples than this.
    """

    paths: Array
    pilot: Array
    m: Array
    least: Array
    most: Array
    reach: Array
    limit: Array


class Counts(NamedTuple):
    """A batch of paths. Below an edge that its other side never took, a path has no samples.

    Attributes:
        x: (n, lanes) the bits.
        source: (lanes,) the side that each path was drawn from.
        reached: (levels, lanes) whether the path was sampled at that level.
        spent: (n, 1 + levels, sides, lanes) new samples in the pilot and at each level.
        hits: (n, 1 + levels, sides, lanes) those that took the path's edge.
        valid: whether every oracle gave a count.
        complete: whether the batch stayed within its limit.
    """

    x: Array
    source: Array
    reached: Array
    spent: Array
    hits: Array
    valid: Array
    complete: Array


class _Lots(NamedTuple):
    """`places[depth, lane]` is the pilot sample that becomes the path's bit."""

    source: Array
    reached: Array
    places: Array


class _Edge(NamedTuple):
    bit: Array
    asked: Array
    spent: Array
    hits: Array
    alive: Array
    valid: Array
    left: Array


def allocate(design: Design, hits: Array) -> Array:
    """Top-level samples for an edge: m·√((1 − p)/p), which gives the least variance of log mass."""
    odds = (design.pilot - hits).astype(float) / (hits + 1).astype(float)
    wanted = jnp.minimum(design.m.astype(float) * jnp.sqrt(odds), design.most.astype(float))
    return jnp.clip(jnp.ceil(wanted).astype(int), design.least, design.most)


def sample_paths(key: Words, sides: tuple[Side, ...], design: Design, lanes: int) -> Counts:
    """Draw each path from a random side by the chain rule, with fresh samples at every edge."""
    keys, lots, first = _begin(key, design, sides[0].n, len(sides), lanes)

    # The pilot and the levels take turns in one loop, so that each oracle compiles once.
    def descend(carry: Any, depth: Array) -> tuple[Any, Any]:
        def ask(edge: _Edge, turn: Array) -> tuple[_Edge, None]:
            edge, asked = _charge(edge)
            ones = [
                side.count(own, state, depth, turn, m)
                for side, own, state, m in zip(sides, keys, states, asked, strict=True)
            ]
            return _record(design, lots, edge, depth, turn, ones), None

        states, edge = carry
        edge, _ = scan(sides, ask, edge, 1 + LEVELS)
        states = [side.advance(s, depth, edge.bit) for side, s in zip(sides, states, strict=True)]
        return (states, edge), (edge.bit, edge.spent, edge.hits)

    start = [side.start(lanes) for side in sides], first
    (_, last), (x, spent, hits) = scan(sides, descend, start, sides[0].n)
    return Counts(x, lots.source, lots.reached, spent, hits, last.valid, last.left >= 0)


@jax.jit
def _charge(edge: _Edge) -> tuple[_Edge, list[Array]]:
    """What each side is asked for this turn: nothing, once the limit would be passed."""
    # The factor outweighs the rounding of the difference.
    left = (edge.left - edge.asked.astype(float).sum()) * (1 - 2**-22)
    asked = jnp.where(left >= 0, edge.asked, 0)
    return edge._replace(asked=asked, left=left), list(asked)


@partial(jax.jit, static_argnums=(2, 3, 4))
def _begin(key: Words, design: Design, n: int, sides: int, lanes: int) -> tuple[Any, _Lots, _Edge]:
    keys = [derive(key, Stream.SIMULATION, side) for side in range(sides)]
    coins = jax.random.uniform(pack(derive(key, Stream.PATH)), (2, lanes))
    alive = jnp.arange(lanes) < design.paths
    source = (coins[0] * sides).astype(int)
    reached = alive[None] & (coins[1:] < design.reach[:, None])
    places = jax.random.randint(pack(derive(key, Stream.COIN)), (n, lanes), 0, design.pilot + 1)
    none = jnp.zeros((1 + LEVELS, sides, lanes), int)
    pilot = _pilot(design, source[None] == jnp.arange(sides)[:, None], alive)
    bit, valid = jnp.zeros(lanes, jnp.int32), jnp.asarray(True)
    edge = _Edge(bit, pilot, none, none, alive, valid, design.limit)
    return keys, _Lots(source, reached, places), edge


def _pilot(design: Design, own: Array, alive: Array) -> Array:
    """The path's source gives one sample more, which becomes the path's bit."""
    return jnp.where(alive[None], design.pilot + own.astype(int), 0)


@jax.jit
def _record(
    design: Design, lots: _Lots, edge: _Edge, depth: Array, turn: Array, counts: list[Array]
) -> _Edge:
    """Note one turn's counts, and say what to ask next."""
    ones = jnp.stack(counts)
    own = lots.source[None] == jnp.arange(len(ones))[:, None]
    valid = edge.valid & (ones >= 0).all()

    drawn = lots.places[depth] < jnp.where(own, ones, 0).sum(0)
    bit = jnp.where(turn == 0, drawn.astype(jnp.int32), edge.bit)
    taken = jnp.where(bit[None] == 1, ones, edge.asked - ones)
    hits = edge.hits.at[turn].set(taken - ((turn == 0) & own & edge.alive[None]).astype(int))
    spent = edge.spent.at[turn].set(edge.asked)

    # An oracle is never asked about a prefix that it has not produced.
    last = turn == LEVELS
    alive = edge.alive & valid & ~(last & (~own & (hits[1:].sum(0) == 0)).any(0))
    total = allocate(design, hits[0])
    shares = jnp.array(SHARES)
    before = jnp.where(turn == 0, 0, (total - 1) // shares[turn - 1] + 1)
    upto = (total - 1) // shares[turn] + 1
    more = jnp.where((alive & lots.reached[turn])[None], upto - before, 0)
    asked = jnp.where(last, _pilot(design, own, alive), more)
    return _Edge(bit, asked, spent, hits, alive, valid, edge.left)
