"""From a design to what a batch of paths says about the distance."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax.arrays import on_host, real, uniform, xp
from prefixsim_jax.estimators.sides import Known, Side
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.paths import SampledPaths, sample_paths
from prefixsim_jax.estimators.tv.sandwich import sandwich
from prefixsim_jax.oracles.cost import digits
from prefixsim_jax.random.keys import Stream, Words


class Observation(NamedTuple):
    """Independent paths.

    Attributes:
        values: (2, levels, lanes) the lower statistic and 1 less the upper, whose means are at
            most the distance and at most 1 − the distance. NaN after a fault.
        reached: (levels, lanes) which of them were sampled.
        cost: (levels, lanes) the samples of a path that ends at each level.
        noise: (lanes,) the pilot's guess at the deviation of the top level's log ratio.
        complete: false if the batch met its limit, in which case no path counts as reached.
        spent: (sides, 2, n) the samples at each depth, in two digits.
    """

    values: Array
    reached: Array
    cost: Array
    noise: Array
    complete: Array
    spent: Array


def observe(pair: tuple[Any, ...], key: Words, design: Design, lanes: int) -> Observation:
    """Paths from the `Side`s of the pair. Its second may instead be `Known`."""
    sides = tuple(side for side in pair if isinstance(side, Side))
    paths = sample_paths(sides, key, design, lanes)
    counts, usable = paths.counts, paths.complete & paths.valid
    trials, hits = _running(counts.trials), _running(counts.hits)
    own_trials, own_hits = _source_first(paths, trials), _source_first(paths, hits)
    # The answer that the path's own token came from replaces one of the others.
    extra = (paths.own - _replaced(key, sides, paths, own_trials[0][0], own_hits[0][0]))[None]

    log_known = None
    if isinstance(known := pair[1], Known):
        scored = known.score(paths.x, xp.where(usable, design.paths, 0))
        log_known = on_host(scored)[None, : len(paths.source)]
    with np.errstate(all="ignore"):
        if log_known is not None:
            log_mass = xp.log((own_hits[0][-1] + extra[0]) / real(own_trials[0][-1])).sum(-1)
            known.compare(log_known[0], log_mass, paths.reached[-1] & usable)
        noise = xp.sqrt(xp.where(trials > 0, counts.odds[None] / real(trials), 0).sum((2, 3)))
    lower, upper = sandwich(own_hits, own_trials, extra, noise, log_known)
    values = xp.where(paths.valid, xp.stack([lower, 1 - upper]), np.nan)
    reached = paths.reached & (paths.complete | ~paths.valid)
    cost, spent = _costs(paths, trials)
    return Observation(values, reached, cost, noise[-1], paths.complete, spent)


def _running(added: Array) -> Array:
    """Sums over the levels so far. XLA fuses this, and not `cumsum`."""
    levels = np.arange(LEVELS).reshape(-1, 1, 1, 1)
    return xp.asarray(sum(xp.where(levels >= j, added[j][None], 0) for j in range(LEVELS)))


def _source_first(paths: SampledPaths, array: Array) -> tuple[Array, ...]:
    """The sides of an array of shape (levels, lanes, sides, n), with each path's source first."""
    first, last, kept = array[:, :, 0], array[:, :, -1], paths.source[None, :, None] == 0
    if array.shape[2] == 1:
        return (first,)
    return xp.where(kept, first, last), xp.where(kept, last, first)


def _replaced(
    key: Words, sides: tuple[Side, ...], paths: SampledPaths, trials: Array, hits: Array
) -> Array:
    """One of the source's answers at the lowest level, chosen at random."""
    sample = uniform(key, Stream.SIGNS, hits.shape) * real(trials) < hits
    noisy = xp.where(paths.source == 0, sides[0].noisy, sides[-1].noisy)
    return xp.where(
        noisy[:, None], _source_first(paths, paths.counts.one[None])[0][0], real(sample)
    )


def _costs(paths: SampledPaths, trials: Array) -> tuple[Array, Array]:
    """`Observation.cost` and `Observation.spent`."""
    is_source = paths.source[:, None] == xp.arange(trials.shape[2])[None]
    overhead, paid = (
        paths.counts.pilot + is_source[..., None].astype(int),
        paths.paid[None, :, None],
    )
    cost = xp.where(paid, trials.astype(float) + overhead[None].astype(float), 0).sum((2, 3))
    # In digits, since a sum over the lanes can pass 2**31.
    low, high = digits(trials[-1])
    return cost, xp.where(paid, xp.stack([low + overhead, high]), 0).sum(1).swapaxes(0, 1)
