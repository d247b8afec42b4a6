"""Two statistics of one path, whose means lie on either side of the distance at any sample size.

docs/estimators.md derives them. Claims E.1 and E.2 sum these very functions over all outcomes.
"""

import jax.numpy as jnp
from jax import Array

_RAMP = 0.7


def floor(sides: int) -> int:
    """The least value of the lower statistic. Both are at most 1, and the upper at least 0."""
    return -sides


def sandwich(
    hits: Array, trials: Array, extra: Array, noise: Array, log_known: Array | None
) -> tuple[Array, Array]:
    """The lower and the upper statistic of a path drawn from side 0.

    Args:
        hits: (sides, n, ...) samples that took the path's edge.
        trials: (sides, n, ...) samples drawn; 0 below an edge that side 1 never took.
        extra: (n, ...) 1 if the sample that the path's own bit replaces was a miss.
        noise: (...) a guess at the deviation of the log ratio, made without these samples.
        log_known: (...) the log mass of the path on the known side, if only one is sampled.
    """
    plain = _log_ratio(hits, trials, log_known)
    biased = _log_ratio(hits.at[0].add(extra), trials, log_known)
    # A ramp in place of a step keeps the two tests close to each other, and the variance low.
    width = jnp.clip(_RAMP * noise, 1e-6, 1)
    plain_test, biased_test = (jnp.clip(ratio / width, -1, 1) for ratio in (plain, biased))
    if log_known is None:
        contrast = jnp.tanh(biased / 2)
        return contrast * biased_test - (biased_test - plain_test), jnp.abs(contrast)
    ratio = jnp.exp(-jnp.maximum(biased, -1))
    return ((1 + plain_test) - (1 + biased_test) * ratio) / 2, jnp.maximum(1 - ratio, 0)


def _log_ratio(hits: Array, trials: Array, log_known: Array | None) -> Array:
    """Side 0's estimated log mass less the other's. Of two zeros, the earlier is the smaller."""
    n, seen = hits.shape[1], hits > 0
    logs = jnp.log(jnp.where(seen, hits.astype(float) / trials.astype(float), 1))
    missed = ~seen & (trials > 0)
    end = jnp.where(missed.any(1), missed.argmax(1), n)
    if log_known is not None:
        return jnp.where(end[0] < n, -jnp.inf, logs[0].sum(0) - log_known)
    tie = jnp.where(end[0] < n, 0, (logs[0] - logs[1]).sum(0))
    return jnp.where(end[0] == end[1], tie, jnp.where(end[0] < end[1], -jnp.inf, jnp.inf))


def telescope(values: Array, reached: Array, reach: Array) -> Array:
    """An unbiased estimate of the top level's value from the levels that a path reached.

    `values` and `reached` have shape (..., levels, lanes), and `reach` holds their chances. For
    values in [a, 1] the result lies in [1 − (1 − a)/r, a + (1 − a)/r], with r = reach[-1].
    """
    steps = jnp.diff(values, axis=-2, prepend=jnp.zeros_like(values[..., :1, :]))
    return jnp.where(reached, steps / jnp.broadcast_to(reach[:, None], steps.shape), 0).sum(-2)
