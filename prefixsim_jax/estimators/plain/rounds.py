"""Rounds of plain samples, and the interval after each.

The distance is the gap of one fixed event, and no event's gap on the samples exceeds the
histogram's distance. So that distance, plus one Hoeffding radius, is the high end, for a support
of any size. The low end bets on events learnt from earlier rounds. Each end has half of alpha.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from prefixsim_jax.arrays import xp
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.arguments import accuracy
from prefixsim_jax.estimators.betting import Capital
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.plain.reference import plain_draws
from prefixsim_jax.estimators.plain.witness import WitnessSearch
from prefixsim_jax.estimators.stopping import Interval, StoppingRule
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import Words

Sampler = PythonOracle | Distribution | Masses

_ROUND, _MOST_CELLS = 32, 2**23
# Four equal rounds come before any stop, which gives a sampler the chance to repeat itself.
FEWEST = 4 * _ROUND


def plain_tv_cost(eps: float = 0.1) -> int:
    """The most samples that `estimate_plain_tv` takes if it is given no `max_samples`."""
    return max(10**6, round(100 / accuracy(eps) ** 2))


class ScoredRound(NamedTuple):
    """Fresh samples' scores and the least that one can be, and the histogram with them in it."""

    scores: Any
    least: float
    distance: float
    covered: float
    log_support: float


class PlainState(NamedTuple):
    """`sums` has each round's total score and size, and `last` is the latest round."""

    capital: Capital
    low: float
    high: float
    sums: tuple[tuple[float, int], ...]
    last: ScoredRound | None

    @property
    def size(self) -> int:
        return sum(size for _, size in self.sums)

    @property
    def gap(self) -> float:
        """The mean score in the later half of the samples."""
        total, count, size = 0.0, 0, self.size
        for scores, more in reversed(self.sums):
            total, count = total + scores, count + more
            if 2 * count >= size:
                break
        return total / max(count, 1)


@dataclass(frozen=True)
class Plain:
    """Its inputs are the sampler, a `WitnessSearch`, and a generator."""

    stop: StoppingRule
    alpha: float
    cap: int | None

    def init(self) -> PlainState:
        return PlainState(Capital.start(len(self._bettors[0])), 0.0, 1.0, (), None)

    def draw(self, key: Words, inputs: Any, state: PlainState, samples: Any) -> tuple[Any, Spent]:
        sampler, search, rng = inputs
        assert isinstance(search, WitnessSearch)
        left, histogram = self._limit(state) - state.size, search.histogram
        # Eight equal rounds for each doubling.
        size = min(1 << max(state.size.bit_length() - 4, 0), _MOST_CELLS // sampler.n)
        search.relearn(left)
        x, spent = _whole_strings(sampler, rng, min(max(_ROUND, size), left))
        numbers = histogram.number(x)
        scores, least = search.score(numbers)
        histogram.add(numbers)
        seen = histogram.distance, histogram.masses.sum(), histogram.log_support
        return ScoredRound(scores, least, *seen), spent

    def update(self, state: PlainState, batch: ScoredRound) -> PlainState:
        (starts, sizes), scores = self._bettors, batch.scores
        centre = max(state.gap, batch.least)
        bets = betting.safe(sizes * (starts <= state.size), max(centre - batch.least, 0.25))[
            :, None
        ]
        values, times = xp.unique(scores, return_counts=True)
        capital = state.capital.add(times * betting.payoff(values, bets, centre), times * bets)
        low = float(capital.bound(math.log(2 * len(starts) / self.alpha)))
        high = batch.distance + self.radius(state.size + len(scores))
        sums = *state.sums, (float(scores.sum()), len(scores))
        return PlainState(capital, max(state.low, low), min(state.high, high), sums, batch)

    def interval(self, state: PlainState) -> Interval:
        value, eps, last = state.gap if state.last else 0.5, self.stop.eps, state.last
        # The scores err low and the histogram high. Far from covering the support, it says nothing.
        if last and (last.covered >= 0.5 or last.distance - value <= 2 * eps):
            value = (value + last.distance) / 2
        found = Interval(*np.array([value, state.low, state.high])).clipped(0, 1)
        # An interval cut at 0 is short early, but to centre it would put a perfect sampler at eps.
        return found.centred(eps).clipped(0, 1) if found.low > 0 else found

    def exhausted(self, state: PlainState) -> Any:
        return state.size >= self._limit(state)

    def too_large(self, state: PlainState) -> bool:
        """Whether the support is too large for the samples to bring the high end down."""
        enough = math.log(10 * self._most * self.stop.eps**2)
        return state.last is not None and state.last.log_support > enough

    def radius(self, samples: int) -> float:
        """With chance 1 − alpha/2, a fixed event's frequency never falls so far below its mean."""
        bets = self._bet(_ROUND * 4.0 ** np.arange(1 + math.log(max(self._most / _ROUND, 1), 4)))
        bets = bets[:, None]
        capital = Capital.start(len(bets)).add(
            samples * betting.hoeffding_payoff(0 * bets, bets), samples * bets
        )
        return -float(capital.bound(math.log(2 * len(bets) / self.alpha)))

    @property
    def _most(self) -> int:
        return self.cap or plain_tv_cost(self.stop.eps)

    def _limit(self, state: PlainState) -> int:
        if self.cap or not self.too_large(state):
            return self._most
        return max(10_000, round(10 / self.stop.eps**2))

    @cached_property
    def _bettors(self) -> tuple[np.ndarray, np.ndarray]:
        """When each begins, and its bet.

        Early events are poor, so new bettors begin each time the samples have grown by a factor of
        √2: one whose bet suits half as many samples again, and one for 4 times as many.
        """
        starts = _ROUND * np.sqrt(2) ** np.arange(2 * math.log2(max(self._most / _ROUND, 2)))
        starts = np.repeat(np.append(0, starts), 2)
        return starts, self._bet(np.maximum(starts, _ROUND) * np.resize([0.5, 4], len(starts)))

    def _bet(self, samples: np.ndarray) -> Any:
        """Hoeffding's bet for that many samples, at a bettor's typical share of alpha."""
        return np.sqrt(8 * math.log(8 / self.alpha) / samples)


def _whole_strings(
    sampler: Sampler, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, Spent]:
    if not isinstance(sampler, PythonOracle):
        return plain_draws(sampler, rng, count).x, Spent.of(count, sampler.n)
    batches = []
    for batch in sampler.batches((), count):
        if batch.shape[1] != sampler.n:
            raise ValueError("plain samples must be whole strings, not next bits or tokens")
        batches.append(batch)
    return np.concatenate(batches), Spent.of(count, 0)
