"""Noticing a sampler that starts from one seed on every call, or for every sample of a call.

Take an earlier batch of L rows, in which the different rows come c1, c2, ... times. No law gives L
independent samples a better chance of being that batch than its own histogram does, Π (c/L)^c. So a
bet of half the capital on a repeat, at those odds, is fair at best, and by Ville's inequality a
capital of 1 ever reaches 1/a with chance at most a. A deterministic sampler is given odds of 1, and
a nearly deterministic one seldom repeats its rare rows, so neither gains.
"""

import math
from functools import cache

import numpy as np

# Half is for each of the two tests.
FALSE_ALARM = 1e-9

_ROWS, _PREFIXES = 1024, 4096


class Repeats:
    """Compares each batch with the last one under the same prefix, on their first `rows` rows."""

    def __init__(self, rows: int = _ROWS) -> None:
        self._rows = rows
        self._last: dict[int, np.ndarray] = {}
        self._compared, self._capital = 0, 0.0

    def shown_by(self, prefix: tuple[int, ...], batch: np.ndarray) -> str | None:
        """What the sampler does, if with this batch it is too much for independent samples."""
        if len(batch) == 1:
            return None
        name, width = hash(prefix), batch.shape[1]
        rows = batch[: self._rows] @ _multipliers(1 << width.bit_length())[:width]
        earlier = self._last.pop(name, None)
        self._last[name] = rows
        if len(self._last) > _PREFIXES:
            del self._last[next(iter(self._last))]
        if earlier is None:
            return None
        # The shares of all comparisons add up to 1, so a late start is noticed too.
        self._compared += 1
        share = 1 / (self._compared * (self._compared + 1))
        uncut = max(len(earlier), len(rows)) < self._rows
        self._capital = (self._capital + share) * (1 + _winnings(earlier, rows, uncut)) / 2
        if self._capital >= 2 / FALSE_ALARM:
            return "it returns the same samples again"
        if uncut and _chance_of_copies(earlier, rows) <= share * FALSE_ALARM / 2:
            return "each batch is copies of one sample, and of another from batch to batch"
        return None


def _winnings(earlier: np.ndarray, rows: np.ndarray, uncut: bool) -> float:
    """What a stake of 1 on a repeat returns. Its mean is at most 1."""
    whole, common = uncut and len(rows) == len(earlier), min(len(rows), len(earlier))
    earlier, rows = earlier[:common], rows[:common]
    in_order = rows.tobytes() == earlier.tobytes()
    if not (in_order or (whole and np.array_equal(np.sort(rows), np.sort(earlier)))):
        return 0
    if not (changes := np.count_nonzero(earlier[1:] != earlier[:-1])):
        return 1
    counts = np.unique(earlier, return_counts=True)[1].tolist()
    log_odds = sum(c * math.log(common / c) for c in counts)
    orders = math.lgamma(common + 1) - sum(math.lgamma(c + 1) for c in counts)
    ordered, unordered = (math.exp(min(log, 200)) for log in (log_odds, log_odds - orders))
    # A sampler may sort its rows, also by what is not in them. Then only their counts are evidence.
    usual_changes = common - sum(c * c for c in counts) / common
    if changes < len(counts) or 2 * changes <= usual_changes:
        return unordered if whole or len(counts) == common else 1
    return (ordered * in_order + unordered) / 2 if whole else ordered


def _chance_of_copies(earlier: np.ndarray, rows: np.ndarray) -> float:
    """A bound on the chance that two whole batches are each constant, and differ; 1 if not so."""
    sizes = len(earlier), len(rows)
    if earlier[0] == rows[0] or min(sizes) < 8:
        return 1
    constant = (earlier == earlier[0]).all() and (rows == rows[0]).all()
    return 2 / math.comb(sum(sizes), sizes[0]) if constant else 1


@cache
def _multipliers(width: int) -> np.ndarray:
    """A row's product with these names it. Two rows that share a name only weaken the evidence."""
    return np.random.default_rng(0).integers(2**62, size=width)
