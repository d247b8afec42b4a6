"""Sample sizes that suit every input, and how a run shares alpha and its samples with them.

The adaptive phase suits the input at hand. If it spends its allowance without finishing, the
single-level phase follows, whose sizes are fixed and sure to be enough. Either may be empty.
"""

import math
from typing import NamedTuple

import numpy as np

from prefixsim_jax import checks

# Room for rounding in the interval's ends.
_SLACK = 1 - 1e-4
# The share of alpha kept for the single-level phase, which few runs reach.
_RESERVE = 1 / 20


class Shape(NamedTuple):
    """A pair's length, its vocabulary, and how many of its sides are sampled under prefixes."""

    n: int
    vocabulary: int
    sides: int

    def sizes(self, eps: float, alpha: float) -> "Sizes":
        return single_sizes(self.n, self.sides, eps, alpha, self.vocabulary)


class Sizes(NamedTuple):
    """Samples for each edge, paths, the bound on the bias, and the most samples in all."""

    m: int
    paths: int
    bias: float
    samples: int


def bias_bound(n: int, sides: int, m: int, vocabulary: int = 2) -> float:
    """How far the upper statistic's mean can lie above the distance (claim E.3)."""
    return math.sqrt(sides * math.expm1(min(n * math.log1p((vocabulary - 1) / m), 50))) / 2


def single_sizes(n: int, sides: int, eps: float, alpha: float, vocabulary: int = 2) -> Sizes:
    """The cheapest split of eps between half the bias and Hoeffding's radius."""

    def sizes(share: float) -> Sizes:
        per_node = math.expm1(math.log1p((4 * share * eps) ** 2 / max(sides, 1)) / n)
        m = math.ceil((vocabulary - 1) / per_node)
        bias = bias_bound(n, sides, m, vocabulary)
        paths = math.ceil(math.log(2 / alpha) / (2 * (_SLACK * eps - bias / 2) ** 2))
        return Sizes(m, paths, bias, paths * (n * (sides * m + 1) if sides else 1))

    best = min(map(sizes, np.linspace(0.3, 0.7, 21).tolist()), key=lambda sizes: sizes.samples)
    return best if sides else best._replace(m=1)


class Phases(NamedTuple):
    """The adaptive phase's allowance of samples, the single level's sizes, and each one's alpha."""

    allowance: int
    single: Sizes
    alphas: tuple[float, float]

    @property
    def samples(self) -> int:
        return self.allowance + self.single.samples

    @property
    def log_levels(self) -> np.ndarray:
        """log(2/alpha) for each phase: infinite for an empty one."""
        return np.array([math.log(2) - math.log(a) if a else math.inf for a in self.alphas])

    @property
    def hoeffding_bet(self) -> float:
        """The bet that gives the single level its radius after exactly its number of paths."""
        return math.sqrt(8 * self.log_levels[1] / self.single.paths) if self.single.paths else 0.0


def adaptive_only(allowance: int, alpha: float) -> Phases:
    return Phases(min(allowance, 2**90), Sizes(1, 0, 0, 0), (alpha, 0))


def both_phases(shape: Shape, eps: float, alpha: float) -> Phases:
    """The adaptive phase may spend as much as the single level would need with all of alpha."""
    first, reserve = shape.sizes(eps, alpha), shape.sizes(eps, _RESERVE * alpha)
    if shape.vocabulary == 2 or reserve.m <= checks.max_trials():
        return Phases(first.samples, reserve, ((1 - _RESERVE) * alpha, _RESERVE * alpha))
    # Only a model that uses most of a vast vocabulary would need such an m: no cause to refuse.
    m = min(first.m, checks.max_trials())
    return adaptive_only(first.paths * shape.n * (shape.sides * m + 1), alpha)


def default_phases(shape: Shape, eps: float, alpha: float, cap: int | None) -> Phases:
    phases = both_phases(shape, eps, alpha)
    if cap and cap < phases.samples:
        return adaptive_only(cap, alpha)
    _check(shape._replace(vocabulary=2).sizes(eps, _RESERVE * alpha), eps)
    return phases


def single_only(shape: Shape, eps: float, alpha: float, cap: int | None) -> Phases:
    """At the least eps that the cap allows."""
    single = shape.sizes(eps, alpha)
    while cap and single.samples > cap and eps < 0.5:
        eps *= 1.01
        single = shape.sizes(eps, alpha)
    if cap and single.samples > cap:
        return adaptive_only(0, alpha)
    _check(single, eps)
    return Phases(0, single, (0, alpha))


def affordable_eps(shape: Shape, budget: int) -> float:
    """A rough guess at the half-width that a budget buys for a typical pair."""
    typical = shape._replace(vocabulary=2).sizes(0.05, 0.05).samples / (30 if shape.sides else 1)
    return float(0.05 * (typical / budget) ** (1 / 4 if shape.sides else 1 / 2))


def _check(single: Sizes, eps: float) -> None:
    if single.m > checks.max_trials():
        checks.trials(single.m)
    if single.paths >= 2**31:
        raise ValueError(f"eps = {eps} could need {single.paths:.3g} paths; the limit is 2**31 - 1")
