"""The likelihood of recorded tokens under any chain of a penalty, a temperature and cuts.

Every cut keeps the groups up to some place, which may lie inside a group of many tokens. So once
a penalty and a temperature have been applied, a chain costs a few lookups for each token.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from prefixsim_jax.arrays import on_host
from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit.groups import SINGLES, WIDTH, Groups, opens_tie
from prefixsim_jax.estimators.audit.suspects import QUANTILES

# The edges, in the largest chance of a law, of the classes in which a fit is tested.
_CONFIDENCES = 0.15, 0.35, 0.7


class _Rising:
    """Rows that each rise, read between their entries along straight lines."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.last = rows, rows[:, -1]
        self._first = rows.shape[1] * np.arange(len(rows))
        self._lifts = (self.last.max(initial=0) + 1) * np.arange(len(rows))
        self._line = (rows + self._lifts[:, None]).ravel()

    @staticmethod
    def sums(terms: np.ndarray) -> "_Rising":
        return _Rising(np.pad(terms, [(0, 0), (1, 0)]).cumsum(1, dtype=float))

    def at(self, place: np.ndarray) -> np.ndarray:
        whole = np.minimum(place.astype(int), self.rows.shape[1] - 2)
        low, high = (self.rows.ravel()[self._first + whole + i] for i in (0, 1))
        return low + (place - whole) * (high - low)

    def place(self, value: Any) -> np.ndarray:
        """Where each row reaches `value`."""
        value = np.minimum(value, self.last) + self._lifts
        index = np.minimum(
            np.searchsorted(self._line, value, "right") - 1, self._first + self.rows.shape[1] - 2
        )
        low, high = self._line[index], self._line[index + 1]
        return (
            index - self._first + np.divide(value - low, high - low, 0 * low + 1, where=high > low)
        )


class _Ranked(NamedTuple):
    """The groups in their order after a penalty.

    Attributes:
        depth: how far each one's logit lies below the largest.
        whole: whether a cut keeps all of it or none: it is one token, or tied with a neighbour.
        tie_end: the place after the last group that it is tied with.
    """

    size: np.ndarray
    seen: np.ndarray
    drawn: np.ndarray
    depth: _Rising
    sizes: _Rising
    whole: np.ndarray
    tie_end: np.ndarray


class Chains:
    """`leak` is the factor on the chances beyond a cut, which rounding in the sampler can move.

    With `listed`, a token counts only by its chance among that many of the likeliest.
    """

    def __init__(self, record: Groups, leak: float, listed: int | None) -> None:
        laws: Any = on_host(record)
        usable = laws.mass[np.arange(len(laws.drawn)), laws.drawn] > 0
        width = max(2, int(laws.size.any(0).sum()))
        self._laws: Any = Groups(*(x[usable, :width] if x.ndim > 1 else x[usable] for x in laws))
        self.tokens, self._leak, self._listed = int(usable.sum()), leak, listed
        self._rows = np.arange(self.tokens)
        self._ranked, self._warm = lru_cache(2)(self._rank), lru_cache(3)(self._temper)
        self._top, self._within = lru_cache(64)(self._likeliest), lru_cache(64)(self._down_to)

    def log_likelihood(self, chain: Sampling) -> float:
        drawn = self._ranked(chain.repetition).drawn
        weights, sums = self._warm(chain.repetition, chain.temperature)
        place, limit = self._kept(chain), self._limit(chain)
        kept = self._leak + (1 - self._leak) * self._share_kept(chain.repetition, place)
        total = self._leak * sums.at(limit) + (1 - self._leak) * sums.at(np.minimum(place, limit))
        chances = np.maximum(weights[self._rows, drawn] * kept / total, 1e-300)
        # A token beyond the list shows only that no cut lies within the list.
        open_ended = np.where(place >= limit, 1, self._leak)
        return float(np.log(np.where(drawn < limit, chances, open_ended)).sum())

    def law(self, chain: Sampling) -> np.ndarray:
        """The chance of each group, in the order after the chain's penalty."""
        weights, _ = self._warm(chain.repetition, chain.temperature)
        places = np.arange(weights.shape[1])
        kept = self._leak + (1 - self._leak) * np.clip(self._kept(chain)[:, None] - places, 0, 1)
        weights = weights * kept * (places < self._limit(chain)[:, None])
        return weights / weights.sum(1, keepdims=True)

    def misfit(self, chain: Sampling) -> float:
        """An asymptotic p-value of the chain itself, by where in its laws the tokens fall."""
        ranked, law = self._ranked(chain.repetition), self.law(chain)
        place = np.searchsorted(QUANTILES, law.cumsum(1) - law)
        rank = np.ceil(np.log2(1 + ranked.sizes.rows[:, :-1])).astype(int)
        confidence = np.searchsorted(_CONFIDENCES, law[:, :1])
        listed = ranked.drawn < self._limit(chain)

        def p_value(cell: np.ndarray) -> float:
            expected = np.bincount(cell[listed].ravel(), law[listed].ravel())
            observed = np.bincount(cell[self._rows, ranked.drawn][listed], minlength=len(expected))
            # The χ² law fails for cells that expect little, so each is given one more token.
            deviance = 2 * special.kl_div(observed + 1, expected + 1).sum()
            return float(special.chdtrc(max(1, (expected > 0.5).sum()), deviance))

        cells = (len(_CONFIDENCES) + 1) * place + confidence, 2 * place + ranked.seen, rank
        return len(cells) * min(map(p_value, cells))

    def _kept(self, chain: Sampling) -> np.ndarray:
        """The place up to which the chain's cuts keep the groups."""
        temperature = 1.0 if chain.temperature_last else chain.temperature
        place = self._top(chain.repetition, chain.top_k)
        if chain.top_p < 1:
            _, sums = self._warm(chain.repetition, temperature)
            edge = sums.place(chain.top_p * sums.at(place))
            place = np.minimum(place, self._rounded_up(chain.repetition, edge))
        if chain.min_p:
            depth = 1e-5 - temperature * np.log(chain.min_p)
            place = np.minimum(place, self._within(chain.repetition, depth))
        return place

    def _share_kept(self, repetition: float, place: np.ndarray) -> np.ndarray:
        """Of the group drawn. A seen token between wide groups may lie in half of either."""
        ranked = self._ranked(repetition)
        rank = ranked.sizes.rows[self._rows, ranked.drawn]
        blurred = ranked.seen[self._rows, ranked.drawn] & (rank >= SINGLES)
        ramp = 0.5 + (ranked.sizes.at(place) - rank) / (1.5 * WIDTH * np.maximum(rank, 1))
        is_last = place >= ranked.size.shape[1]
        return np.clip(np.where(blurred & ~is_last, ramp, place - ranked.drawn), 0, 1)

    def _limit(self, chain: Sampling) -> np.ndarray:
        return np.ceil(self._top(chain.repetition, self._listed or 0))

    def _likeliest(self, repetition: float, count: int) -> np.ndarray:
        """The place after so many tokens, or after all for a count of 0."""
        return self._rounded_up(repetition, self._ranked(repetition).sizes.place(count or np.inf))

    def _down_to(self, repetition: float, depth: float) -> np.ndarray:
        """The place after the logits that lie at most so far below the largest."""
        ranked = self._ranked(repetition)
        edge = ranked.depth.place(depth)
        whole = ranked.whole[self._rows, np.round(edge).astype(int)]
        # A group's level is that of its middle.
        return np.where(whole, np.floor(edge) + 1, edge + 0.5)

    def _rounded_up(self, repetition: float, place: np.ndarray) -> np.ndarray:
        ranked = self._ranked(repetition)
        group = self._rows, np.maximum(np.ceil(place - 1e-4).astype(int) - 1, 0)
        return np.where(ranked.whole[group], ranked.tie_end[group], place)

    def _rank(self, repetition: float) -> _Ranked:
        laws = self._laws
        level, size, seen, drawn = laws.level, laws.size, laws.seen, laws.drawn
        if repetition != 1:
            logit = level + laws.offset[:, None]
            factor = np.where(logit > 0, 1 / repetition, repetition)
            level = np.where(size > 0, level + seen * (factor - 1) * logit, -1e4)
            order = np.argsort(-level, axis=1, kind="stable")
            level, size, seen = (np.take_along_axis(x, order, 1) for x in (level, size, seen))
            drawn = (order == drawn[:, None]).argmax(1)
        opens: Any = opens_tie(level)
        closes = np.roll(opens, -1, 1)
        ends = np.where(closes, np.arange(1, level.shape[1] + 1), level.shape[1])
        tie_end = np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
        depth = _Rising(np.minimum(level[:, :1] - level, 200).astype(float))
        whole = (size <= 1) | ~(opens & closes)
        return _Ranked(size, seen, drawn, depth, _Rising.sums(size), whole, tie_end)

    def _temper(self, repetition: float, temperature: float) -> tuple[np.ndarray, _Rising]:
        ranked = self._ranked(repetition)
        weights = ranked.size * np.exp(np.maximum(ranked.depth.rows / -temperature, -600))
        weights /= weights.sum(1, keepdims=True)
        return weights, _Rising.sums(weights)
