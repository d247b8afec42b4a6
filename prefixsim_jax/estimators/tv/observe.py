"""From a design to what a batch of paths says about the distance."""

from typing import Any, NamedTuple

import numpy as np

from prefixsim_jax.estimators.arrays import (
    Total,
    Values,
    namespace,
    quietly,
    real,
    total,
    total_of_digits,
    uniform,
)
from prefixsim_jax.estimators.sides import Known, Side
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.paths import Counts, sample_paths
from prefixsim_jax.estimators.tv.sandwich import sandwich
from prefixsim_jax.random.keys import Stream, Words

_HALF = 16


class Batch(NamedTuple):
    """Independent paths.

    Attributes:
        values: (2, levels, lanes) statistics in [floor, 1] and [0, 1], whose means are at most
            the distance and at most 1 − the distance. NaN after a fault.
        reached: (levels, lanes) which of them were sampled.
        cost: (levels, lanes) the samples of a path that ends at each level.
        noise: (lanes,) the pilot's guess at the deviation of the top level's log ratio.
        complete: false if the batch met its limit, in which case no path counts as reached.
        spent: (2, sides, n) the samples at each depth, as spent[0] + 2**16·spent[1]. With no
            sampled side, the number of paths.
    """

    values: Values
    reached: Values
    cost: Values
    noise: Values
    complete: Values
    spent: Values


def observe(pair: tuple[Any, ...], key: Words, design: Design, lanes: int) -> Batch:
    """Paths from the `Side`s of the pair, or from its first if both are `Known`."""
    sides = tuple(side for side in pair if isinstance(side, Side))
    if not sides:
        x, log_own = pair[0].draw(key, lanes, design.paths)
        return _exact(log_own, pair[1].score(x, design.paths), design)
    counts = sample_paths(sides, key, design, lanes)
    if not isinstance(pair[1], Known):
        return _summarise(key, sides, counts, design.blur, None)
    paths = namespace(counts).where(counts.complete & counts.valid, design.paths, 0)
    return _summarise(key, sides, counts, design.blur, pair[1].score(counts.x, paths))


def bill(pair: tuple[Any, ...], spent: Values) -> tuple[Total, Total]:
    """The samples in `Batch.spent`, and the bits in them."""
    if isinstance(pair[0], Known):
        return total(spent), total(spent) * pair[0].n
    samples = total_of_digits(spent)
    if all(side.unit for side in pair if isinstance(side, Side)):
        return samples, samples
    bits = [
        side.bits(low) + side.bits(high) * 2**_HALF
        for side, low, high in zip(pair, *spent, strict=False)
    ]
    return samples, sum(bits[1:], bits[0])


@quietly
def _exact(log_own: Values, log_other: Values, design: Design) -> Batch:
    xp = namespace(log_own, log_other, design)
    log_own, log_other = xp.asarray(log_own), xp.asarray(log_other)
    overlap = xp.exp(xp.minimum(log_other - log_own, 0))
    # A string of mass 0 cannot have been drawn.
    overlap = xp.stack([xp.where(log_own > -xp.inf, overlap, xp.nan)] * LEVELS)
    reached = xp.stack([xp.arange(len(log_own)) < design.paths] * LEVELS)
    cost = xp.ones_like(overlap)
    values, noise = xp.stack([1 - overlap, overlap]), xp.zeros_like(overlap[0])
    return Batch(values, reached, cost, noise, xp.asarray(True), design.paths)


@quietly
def _summarise(
    key: Words, sides: tuple[Side, ...], counts: Counts, blur: Values, log_known: Values | None
) -> Batch:
    xp, tally = namespace(counts, log_known), counts.tally

    def source_first(array: Values) -> tuple[Values, ...]:
        """The sides of (levels, lanes, sides, n)."""
        first, last, kept = array[:, :, 0], array[:, :, -1], counts.source[None, :, None] == 0
        if array.shape[2] == 1:
            return (first,)
        return xp.where(kept, first, last), xp.where(kept, last, first)

    trials, hits = _running(tally.trials), _running(tally.hits)
    noise = xp.sqrt(xp.where(trials > 0, tally.odds[None] / trials.astype(float), 0).sum((2, 3)))
    # The answer that the path's own token came from replaces one of the others.
    rows = (source_first(a[None])[0] for a in (trials[0], hits[0], tally.one))
    extra = counts.own[None] - _replaced(key, sides, counts.source, *rows)
    known = None if log_known is None else xp.asarray(log_known)[None, : len(counts.source)]
    lower, upper = sandwich(source_first(hits), source_first(trials), extra, blur * noise, known)
    values = xp.where(counts.valid, xp.stack([lower, 1 - upper]), xp.nan)

    is_source = counts.source[:, None] == xp.arange(tally.pilot.shape[1])[None]
    overhead, paid = tally.pilot + is_source[..., None].astype(int), counts.paid[:, None]
    cost = xp.where(paid[None], trials.astype(float) + overhead[None].astype(float), 0).sum((2, 3))
    # In halves, since a sum over the lanes can pass 2**31.
    halves = xp.stack([(trials[-1] & (2**_HALF - 1)) + overhead, trials[-1] >> _HALF])
    spent = xp.where(paid[None], halves, 0).sum(1)
    reached = counts.reached & (counts.complete | ~counts.valid)
    return Batch(values, reached, cost, noise[-1], counts.complete, spent)


def _replaced(
    key: Words, sides: tuple[Side, ...], source: Values, trials: Values, hits: Values, one: Values
) -> Values:
    """One of the source's answers at the lowest level, chosen at random."""
    xp = namespace(hits, key)
    sample = uniform(key, Stream.SIGNS, hits.shape) * real(trials) < hits
    noisy = xp.where(source == 0, sides[0].noisy, sides[-1].noisy)
    return xp.where(noisy[None, :, None], one, real(sample))


def _running(added: Values) -> Values:
    """Sums over the levels so far. XLA fuses this, and not `cumsum`."""
    xp, levels = namespace(added), np.arange(LEVELS).reshape(-1, 1, 1, 1)
    return sum(xp.where(levels >= j, added[j][None], 0) for j in range(LEVELS))
