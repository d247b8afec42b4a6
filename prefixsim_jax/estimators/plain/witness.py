"""Events learnt on earlier samples and scored on later ones.

For any event A, the sampler's chance of A less the target's is at most the distance. So is the
mean of a fresh sample's score, 1[x in A] − target(A), whatever earlier samples chose A.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prefixsim_jax.estimators.plain import tree
from prefixsim_jax.estimators.plain.events import Rule, Strings
from prefixsim_jax.estimators.plain.histogram import Histogram

_FEWEST_EXAMPLES, _MOST_ROWS, _MOST_CELLS = 2048, 2**14, 2**24
# A string's own count outweighs the rule once it is expected about this many times.
_PRIOR = 3.0
# A rule says more than a list of strings, so it is the witness unless its gap is this much less.
_FOR_WORDS = 0.03
_MOST_LISTED = 200


class Witness(NamedTuple):
    """An event that the sampler seems to favour.

    Attributes:
        event: the event in words.
        sampler: its frequency among samples that had no part in choosing it.
        reference: its chance under the target.
        samples: how many samples that frequency is from.
        exact: whether `reference` is exact, or else a frequency among the target's samples.
    """

    event: str
    sampler: float
    reference: float
    samples: int
    exact: bool


@dataclass
class _Score:
    """A rule, with exceptions by their strings' numbers, and its record on fresh samples."""

    rule: Rule
    mass: float
    exceptions: np.ndarray | None = None
    samples: int = 0
    hits: float = 0
    expected: float = 0

    def add(self, hits: np.ndarray, shares: np.ndarray) -> None:
        self.samples += len(hits)
        self.hits += hits.sum()
        self.expected += shares.sum()

    @property
    def gap(self) -> float:
        """The measured gap, less what luck could have added."""
        samples = max(self.samples, 1)
        return (self.hits - self.expected) / samples - 0.75 / math.sqrt(samples)


class WitnessSearch:
    """The current events: one test, a rule, and that rule corrected string by string."""

    def __init__(self, histogram: Histogram, rng: np.random.Generator, limit: int) -> None:
        self._fewest_examples = min(_FEWEST_EXAMPLES, limit)
        self.histogram, self._target, self._rng = histogram, histogram.target, rng
        self._single, self._rule, self._corrected = (_Score(Rule(), 0.0) for _ in range(3))
        self._shown = self._single, self._rule
        self._rows = min(_MOST_ROWS, max(128, _MOST_CELLS // histogram.target.n))
        self._history, self._learnt_from = np.zeros(0, int), 0
        self._in_rule = np.zeros(0, bool)
        self._kept: Strings | None = None

    def relearn(self, remaining: int) -> None:
        """Learn anew if the samples have doubled, and enough of them remain to measure with."""
        rows = len(self._history)
        if rows < max(64, 2 * self._learnt_from) or (self._learnt_from and 2 * remaining < rows):
            return
        self._learnt_from, target = rows, self._target
        if (y := self._examples(min(max(2 * rows, self._fewest_examples), self._rows))) is None:
            return
        rules = tree.learn(
            self.histogram.strings(self._history), y, target.vocabulary, not target.exact
        )
        masses = [target.mass(rule) if target.exact else float(rule(y).mean()) for rule in rules]
        if masses[0] is not None and rules[0] != self._single.rule:
            self._single = _Score(rules[0], masses[0])
        if masses[1] is not None and rules[1] != self._rule.rule:
            self._rule, self._in_rule = _Score(rules[1], masses[1]), np.zeros(0, bool)

    def _examples(self, count: int) -> Strings | None:
        kept = self._kept
        if more := count - (len(kept.x) if kept else 0):
            new = self._target.examples(self._rng, more)
            both = kept and new and Strings(*map(np.concatenate, zip(kept, new, strict=True)))
            self._kept = both or new
        return self._kept

    def score(self, numbers: np.ndarray) -> tuple[np.ndarray, float]:
        """The scores of strings not yet counted, and the least a score can be."""
        histogram, single, rule = self.histogram, self._single, self._rule
        new = np.arange(len(self._in_rule), len(histogram.counts))
        self._in_rule = np.append(self._in_rule, rule.rule(histogram.strings(new)))
        if self._target.exact:
            shares = np.repeat([[single.mass], [rule.mass]], len(numbers), axis=1)
        else:
            shares = self._target.shares([single.rule, rule.rule], self._rng, len(numbers))
        single.add(single.rule(histogram.strings(numbers)), shares[0])
        rule.add(self._in_rule[numbers], shares[1])

        ruled, member = self._correct()
        base = self._in_rule & ruled
        shift = float(histogram.masses @ (member.astype(int) - base))
        corrected = _Score(rule.rule if ruled else Rule(), 0, np.flatnonzero(member != base))
        corrected.add(member[numbers], ruled * shares[1] + shift)

        # A record of a few samples does not replace one of many.
        if 2 * corrected.samples >= self._corrected.samples:
            self._corrected = corrected
        first, second = (
            now if 2 * now.samples >= min(before.samples, 1000) else before
            for now, before in zip((single, rule), self._shown, strict=True)
        )
        self._shown = first, second
        self._history = np.append(self._history, numbers)[: self._rows]
        most = ruled * (rule.mass if self._target.exact else 1)
        return member[numbers] - ruled * shares[1] - shift, -most - shift

    def _correct(self) -> tuple[bool, np.ndarray]:
        """Whether strings not yet counted follow the rule, and which known strings are in."""
        histogram, inside, mass = self.histogram, self._in_rule, self._rule.mass
        counts, expected = histogram.counts, histogram.total * histogram.masses
        seen, total = counts > 0, max(histogram.total, 1)
        # Good and Turing: strings seen once estimate the sampler's mass on those never seen.
        ruled = bool((counts[inside] == 1).sum() > total * mass - expected[inside & seen].sum())
        share = counts[inside].sum() / total
        ratio = np.where(inside, share / max(mass, 1e-9), (1 - share) / max(1 - mass, 1e-9))
        favoured = counts + _PRIOR * np.minimum(ratio, 2) > expected + _PRIOR
        member = np.where(seen, favoured, inside & ruled)
        # Strings of no mass are in the event from the start.
        return ruled, member | np.isneginf(histogram.logs)

    def witnesses(self) -> tuple[Witness | None, Witness | None]:
        """The event with the largest gap, and the best that has one test."""
        single, rule = self._shown
        best = rule if rule.rule.cases and rule.gap + _FOR_WORDS >= self._corrected.gap else None
        return self._witness(best or self._corrected), self._witness(single)

    def _witness(self, score: _Score) -> Witness | None:
        names, vocabulary = self._target.names, self._target.vocabulary
        words = score.rule.words(names, vocabulary)
        if score.exceptions is not None:
            words = self._with_exceptions(words, score.exceptions)
        if not (words and score.samples):
            return None
        chances = (float(np.clip(t / score.samples, 0, 1)) for t in (score.hits, score.expected))
        exact = self._target.exact or not score.rule.cases
        return Witness(words, next(chances), next(chances), score.samples, exact)

    def _with_exceptions(self, rule: str, numbers: np.ndarray) -> str:
        outside = np.isneginf(self.histogram.logs[numbers])
        parts, numbers = [rule] if rule else [], numbers[~outside]
        if outside.any():
            parts.append("a string outside the target's support")
        if rule and len(numbers):
            return f"{' or '.join(parts)}, but for {len(numbers):,} strings sorted by their counts"
        if len(numbers) * self._target.n > _MOST_LISTED:
            parts.append(f"one of the {len(numbers):,} strings that came up too often before")
        elif len(numbers):
            parts += [f"({self._spell(row)})" for row in self.histogram.strings(numbers).x.tolist()]
        return " or ".join(parts)

    def _spell(self, row: list[int]) -> str:
        pairs = zip(self._target.names, row, strict=True)
        return " and ".join(f"{name} = {token}" for name, token in pairs)
