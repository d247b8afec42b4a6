"""From a design to what a batch of paths says about the distance."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax.estimators.sides import Masses, Side, traceable
from prefixsim_jax.estimators.tv.paths import LEVELS, Counts, Design, sample_paths
from prefixsim_jax.estimators.tv.sandwich import sandwich
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.random.keys import Stream, Words, derive, pack


class Batch(NamedTuple):
    """Independent paths.

    Attributes:
        values: (2, levels, lanes) statistics in [floor, 1] and [0, 1], whose means are at most
            the distance and at most 1 − the distance. NaN after a fault.
        reached: (levels, lanes) which of them were sampled.
        cost: (levels, lanes) the samples that each level added.
        noise: (lanes,) the pilot's guess at the deviation of the top level's log ratio.
        complete: false if the batch met its limit, in which case no path counts as reached.
    """

    values: Array
    reached: Array
    cost: Array
    noise: Array
    complete: Array
    samples: Count
    bits: Count


def observe(
    key: Words, sides: tuple[Side, ...], known: tuple[Any, ...], design: Design, lanes: int
) -> Batch:
    """Paths from the sampled `sides`, or from the first of `known` if both have known masses."""
    if not sides:
        x, log_own = known[0].sample_and_log_prob(pack(key), (lanes,))
        return _exact(log_own - _log_prob(known[1], x, design.paths), design, known[0].n)
    counts = (_sample_paths if traceable(sides) else sample_paths)(key, sides, design, lanes)
    bits = sum((side.bits(counts.spent[:, :, i]) for i, side in enumerate(sides)), Count())
    log_known = (
        _log_prob(known[0], counts.x.T, jnp.where(counts.complete, design.paths, 0))
        if known
        else None
    )
    return _summarise(key, counts, design, log_known, bits)


_sample_paths = jax.jit(sample_paths, static_argnums=3)


def _log_prob(known: Any, x: Array, paths: Array) -> Any:
    """A Python function sees only the lanes that hold a path."""
    if not isinstance(known, Masses):
        return known.log_prob(x)
    logs, used = np.zeros(len(x)), int(paths)
    if used:
        logs[:used] = known.log_prob(np.asarray(x)[:used])
    return logs


@jax.jit
def _exact(log_ratio: Array, design: Design, n: int) -> Batch:
    overlap = jnp.broadcast_to(jnp.exp(-jnp.maximum(log_ratio, 0)), (LEVELS, len(log_ratio)))
    reached = jnp.broadcast_to(jnp.arange(len(log_ratio)) < design.paths, overlap.shape)
    cost = jnp.zeros_like(overlap).at[0].set(1)
    values, samples = jnp.stack([1 - overlap, overlap]), Count(design.paths)
    noise, complete = jnp.zeros_like(overlap[0]), jnp.asarray(True)
    return Batch(values, reached, cost, noise, complete, samples, samples * n)


@jax.jit
def _summarise(
    key: Words, counts: Counts, design: Design, log_known: Array | None, bits: Count
) -> Batch:
    def source_first(array: Array) -> Array:
        array = jnp.moveaxis(array, 2, 0)
        return jnp.where(jnp.broadcast_to(counts.source == 0, array.shape), array, array[::-1])

    spent, found = source_first(counts.spent), source_first(counts.hits)
    trials, hits = spent[:, :, 1:].cumsum(2), found[:, :, 1:].cumsum(2)
    odds = (design.pilot - found[:, :, :1]).astype(float) / (found[:, :, :1] + 1).astype(float)
    noise = jnp.sqrt(jnp.where(trials > 0, odds / trials.astype(float), 0).sum((0, 1)))
    # The path's own bit replaces one of the samples, chosen at random.
    coins = jax.random.uniform(pack(derive(key, Stream.SIGNS)), counts.x.shape)[:, None]
    extra = coins * trials[0].astype(float) < (trials[0] - hits[0]).astype(float)
    known = None if log_known is None else log_known[None]
    lower, upper = sandwich(hits, trials, extra.astype(int), noise, known)

    values = jnp.where(counts.valid, jnp.stack([lower, 1 - upper]), jnp.nan)
    cost = spent.astype(float).sum((0, 1))
    cost, reached = cost[1:].at[0].add(cost[0]), counts.reached & (counts.complete | ~counts.valid)
    return Batch(values, reached, cost, noise[-1], counts.complete, Count(spent), bits)
