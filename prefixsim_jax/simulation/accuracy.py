"""From the accuracy asked for to the samples for each edge."""

import math
from fractions import Fraction
from typing import Any

from prefixsim_jax import checks


def samples_per_edge(n: int, delta: float | None, m: Any, vocabulary: int = 2) -> Any:
    """m = ⌈n·(vocabulary − 1)/delta⌉, or `m` itself, unchecked. For bits, that is Algorithm 1's.

    A node's m samples go down a binary tree with vocabulary − 1 splits. By Lemma 5.2, a split that
    c of them reach has expected KL at most 1/c bits, and the chain rule gives it the weight c/m.
    So a node adds at most (vocabulary − 1)/m bits, and n levels at most delta.
    """
    if (delta is None) == (m is None):
        raise TypeError("give exactly one of delta and m")
    if delta is not None:
        if checks.is_traced(delta):
            raise TypeError("delta cannot be traced, since rounding would change m; pass m instead")
        if not 0 < delta < math.inf:
            raise ValueError(f"delta must be positive and finite, got {delta}")
        # Read as the decimal that was typed: the float 0.3 is below 3/10, and would give 11 for 3.
        m = math.ceil(n * (vocabulary - 1) / Fraction(str(delta)))
    return m
