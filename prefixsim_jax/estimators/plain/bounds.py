"""Both ends of the plain interval, valid at every sample size at once.

Each is a mixture of the supermartingales in `betting`, one for each of several bets. A mixture is
a supermartingale too, so Ville's inequality applies, and it does nearly as well as its best part.
"""

import math

import numpy as np

from prefixsim_jax.estimators import betting

_FIRST = 32


class LowEnd:
    """A lower bound on any theta that is at least the conditional mean of every score.

    Early events are poor, so new bets begin each time the samples have grown by a factor of √2.
    """

    def __init__(self, limit: int, alpha: float) -> None:
        starts = _FIRST * np.sqrt(2) ** np.arange(2 * math.log2(max(limit / _FIRST, 2)))
        self._starts = np.repeat(np.append(0, starts), 2)
        # Each start has a bet that suits half as many samples again, and one for 4 times as many.
        spans = np.maximum(self._starts, _FIRST) * np.resize([0.5, 4], len(self._starts))
        self._level = math.log(len(spans) / alpha)
        self._sizes = np.sqrt(8 * math.log(4 / alpha) / spans)
        self._payoffs, self._bets, self._seen = np.zeros(len(spans)), np.zeros(len(spans)), 0
        self.value = 0.0

    def add(self, scores: np.ndarray, least: float, guess: float) -> None:
        """`least` bounds the scores from below, and `guess` is of their mean. Both came first."""
        centre = max(guess, least)
        bets = np.minimum(self._sizes, betting.MAX_LOSS / max(centre - least, 0.25))
        bets = np.where(self._starts <= self._seen, bets, 0)
        values, times = np.unique(scores, return_counts=True)
        self._payoffs += np.asarray(betting.payoff(values, bets[:, None], centre), float) @ times
        self._bets += bets * len(scores)
        self._seen += len(scores)
        self.value = max(self.value, _root(self._payoffs, self._bets, self._level))


def radius(samples: int, limit: int, alpha: float) -> float:
    """A fixed event's frequency ever falls this far below its chance with probability ≤ alpha."""
    spans = _FIRST * 4.0 ** np.arange(1 + math.log(max(limit / _FIRST, 1), 4))
    bets = np.sqrt(8 * math.log(4 / alpha) / spans)
    payoffs = samples * np.asarray(betting.hoeffding_payoff(0.0, bets), float)
    return -_root(payoffs, samples * bets, math.log(len(bets) / alpha))


def _root(payoffs: np.ndarray, bets: np.ndarray, level: float) -> float:
    """The largest theta in [-1, 1] at which Σ exp(payoff − bet·theta) is past exp(level)."""
    low, high = -1.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        past = np.logaddexp.reduce(payoffs - bets * middle) > level
        low, high = (middle, high) if past else (low, middle)
    return low
