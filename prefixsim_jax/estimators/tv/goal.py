"""What a run is for, and how it shares alpha and its samples between two phases.

The multilevel phase adapts to the input. If it spends its allowance without finishing, the
single-level phase follows, whose sizes are fixed and sure to be enough. Either may be empty.
"""

import math
from typing import NamedTuple

import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.estimators.arrays import Values
from prefixsim_jax.estimators.tv.single import Sizes, single_sizes

# The share of alpha kept for the single-level phase.
_RESERVE = 1 / 20
# A budget is left unspent at this half-width, which an easy pair reaches at once.
_FINEST = 1e-4


class Shape(NamedTuple):
    """A pair's length, its vocabulary, and how many of its sides are sampled under prefixes."""

    n: int
    vocabulary: int
    sides: int

    def sizes(self, eps: float, alpha: float) -> Sizes:
        return single_sizes(self.n, self.sides, eps, alpha, self.vocabulary)


class Aim(NamedTuple):
    """What the multilevel phase plans for.

    Attributes:
        eps: the half-width, unless `samples` cannot buy it.
        samples: the allowance.
        log_level: log(2/alpha), or 1 if only the value's own error counts.
        max_m: the most samples for a fair edge.
        spread: a rare edge gets up to this many times as many.
        smooth: whether only the value counts, and log ratios are taken to have a smooth law. The
            two statistics then err by about as much, and their midpoint is better than the gap.
        max_bet: larger bets would let a few early paths outweigh the rest.
        pace: how fast batches grow once m has settled, as a share of the paths before them.
        fewest: the fewest paths in a batch, unless the allowance ends.
        near, far: the run also stops once the distance is above `near`, or below `far`.
    """

    eps: Values
    samples: Values
    log_level: Values
    max_m: Values
    spread: Values
    smooth: bool = False
    max_bet: Values = 1.5
    pace: Values = 1.0
    fewest: Values = 1.0
    near: Values = 1.0
    far: Values = 0.0


class Goal(NamedTuple):
    """Both phases.

    Attributes:
        aim: the multilevel phase's.
        log_levels: (2,) log(2/alpha) for each phase's share of alpha.
        single: the single-level phase's sizes.
    """

    aim: Aim
    log_levels: Values
    single: Sizes


def make_goal(
    shape: Shape, eps: float, allowance: int, alpha: float, single: Sizes, single_alpha: float
) -> Goal:
    """With eps = 0, the multilevel phase spends its allowance on the value's own accuracy.

    With single_alpha = 0 there is no single-level phase.
    """
    spread = 2 if shape.vocabulary == 2 else 8
    # The multilevel phase never needs a much larger m than the one that suits every input.
    max_m = min(checks.max_trials() // (2 * spread), 1.25 * single.m + 2 if eps else math.inf)
    single = single if single_alpha else Sizes(1, 0, 0, 0)
    check_sizes(single, eps)
    levels = [math.log(2) - math.log(share) if share else 0.0 for share in (alpha, single_alpha)]
    # One deviation in place of the interval's radius: what counts for the value's own error.
    level = levels[0] if eps else 1
    aim = eps or _FINEST, min(max(allowance, 0.5), 2**90), level, max_m, spread
    numbers: list[Values] = [float(number) for number in aim]
    return Goal(Aim(*numbers), np.array(levels), single)


def check_sizes(single: Sizes, eps: float) -> None:
    if single.m > checks.max_trials():
        checks.trials(single.m)
    if single.paths >= 2**31:
        raise ValueError(f"eps = {eps} could need {single.paths:.3g} paths; the limit is 2**31 - 1")


def _phases(shape: Shape, eps: float, alpha: float) -> tuple[Sizes, Sizes | None]:
    """The sizes that set the allowance, and those of the single-level phase if there is one."""
    first, reserve = shape.sizes(eps, alpha), shape.sizes(eps, _RESERVE * alpha)
    if shape.vocabulary == 2 or reserve.m <= checks.max_trials():
        return first, reserve
    # Only a model that uses most of a vast vocabulary would need such an m: no cause to refuse.
    m = min(first.m, checks.max_trials())
    return first._replace(m=m, samples=first.paths * shape.n * (shape.sides * m + 1)), None


def most_samples(shape: Shape, eps: float, alpha: float) -> int:
    """The worst case of `adaptive_goal`."""
    return sum(sizes.samples for sizes in _phases(shape, eps, alpha) if sizes)


def adaptive_goal(shape: Shape, eps: float, alpha: float, cap: int | None) -> Goal:
    first, reserve = _phases(shape, eps, alpha)
    if cap and cap < most_samples(shape, eps, alpha):
        return make_goal(shape, eps, cap, alpha, first, 0)
    if reserve is None:
        check_sizes(shape._replace(vocabulary=2).sizes(eps, _RESERVE * alpha), eps)
        return make_goal(shape, eps, first.samples, alpha, first, 0)
    return make_goal(shape, eps, first.samples, (1 - _RESERVE) * alpha, reserve, _RESERVE * alpha)


def single_goal(shape: Shape, eps: float, alpha: float, cap: int | None) -> Goal:
    single = shape.sizes(eps, alpha)
    while cap and single.samples > cap and eps < 0.5:
        eps *= 1.01
        single = shape.sizes(eps, alpha)
    return make_goal(shape, eps, 0, alpha, single, 0 if cap and single.samples > cap else alpha)


def budget_goal(shape: Shape, budget: int, alpha: float) -> Goal:
    goal = make_goal(shape, 0, budget, alpha, Sizes(1, 0, 0, 0), 0)
    return goal._replace(aim=goal.aim._replace(smooth=shape.vocabulary > 2))


def affordable_eps(shape: Shape, budget: int) -> float:
    """A rough guess at the half-width that a budget buys for a typical pair."""
    typical = shape._replace(vocabulary=2).sizes(0.05, 0.05).samples / (30 if shape.sides else 1)
    return float(0.05 * (typical / budget) ** (1 / 4 if shape.sides else 1 / 2))
