"""Noticing a sampler that starts from one seed on every call.

Take an earlier batch of L rows, in which the different rows come c1, c2, ... times. No law gives L
independent samples a better chance of being that batch than its own histogram does, Π (c/L)^c. So a
bet of half the capital on a repeat, at those odds, is fair at best, and by Ville's inequality a
capital of 1 ever reaches 1/`FALSE_ALARM` with at most that chance. A deterministic sampler is given
odds of 1, and a nearly deterministic one seldom repeats its rare rows, so neither gains.
"""

import math
from functools import cache

import numpy as np

FALSE_ALARM = 1e-9

_ROWS, _PREFIXES = 1024, 4096


class Repeats:
    """Compares each batch with the last one under the same prefix, on their first rows."""

    def __init__(self) -> None:
        self._last: dict[int, np.ndarray] = {}
        self._compared, self._capital = 0, 0.0

    def proven_by(self, prefix: tuple[int, ...], batch: np.ndarray) -> bool:
        """Whether, with this batch, the repeats are too many for independent samples."""
        if len(batch) == 1:
            return False
        name, width = hash(prefix), batch.shape[1]
        rows = batch[:_ROWS] @ _multipliers(1 << width.bit_length())[:width]
        earlier = self._last.pop(name, None)
        self._last[name] = rows
        if len(self._last) > _PREFIXES:
            del self._last[next(iter(self._last))]
        if earlier is None:
            return False
        common = min(len(rows), len(earlier))
        # The capital is paid in by instalments that add up to 1, so a late start is noticed too.
        self._compared += 1
        self._capital += 1 / (self._compared * (self._compared + 1))
        same = rows[:common].tobytes() == earlier[:common].tobytes()
        whole = len(rows) == len(earlier) < _ROWS
        self._capital *= (1 + (_odds(earlier[:common], whole) if same else 0)) / 2
        return self._capital >= 1 / FALSE_ALARM


def _odds(rows: np.ndarray, whole: bool) -> float:
    """The odds against a repeat of these rows, which are the `whole` of a batch or its start."""
    changes = np.count_nonzero(rows[1:] != rows[:-1])
    if not changes:
        return 1
    counts = np.unique(rows, return_counts=True)[1].tolist()
    log = sum(c * math.log(len(rows) / c) for c in counts)
    # A sampler may sort its rows, or list equal ones together. Then only their counts are evidence.
    if changes < len(counts):
        if not whole and len(counts) < len(rows):
            return 1
        log -= math.lgamma(len(rows) + 1) - sum(math.lgamma(c + 1) for c in counts)
    return math.exp(min(log, 200))


@cache
def _multipliers(width: int) -> np.ndarray:
    """A row's product with these names it. Two rows that share a name only weaken the evidence."""
    return np.random.default_rng(0).integers(2**62, size=width)
