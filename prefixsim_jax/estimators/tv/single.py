"""The single-level estimator's sample sizes, which are fixed in advance and bound every cost."""

import math
from typing import NamedTuple

import numpy as np

# Room for rounding in the interval's ends.
_SLACK = 1 - 1e-4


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
