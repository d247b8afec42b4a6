"""From a design to what a batch of paths says about the distance."""

from itertools import accumulate
from typing import Any, NamedTuple

from prefixsim_jax.estimators.arrays import Total, Values, fork, namespace, quietly, total
from prefixsim_jax.estimators.sides import Known, Side, call
from prefixsim_jax.estimators.tv.edges import LEVELS, Design
from prefixsim_jax.estimators.tv.paths import Counts, sample_paths
from prefixsim_jax.estimators.tv.sandwich import sandwich
from prefixsim_jax.random.keys import Words

_HALF = 16


class Batch(NamedTuple):
    """Independent paths.

    Attributes:
        values: (2, levels, lanes) statistics in [floor, 1] and [0, 1], whose means are at most
            the distance and at most 1 − the distance. NaN after a fault.
        reached: (levels, lanes) which of them were sampled.
        cost: (levels, lanes) the samples that each level added.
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


def observe(pair: tuple[Any, ...], key: Words, index: Values, design: Design, lanes: int) -> Batch:
    """Batch number `index`, from the `Side`s of the pair, or from its first if both are `Known`."""
    key = fork(key, index)
    sides = [side for side in pair if isinstance(side, Side)]
    if not sides:
        x, log_own = pair[0].draw(key, lanes, design.paths)
        return _exact(log_own, pair[1].score(x, design.paths), design)
    counts = call(sample_paths, sides, key, design, lanes=lanes)
    if not isinstance(pair[1], Known):
        return _summarise(counts, None)
    paths = namespace(counts).where(counts.complete & counts.valid, design.paths, 0)
    return _summarise(counts, pair[1].score(counts.x, paths))


def bill(pair: tuple[Any, ...], spent: Values) -> tuple[Total, Total]:
    """The samples in `Batch.spent`, and the bits in them."""
    if isinstance(pair[0], Known):
        return total(spent), total(spent) * pair[0].n
    samples = total(spent[0]) + total(spent[1]) * 2**_HALF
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
    cost = xp.ones_like(overlap) * xp.eye(LEVELS, 1)
    values, noise = xp.stack([1 - overlap, overlap]), xp.zeros_like(overlap[0])
    return Batch(values, reached, cost, noise, xp.asarray(True), design.paths)


@quietly
def _summarise(counts: Counts, log_known: Values | None) -> Batch:
    xp, tally = namespace(counts, log_known), counts.tally

    def source_first(array: Values) -> Values:
        """From (levels, lanes, sides, n) to (sides, n, levels, lanes)."""
        array = array.transpose(2, 3, 0, 1)
        return xp.where(counts.source[None, None, None] == 0, array, array[::-1])

    trials, hits = (xp.stack(list(accumulate(added))) for added in (tally.trials, tally.hits))
    trials = trials.astype(float)
    noise = xp.sqrt(xp.where(trials > 0, tally.odds[None] / trials, 0).sum((2, 3)))
    # The answer that the path's own token came from replaces one of the others.
    extra = counts.own.T[:, None] - source_first(tally.one[None])[0]
    known = None if log_known is None else xp.asarray(log_known)[None]
    lower, upper = sandwich(source_first(hits), source_first(trials), extra, noise, known)
    values = xp.where(counts.valid, xp.stack([lower, 1 - upper]), xp.nan)

    is_source = counts.source[:, None] == xp.arange(tally.pilot.shape[1])[None]
    overhead = tally.pilot + (is_source[..., None] & (counts.own != 0)[:, None]).astype(int)
    cost = tally.trials.astype(float).sum((2, 3))
    cost = cost + xp.eye(LEVELS, 1) * overhead.astype(float).sum((1, 2))[None]
    # In halves, since a sum over the lanes can pass 2**31.
    top = tally.trials.sum(0)
    spent = xp.stack([((top & (2**_HALF - 1)) + overhead).sum(0), (top >> _HALF).sum(0)])
    reached = counts.reached & (counts.complete | ~counts.valid)
    return Batch(values, reached, cost, noise[-1], counts.complete, spent)
