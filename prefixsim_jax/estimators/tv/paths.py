"""Drawing paths, and counting along each how often the oracles take its edges."""

from typing import Any, NamedTuple

import jax
import numpy as np

from prefixsim_jax.estimators.arrays import Values, namespace, scan, uniform
from prefixsim_jax.estimators.sides import Side, call
from prefixsim_jax.estimators.tv.edges import Design, Tally, sample_edges
from prefixsim_jax.random.keys import Stream, Words


class Counts(NamedTuple):
    """A batch of paths. Below an edge that its other side never took, a path has no samples.

    Attributes:
        x: (lanes, n) the tokens. The other arrays may leave out lanes that hold no path.
        own: (lanes, n) the answer that each token was drawn from, for that token.
        paid: (lanes, n) the edges that were sampled; the tally's others count for nothing.
        source: (lanes,) the side that each path was drawn from.
        reached: (levels, lanes) whether the path was sampled at that level.
        tally: the samples under each path's n edges.
        valid: whether every oracle gave an answer.
        complete: whether the batch stayed within its limit.
    """

    x: Values
    own: Values
    paid: Values
    source: Values
    reached: Values
    tally: Tally
    valid: Values
    complete: Values


def together(sides: tuple[Side, ...]) -> bool:
    """Whether all edges of a path can be sampled at once, and not one depth after another.

    A guarded side must first take an edge of the other side's path, to be asked below it.
    """
    return all(side.light and not (side.guarded and len(sides) > 1) for side in sides)


def sample_paths(sides: tuple[Side, ...], key: Words, design: Design, lanes: int) -> Counts:
    """Draw each path from a random side by the chain rule, with fresh samples at every edge."""
    xp, n = namespace(key, design), sides[0].n
    coins, used = uniform(key, Stream.PATH, (2, lanes)), xp.arange(lanes) < design.paths
    source = (coins[0] * len(sides)).astype(int)
    # Sorted, each level's paths lie side by side, and the kernel skips the lanes past them.
    reached = xp.sort(xp.where(used, coins[1], 1))[None] < design.reach[:, None]
    left = design.limit - n * design.paths.astype(float)
    x, own, paid, found, left = call(_walk, sides, key, design, source, reached, left)
    xp, x, own, paid = namespace(x), x.T, own.T, paid.T

    if together(sides):
        edges = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), found)
        # NumPy can leave out the lanes that hold no path.
        kept = lanes if xp is not np else max(int(design.paths), 1)
        own, paid, source, reached = own[:kept], paid[:kept], source[:kept], reached[:, :kept]
        where, alone = reached[..., None] & (paid & (x[:kept] >= 0))[None], len(sides) == 1
        limit = left if alone else xp.asarray(xp.inf, float)
        tally, rest = sample_edges(key, xp.int32(0), sides, edges, where, design, limit)
        paid, left = (paid, rest) if alone else _cut(tally, paid, source, left)
    else:
        tally = Tally(*(xp.moveaxis(part[..., 0], 0, -1) for part in found))
    valid = ~(tally.fault.any() | (x < 0).any())
    return Counts(x, own, paid, source, reached, tally, valid, left >= 0)


def _walk(
    sides: tuple[Side, ...],
    key: Words,
    design: Design,
    source: Values,
    reached: Values,
    left: Values,
) -> tuple[Any, ...]:
    """For each depth: the tokens, their answers, the live lanes, and the edges or their tally."""
    xp, at_once = namespace(key, design), together(sides)

    def descend(carry: Any, depth: Values) -> tuple[Any, Any]:
        states, alive, left = carry
        drawn, own = _draw(key, sides, states, depth, source, alive)
        token, going = xp.maximum(drawn, 0), alive & (drawn >= 0)
        states, found = zip(
            *(side.follow(s, depth, token, going) for side, s in zip(sides, states, strict=True)),
            strict=True,
        )
        if not at_once:
            where, edges = (reached & going[None])[..., None], _with_axis(found)
            tally, left = sample_edges(key, depth, sides, edges, where, design, left)
            going = going & ~_stops(tally, source)[:, 0] & (left >= 0)
        return (states, going, left), (drawn, own, alive, found if at_once else tally)

    start: Any = tuple(side.start(len(source)) for side in sides), reached[0] & (left >= 0), left
    (*_, left), by_depth = scan(descend, start, sides[0].n, xp)
    return *by_depth, left


def _draw(
    key: Words, sides: tuple[Side, ...], states: Any, depth: Values, source: Values, alive: Values
) -> tuple[Values, Values]:
    """Each live path's next token from its source, and the answer that it came from."""
    xp = namespace(alive)
    token, own = xp.zeros(len(alive), xp.int32), xp.ones(len(alive))
    for i, side in enumerate(sides):
        wanted = alive & (source == i)
        drawn, answer = side.token(key, states[i], depth, wanted)
        token, own = xp.where(wanted, drawn, token), xp.where(wanted, answer, own)
    return token, own


def _with_axis(edges: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[:, None], edges)


def _stops(tally: Tally, source: Values) -> Values:
    """(lanes, edges): whether the other side never took the edge, or an oracle failed."""
    others = source[:, None] != namespace(tally).arange(tally.fault.shape[1])[None]
    return ((others[..., None] & (tally.hits.sum(0) <= 0)) | tally.fault).any(1)


def _cut(tally: Tally, wanted: Values, source: Values, left: Values) -> tuple[Values, Values]:
    """The edges that sampling one depth after another would have paid for, and what is `left`.

    A path's statistics do not depend on anything below the edge where it stops.
    """
    xp, n = namespace(tally), wanted.shape[1]
    depths = xp.arange(n)[None]
    paid = wanted & (depths <= xp.where(_stops(tally, source), depths, n).min(1)[:, None])
    spent = xp.where(paid[:, None], tally.trials.sum(0).astype(float) + tally.pilot, 0).sum()
    left = left - spent * (1 + 2**-20)
    # Made-up samples that the limit cannot pay for are all thrown away.
    return paid & (left >= 0), left
