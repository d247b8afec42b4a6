"""Drawing paths, and counting along each how often the oracles take its edges."""

from typing import Any, NamedTuple

import jax

from prefixsim_jax.estimators.arrays import Values, fork, namespace, scan, uniform
from prefixsim_jax.estimators.sides import Side
from prefixsim_jax.estimators.tv.edges import Design, Tally, sample_edges
from prefixsim_jax.random.keys import Stream, Words


class Counts(NamedTuple):
    """A batch of paths. Below an edge that its other side never took, a path has no samples.

    Attributes:
        x: (lanes, n) the tokens.
        own: (lanes, n) the answer that each token was drawn from, for that token; 0 if none was.
        source: (lanes,) the side that each path was drawn from.
        reached: (levels, lanes) whether the path was sampled at that level.
        tally: the samples under each path's n edges.
        valid: whether every oracle gave an answer.
        complete: whether the batch stayed within its limit.
    """

    x: Values
    own: Values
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
    xp, n, at_once = namespace(key, design), sides[0].n, together(sides)
    keys = [fork(key, i) for i in range(len(sides))]
    coins, used = uniform(key, Stream.PATH, (2, lanes)), xp.arange(lanes) < design.paths
    source = (coins[0] * len(sides)).astype(int)
    others = source[:, None] != xp.arange(len(sides))[None]
    # Sorted, each level's paths lie side by side, and the kernel skips the lanes past them.
    reached = xp.sort(xp.where(used, coins[1], 1))[None] < design.reach[:, None]
    left = design.limit - n * design.paths.astype(float)

    def descend(carry: Any, depth: Values) -> tuple[Any, Any]:
        states, alive, left = carry
        token, own = _draw(keys, sides, states, depth, source, alive)
        broken, token = token < 0, xp.maximum(token, 0)
        alive = alive & ~broken
        states, edges = zip(
            *(side.follow(s, depth, token, alive) for side, s in zip(sides, states, strict=True)),
            strict=True,
        )
        if at_once:
            return (states, alive, left), (token, own, broken, edges)
        wanted, edges = (reached & alive[None])[..., None], _with_axis(edges)
        tally, left = sample_edges(keys, depth, sides, edges, wanted, design, left)
        alive = alive & ~_stops(tally, others)[:, 0] & (left >= 0)
        return (states, alive, left), (token, own, broken, tally)

    start = tuple(side.start(lanes) for side in sides), used & (left >= 0), left
    (_, alive, left), (x, own, broken, found) = scan(descend, start, n, xp)
    x, own, broken = x.T, own.T, broken.T
    if not at_once:
        tally = Tally(*(xp.moveaxis(part[..., 0], 0, -1) for part in found))
    else:
        edges = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), found)
        wanted = xp.stack([reached & alive[None]], -1).repeat(n, -1)
        limit = left if len(sides) == 1 else xp.inf * xp.ones(())
        tally, rest = sample_edges(keys, xp.int32(0), sides, edges, wanted, design, limit)
        tally, own, left = (tally, own, rest) if len(sides) == 1 else _cut(tally, own, others, left)
    return Counts(x, own, source, reached, tally, ~(broken.any() | tally.fault.any()), left >= 0)


def _draw(
    keys: Any, sides: tuple[Side, ...], states: Any, depth: Values, source: Values, alive: Values
) -> tuple[Values, Values]:
    """Each live path's next token from its source, and the answer that it came from."""
    xp = namespace(alive)
    token, own = xp.zeros(len(alive), xp.int32), xp.zeros(len(alive))
    for i, side in enumerate(sides):
        wanted = alive & (source == i)
        drawn, answer = side.token(keys[i], states[i], depth, wanted)
        token, own = xp.where(wanted, drawn, token), xp.where(wanted, answer, own)
    return token, own


def _with_axis(edges: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[:, None], edges)


def _stops(tally: Tally, others: Values) -> Values:
    """(lanes, edges): whether the other side never took the edge, or an oracle failed."""
    return ((others[..., None] & (tally.hits.sum(0) <= 0)) | tally.fault).any(1)


def _cut(tally: Tally, own: Values, others: Values, left: Values) -> tuple[Tally, Values, Values]:
    """Keep what sampling one depth after another would have drawn, and forget the rest."""
    xp, n = namespace(tally), own.shape[1]
    depths = xp.arange(n)[None]
    kept = depths <= xp.where(_stops(tally, others), depths, n).min(1)[:, None]
    spent = (tally.trials.sum(0) + tally.pilot).astype(float).sum(1)
    rest = left - xp.where(kept, spent, 0).sum(0).cumsum() * (1 + 2**-20)
    kept = kept & (rest >= 0)[None]

    def keep(part: Values) -> Values:
        mask = kept[:, None] if part.ndim == 3 else kept[None, :, None]
        return xp.where(mask, part, xp.zeros_like(part))

    return Tally(*map(keep, tally)), xp.where(kept, own, 0), rest[-1]
