"""Two statistics of one path, whose means lie on either side of the distance at any sample size.

docs/proofs/distance.md derives them. Claims E.1 and E.2 sum these very functions over all
outcomes.
"""

from collections.abc import Sequence

import numpy as np
from jax import Array

from prefixsim_jax.arrays import xp

# The ramp's width, in deviations of the log ratio. A wider one trades variance for gap.
_RAMP = 0.7


def extremes(sides: int, noisy: bool) -> tuple[int, int]:
    """The range of the lower statistic, for so many sampled sides. The upper lies in [0, 1].

    A sample that a path took can only raise its count, but a noisy answer can also lower it.
    """
    return -sides, 3 if noisy and sides == 2 else 1


@np.errstate(all="ignore")
def sandwich(
    hits: Sequence[Array],
    trials: Sequence[Array],
    extra: Array,
    noise: Array,
    log_known: Array | None,
) -> tuple[Array, Array]:
    """The lower and the upper statistic of a path drawn from side 0.

    Args:
        hits: for each side, (..., n) samples that took the path's edge, or a sum of chances.
        trials: for each side, (..., n) samples drawn; any number below side 1's first miss.
        extra: (..., n) the answer that the path's own token came from, less the one it replaces.
            For samples, that is 1 if a miss is replaced and else 0.
        noise: (...) a guess at the deviation of the log ratio, made without these samples.
        log_known: (...) the log mass of the path on the known side, if only one is sampled.
    """
    own = (_edges(sums, trials[0]) for sums in (hits[0], hits[0] + extra))
    if log_known is None:
        other = _edges(hits[1], trials[1])
        plain, biased = (_log_ratio(each, other) for each in own)
    else:
        n = extra.shape[-1]
        plain, biased = (xp.where(end < n, -np.inf, logs.sum(-1) - log_known) for logs, end in own)
    # A ramp in place of a step keeps the two tests close to each other, and the variance low.
    width = xp.clip(_RAMP * noise, 1e-6, 1)
    plain_test, biased_test = (xp.clip(ratio / width, -1, 1) for ratio in (plain, biased))
    if log_known is None:
        contrast = xp.tanh(biased / 2)
        return contrast * biased_test - (biased_test - plain_test), xp.abs(contrast)
    ratio = xp.exp(-xp.maximum(biased, -1))
    return ((1 + plain_test) - (1 + biased_test) * ratio) / 2, xp.maximum(1 - ratio, 0)


def _edges(hits: Array, trials: Array) -> tuple[Array, Array]:
    """The logs of the edges' estimated chances, and the depth of the first that is 0, or n."""
    n, seen = hits.shape[-1], hits > 0
    logs = xp.log(xp.where(seen, hits.astype(float) / trials.astype(float), 1))
    depths = xp.arange(n, dtype=np.float32).reshape(*[1] * (hits.ndim - 1), n)
    return logs, xp.where(~seen & (trials > 0), depths, n).min(-1)


def _log_ratio(own: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
    """Side 0's estimated log mass less the other's. Of two zeros, the earlier is the smaller."""
    logs, end = own
    tie = xp.where(end < logs.shape[-1], 0, (logs - other[0]).sum(-1))
    return xp.where(end == other[1], tie, xp.where(end < other[1], -np.inf, np.inf))


def telescope(values: Array, reached: Array, reach: Array) -> Array:
    """An unbiased estimate of the top level's value from the levels that a path reached.

    `values` and `reached` have shape (..., levels, lanes), and `reach` holds their chances. For
    values in [a, b] the result is at least `least_telescoped(a, b, reach[-1])`.
    """
    steps = xp.diff(values, axis=-2, prepend=xp.zeros_like(values[..., :1, :]))
    return xp.where(reached, steps / xp.broadcast_to(reach[:, None], steps.shape), 0).sum(-2)


def least_telescoped(a: Array | float, b: Array | float, top: Array) -> Array:
    """For values in [a, b], and a top level that is reached with the chance `top`."""
    return b - (b - a) / top
