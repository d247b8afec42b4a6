"""Two statistics of one path, whose means lie on either side of the distance at any sample size.

docs/derivations/estimators.md derives them. Claims E.1 and E.2 sum these very functions over all
outcomes.
"""

from prefixsim_jax.estimators.arrays import Values, namespace, quietly

_RAMP = 0.7


def floor(sides: int) -> int:
    """The least value of the lower statistic. Both are at most 1, and the upper at least 0."""
    return -sides


@quietly
def sandwich(
    hits: Values, trials: Values, extra: Values, noise: Values, log_known: Values | None
) -> tuple[Values, Values]:
    """The lower and the upper statistic of a path drawn from side 0.

    Args:
        hits: for each side, (..., n) samples that took the path's edge, or a sum of chances.
        trials: for each side, (..., n) samples drawn; any number below side 1's first miss.
        extra: (..., n) the answer that the path's own token came from, less the one it replaces.
            For samples, that is 1 if a miss is replaced and else 0.
        noise: (...) a guess at the deviation of the log ratio, made without these samples.
        log_known: (...) the log mass of the path on the known side, if only one is sampled.
    """
    xp = namespace(hits, trials, extra, noise, log_known)
    other = _edges(hits[1], trials[1]) if log_known is None else None
    plain, biased = (
        _log_ratio(_edges(own, trials[0]), other, log_known) for own in (hits[0], hits[0] + extra)
    )
    # A ramp in place of a step keeps the two tests close to each other, and the variance low.
    width = xp.clip(_RAMP * noise, 1e-6, 1)
    plain_test, biased_test = (xp.clip(ratio / width, -1, 1) for ratio in (plain, biased))
    if log_known is None:
        contrast = xp.tanh(biased / 2)
        return contrast * biased_test - (biased_test - plain_test), xp.abs(contrast)
    ratio = xp.exp(-xp.maximum(biased, -1))
    return ((1 + plain_test) - (1 + biased_test) * ratio) / 2, xp.maximum(1 - ratio, 0)


def _edges(hits: Values, trials: Values) -> tuple[Values, Values]:
    """The logs of the edges' estimated chances, and the depth of the first that is 0, or n."""
    xp, n, seen = namespace(hits, trials), hits.shape[-1], hits > 0
    logs = xp.log(xp.where(seen, hits.astype(float) / trials.astype(float), 1))
    depths = xp.broadcast_to(xp.arange(n, dtype=float), hits.shape)
    return logs, xp.where(~seen & (trials > 0), depths, n).min(-1)


def _log_ratio(own: Values, other: Values | None, log_known: Values | None) -> Values:
    """Side 0's estimated log mass less the other's. Of two zeros, the earlier is the smaller."""
    xp, (logs, end) = namespace(own, other, log_known), own
    if other is None:
        return xp.where(end < logs.shape[-1], -xp.inf, logs.sum(-1) - log_known)
    tie = xp.where(end < logs.shape[-1], 0, (logs - other[0]).sum(-1))
    return xp.where(end == other[1], tie, xp.where(end < other[1], -xp.inf, xp.inf))


def telescope(values: Values, reached: Values, reach: Values) -> Values:
    """An unbiased estimate of the top level's value from the levels that a path reached.

    `values` and `reached` have shape (..., levels, lanes), and `reach` holds their chances. For
    values in [a, 1] the result lies in [1 − (1 − a)/r, a + (1 − a)/r], with r = reach[-1].
    """
    xp = namespace(values, reached, reach)
    steps = xp.diff(values, axis=-2, prepend=xp.zeros_like(values[..., :1, :]))
    return xp.where(reached, steps / xp.broadcast_to(reach[:, None], steps.shape), 0).sum(-2)
