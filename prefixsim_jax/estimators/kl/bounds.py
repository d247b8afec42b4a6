"""An interval for the mean of a path's total KL, which is never negative but has no ceiling.

docs/derivations/kl.md derives both ends.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.arrays import Values, namespace, quietly

# One outlier can cost the adaptive bet more than it ever wins back, so fixed bets stand by.
_FIXED_BETS = 2.0 ** -np.arange(24)
_FIXED_SHARE = 0.1
# With fewer paths than this, the asymptotic high end is not given.
FEWEST = 100


class Goal(NamedTuple):
    """`ceiling` bounds every path's total, if it is finite. At most `paths` are drawn."""

    eps: float
    alpha: float
    ceiling: float
    paths: int

    @property
    def log_level(self) -> float:
        return math.log(2) - math.log(self.alpha)


class Sums(NamedTuple):
    """Over the paths so far.

    Attributes:
        positions: (n,) of each step's KL.
        squares: of each total's distance from the mean of those before it.
        payoffs, bets: (2, 1 + fixed bets) for the low end and for minus the high end.
    """

    positions: Values
    squares: Values
    payoffs: Values
    bets: Values


class Tally(NamedTuple):
    """`lost` is what rounding took from `sums`, and `bounds` has the best of both ends so far."""

    paths: Values
    sums: Sums
    lost: Sums
    largest: Values
    bounds: Values

    @property
    def means(self) -> Values:
        return self.sums.positions / namespace(self).maximum(self.paths, 1)

    @property
    def variance(self) -> Values:
        return self.sums.squares / namespace(self).maximum(self.paths, 1)


def empty(n: int, goal: Goal) -> Tally:
    bets = np.zeros((2, 1 + len(_FIXED_BETS)))
    sums = Sums(np.zeros(n), np.zeros(()), bets, bets)
    return Tally(np.int32(0), sums, sums, np.zeros(()), np.array([0, -goal.ceiling]))


@quietly
def add(tally: Tally, kl: Values, paths: Values, goal: Goal) -> Tally:
    """Take in the first `paths` columns of `kl`, of shape (n, lanes). The others are 0."""
    xp = namespace(tally, kl, paths)
    z, lane = kl.sum(0), xp.arange(kl.shape[1])
    used, earlier = lane < paths, xp.maximum(tally.paths + lane, 1)

    def average_before(start: Values, each: Values) -> Values:
        return (start + xp.concatenate([xp.zeros(1), each[:-1].cumsum()])) / earlier

    centre = average_before(tally.sums.positions.sum(), z)
    squares = xp.where(used, (z - centre) ** 2, 0)
    bets = _bets(centre, average_before(tally.sums.squares, squares), goal)
    bets = xp.where((used & (tally.paths + lane > 0))[None, None], bets, 0)
    payoffs = betting.payoff(xp.stack([z, -z])[:, None], bets, xp.stack([centre, -centre])[:, None])

    # Kahan's sum, since a trace may run for a million batches in float32.
    added = Sums(kl.sum(1), squares.sum(), payoffs.sum(2), bets.sum(2))
    added = jax.tree.map(xp.subtract, added, tally.lost)
    sums = jax.tree.map(xp.add, tally.sums, added)
    lost = jax.tree.map(lambda new, old, step: (new - old) - step, sums, tally.sums, added)
    shares = np.append(1 - _FIXED_SHARE, np.full_like(_FIXED_BETS, _FIXED_SHARE / len(_FIXED_BETS)))
    bounds = betting.bound(sums.payoffs, sums.bets, goal.log_level - np.log(shares)[None]).max(1)
    largest = xp.maximum(tally.largest, z.max())
    return Tally(tally.paths + paths, sums, lost, largest, xp.fmax(tally.bounds, bounds))


def _bets(centre: Values, variance: Values, goal: Goal) -> Values:
    """Shape (2, bets, lanes). None can lose more than `MAX_LOSS`, wherever the next path falls."""
    xp = namespace(centre, variance)
    width = xp.maximum(goal.eps, xp.sqrt(2 * goal.log_level * variance / goal.paths))
    adaptive = 1 / xp.maximum(variance / width, goal.eps)
    wishes = xp.concatenate([adaptive[None], _FIXED_BETS[:, None] * xp.ones_like(adaptive)[None]])
    room = xp.stack([centre, xp.maximum(goal.ceiling - centre, 0)])
    return xp.minimum(wishes[None], betting.MAX_LOSS / room[:, None])


@quietly
def interval(tally: Tally, goal: Goal) -> Any:
    """The mean, and the low and high ends."""
    xp = namespace(tally)
    mean, high = tally.means.sum(), -tally.bounds[1]
    if goal.ceiling == math.inf:
        # Bernstein's bound, as if no path could lie over a bit above the largest one seen.
        share = goal.log_level / xp.maximum(tally.paths, 1)
        radius = xp.sqrt(2 * tally.variance * share) + (tally.largest + 1 - mean) * share
        high = xp.where(tally.paths >= FEWEST, mean + radius, xp.inf)
    low = xp.minimum(tally.bounds[0], mean)
    return xp.stack([mean, low, xp.where(xp.isnan(high), xp.inf, xp.maximum(high, mean))])


@quietly
def paths_needed(tally: Tally, goal: Goal) -> Values:
    """About the fewest paths with which the interval could be narrow enough."""
    xp, mean = namespace(tally), tally.means.sum()
    room = mean if goal.ceiling == math.inf else xp.maximum(mean, goal.ceiling - mean)
    return goal.log_level * xp.maximum(2 * tally.variance / goal.eps, room) / goal.eps
