"""Which chains of settings explain the recorded tokens, and which are ruled out.

A chain is ruled out if a mixture of chains is 1/alpha times likelier. By Ville's inequality that
happens to the true one with chance at most alpha. The search that maps out the others is local.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit.chains import Chains

CUTS = "top_k", "top_p", "min_p"
# The prior chance that a setting is as it was asked for.
_AS_ASKED = 0.8
# A chain is a rival of the best one if it is at least this probable beside it.
RIVAL = 0.05
# Up to here every top-k is tried.
_EVERY_K = 256


def _grids(vocabulary: int) -> dict[str, list[float]]:
    """The settings that are tried. A cut's go from the tightest to none."""
    sizes = np.unique(
        np.append(np.arange(_EVERY_K) + 1, np.geomspace(_EVERY_K, 2**24, 1100).round())
    )
    return {
        "top_k": [*(int(k) for k in sizes if k < vocabulary), 0],
        "top_p": [*(1 - np.geomspace(0.99, 0.001, 1400)).tolist(), 1.0],
        "min_p": [*np.geomspace(0.99, 1e-5, 780).tolist(), 0.0],
        "temperature": np.exp(np.arange(-300, 141) / 100).tolist(),
        "repetition": np.exp(np.arange(111) / 100).tolist(),
    }


class ChainSearch:
    """It remembers the log likelihood of each chain that it has tried, less that of `asked`."""

    def __init__(
        self, chains: Chains, asked: Sampling, vocabulary: int, names: Sequence[str]
    ) -> None:
        self.chains, self.asked, self.names, self._vocabulary = chains, asked, names, vocabulary
        self._grids, self.base = _grids(vocabulary), chains.log_likelihood(asked)
        self.tried = {asked: 0.0}

    def changed(self, chain: Sampling) -> list[str]:
        return [name for name in self.names if getattr(chain, name) != getattr(self.asked, name)]

    def gain(self, chain: Sampling) -> float:
        if chain not in self.tried:
            self.tried[chain] = self.chains.log_likelihood(chain) - self.base
        return self.tried[chain]

    def score(self, chain: Sampling) -> float:
        """The gain plus the log of the chain's prior chance."""
        changed = self.changed(chain)
        prior = sum(math.log((1 - _AS_ASKED) / len(self._grids[name])) for name in changed)
        prior += (len(self.names) - len(changed)) * math.log(_AS_ASKED)
        return self.gain(chain) + prior + math.log(1 / 2)

    def without(self, chain: Sampling, name: str) -> Sampling:
        return replace(chain, **{name: getattr(self.asked, name)})

    def best(self) -> Sampling:
        """The most probable chain, once each of its settings has been tried without."""
        # With the temperature last, the cuts do not depend on it, and the search is easier.
        start = replace(self.asked, temperature_last=True) if self.asked.neutral else self.asked
        singles = [self._along(start, name) for name in self.names]
        first = self._fit(max(singles, key=self.score), self.names)
        both = first, self._fit(self._reordered(first), self.names)
        best = max(both, key=self.score)
        if best.top_k and best.top_p == 1:
            # A wider top-k with a top-p after it keeps nearly the same tokens.
            pair = replace(self.without(best, "temperature"), top_p=0.999)
            best = max(best, self._fit(pair, self.names), key=self.score)
        for name in self.changed(best):
            self._fit(self.without(best, name), [other for other in self.names if other != name])
        return max(self.tried, key=self.score)

    def rivals(self, best: Sampling) -> list[Sampling]:
        """For each other set of settings, its best chain if that is nearly as probable."""
        ranked = sorted(self.tried, key=self.score)
        tops = {frozenset(self.changed(chain)): chain for chain in ranked}
        least = self.score(best) + math.log(RIVAL)
        return [
            chain
            for names, chain in tops.items()
            if self.score(chain) > least and not names >= set(self.changed(best))
        ]

    def others(self, chosen: Sequence[Sampling]) -> list[Sampling]:
        """The likeliest chain with cuts that none of these has, which may stand in for theirs."""
        known = [set(self.changed(chain)) & set(CUTS) for chain in chosen]
        found = (
            c for c in self.tried if not any(set(self.changed(c)) & set(CUTS) <= k for k in known)
        )
        return sorted(found, key=self.gain)[-1:]

    def mixture(self) -> float:
        return float(special.logsumexp([self.score(chain) for chain in self.tried]))

    def coarseness(self, chain: Sampling) -> float:
        """What a chain can lose because its cuts lie on a grid: the cost of one step of each."""
        loss = 0.0
        for name in set(self.changed(chain)) & set(CUTS[chain.top_k <= _EVERY_K :]):
            looser: Any = self._grids[name][self._index(name, getattr(chain, name)) :][:2][-1]
            loss += max(self.gain(chain) - self.gain(replace(chain, **{name: looser})), 0)
        return loss

    def explore(self, chain: Sampling, least: float) -> None:
        """Try each setting of `chain` outwards, in both orders, until the gain is below `least`."""

        def beyond(start: Sampling, name: str, value: float) -> bool:
            return self.gain(self._moved(start, name, value)) < least

        # What top-p and min-p mean depends on the temperature, even on one that is not named.
        cuts = set(self.changed(chain)) & {"top_p", "min_p"}
        names = dict.fromkeys([*self.changed(chain), *["temperature"] * bool(cuts)])
        for start in dict.fromkeys([chain, self._fit(self._reordered(chain), self.changed(chain))]):
            for name in names if self.gain(start) >= least else ():
                grid, here = self._grids[name], self._index(name, getattr(start, name))
                for way in (grid[here::-1], grid[here:]):
                    bisect_left(way, True, key=partial(beyond, start, name))

    def range(self, name: str, chains: Iterable[Sampling]) -> tuple[float, float]:
        """Of this setting in these chains, out to the grid's next points."""
        grid, places = self._grids[name], [self._index(name, getattr(c, name)) for c in chains]
        first, last = grid[max(min(places) - 1, 0)], grid[min(max(places) + 1, len(grid) - 1)]
        if name == "top_k":
            most = int(last or self._vocabulary) - (max(places) < len(grid) - 1)
            return int(first) + (min(places) > 0), most
        low, high = sorted((first, last))
        # A range that reaches an end of the grid may go on beyond it.
        if min(places) == 0 and name != "repetition":
            low, high = (low, 1.0) if name == "min_p" else (0.0, high)
        if max(places) == len(grid) - 1 and name not in CUTS:
            high = math.inf
        return rounded_outwards(low, high)

    def looser(self, chain: Sampling) -> bool:
        """Whether it lets through tokens that a cut that was asked for does not."""
        return any(
            self._index(name, getattr(chain, name)) > self._index(name, getattr(self.asked, name))
            for name in CUTS
        )

    def _fit(self, chain: Sampling, names: Sequence[str]) -> Sampling:
        """One setting at a time, until none moves."""
        while True:
            before = chain
            for name in names:
                chain = self._along(chain, name)
            if self.score(chain) < self.score(before) + 0.5:
                return chain

    def _reordered(self, chain: Sampling) -> Sampling:
        """With the temperature on the other side of the cuts that it bears on."""
        changed, last = self.changed(chain), not chain.temperature_last
        if not {"top_p", "min_p"}.intersection(changed):
            return chain
        chain = replace(chain, temperature_last=last)
        if "min_p" in changed:
            chain = replace(chain, min_p=chain.min_p ** (chain.temperature ** (1 if last else -1)))
        return self._along(chain, "top_p") if "top_p" in changed else chain

    def _along(self, chain: Sampling, name: str) -> Sampling:
        """With the most probable value of this setting."""
        grid = self._grids[name]
        peak = _peak(lambda i: self.gain(self._moved(chain, name, grid[i])), len(grid))
        options = self._moved(chain, name, getattr(self.asked, name)), chain
        # A top-k that is too small can stand in for the cuts after it, which makes false peaks.
        peaks = grid[peak : peak + (6 if name == "top_k" else 1)]
        return max(*options, *(self._moved(chain, name, x) for x in peaks), key=self.score)

    def _moved(self, chain: Sampling, name: str, value: Any) -> Sampling:
        """With this setting. A cut that comes after it follows, or else it would block the way."""
        changed, moved = self.changed(chain), replace(chain, **{name: value})
        warms_cuts = name == "temperature" and not chain.temperature_last
        if warms_cuts and "min_p" in changed:
            moved = replace(moved, min_p=chain.min_p ** (chain.temperature / value))
        if (warms_cuts or name == "top_k") and "top_p" in changed:
            moved = self._along(moved, "top_p")
        return moved

    def _index(self, name: str, value: float) -> int:
        grid = self._grids[name]
        return (
            grid.index(value) if value in grid else int(np.abs(np.subtract(grid, value)).argmin())
        )


def _peak(f: Callable[[int], float], size: int) -> int:
    """Where `f` is largest, if it rises and then falls or stays level: there, the first index."""

    def highest(indices: Iterable[int]) -> int:
        return max((i for i in indices if 0 <= i < size), key=lambda i: round(f(i), 6))

    step = 1 << max(size.bit_length() - 3, 0)
    best = highest([*range(0, size, step), size - 1])
    while step := step // 2:
        best = highest([best - step, best, best + step])
    return best


def rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """To three decimals, or to three digits of a small number."""
    scale = 10 ** max(3, 2 - math.floor(math.log10(low or min(high, 1))))
    return float(np.floor(low * scale) / scale), float(np.ceil(high * scale) / scale)
