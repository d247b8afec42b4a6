"""The evidence against the model, token by token. Every number here holds at any stopping time.

With no tolerance it is a mixture of likelihood ratios. With one, it is a mixture of bets that
some event comes more often than its chance plus the tolerance. Those bets also bound the distance.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from prefixsim_jax import checks, loops
from prefixsim_jax.arrays import cond, put, xp
from prefixsim_jax.estimators import betting
from prefixsim_jax.estimators.arguments import fraction
from prefixsim_jax.estimators.audit.groups import Groups, above, of_drawn
from prefixsim_jax.estimators.audit.reading import IMPOSSIBLE, Reading
from prefixsim_jax.estimators.audit.suspects import Family, Tables, families, guesses
from prefixsim_jax.estimators.betting import Capital, Sum

_BETS = np.array([0.9, 0.45, 0.2, 0.08, 0.03, 0.01, 0.003], np.float32)
# The tokens that are taken in at once, the first ones that are kept to name a cause, and the least
# likely ones that are kept to be shown.
_CHUNK, RECORDED, _WORST = 128, 4096, 8
# The numbers of tokens at which the evidence is noted.
CHECKPOINTS = np.unique(np.geomspace(1, 2**31 - 1, 700).round()).astype(np.int32)


class Surprise(NamedTuple):
    """A token, where it stood, its natural log chance, and about how many tokens were likelier."""

    row: Any
    position: Any
    token: Any
    log_chance: Any
    rank: Any


class Ledger(NamedTuple):
    """All that is kept of the tokens read. Its size does not depend on their number.

    Attributes:
        likelihood: each suspect's log likelihood ratio; `early` is that of the recorded tokens.
        capital: a bettor for each size of bet and each suspect's event.
        latest, peak, curve: the log of the evidence: now, at its most, and at the `CHECKPOINTS`.
        rejected_at: 0 until the evidence has sufficed.
        record: the model's own laws at the first tokens.
    """

    tokens: Array
    impossible: Array
    fault: Array
    tables: Tables
    likelihood: Sum
    early: Array
    capital: Capital
    latest: Array
    peak: Array
    curve: Array
    rejected_at: Array
    record: Groups
    worst: Surprise


@dataclass(frozen=True)
class Bettor:
    """`suspects` are the names of the caller's own."""

    vocabulary: int
    alpha: float
    near: float
    suspects: tuple[str, ...]

    @staticmethod
    def of(vocabulary: int, alpha: float, near: float, suspects: tuple[str, ...]) -> "Bettor":
        """From a user's arguments."""
        taken = {family.cause for family in families(vocabulary, ())}
        if bad := [name for name in suspects if not isinstance(name, str) or name in taken]:
            raise ValueError(f"a suspect needs a name that is no listed cause, got {bad[0]!r}")
        near = 0.0 if isinstance(near, Real) and near == 0 else fraction(near, "near")
        return Bettor(vocabulary, fraction(alpha, "alpha"), near, suspects)

    @property
    def families(self) -> tuple[Family, ...]:
        return families(self.vocabulary, self.suspects)

    @property
    def log_stakes(self) -> np.ndarray:
        return np.log(np.concatenate([family.stakes for family in self.families]))

    def init(self) -> Ledger:
        count, zero, none = len(self.log_stakes), xp.zeros(()), xp.zeros((), np.int32)
        places = xp.zeros(_WORST, np.int32)
        return Ledger(
            tokens=none,
            impossible=none,
            fault=xp.asarray(False),
            tables=Tables.empty(self.vocabulary),
            likelihood=Sum.zeros(count),
            early=xp.zeros(count),
            capital=Capital.start(len(_BETS) * count),
            latest=zero,
            peak=zero,
            curve=xp.zeros(len(CHECKPOINTS)),
            rejected_at=none,
            record=Groups.empty(RECORDED + 1, self.vocabulary),
            worst=Surprise(places, places, places, xp.full(_WORST, np.inf, np.float32), places),
        )

    def update(self, ledger: Ledger, reading: Reading) -> Ledger:
        """After any number of tokens, in their order. How they are split makes no difference."""
        if checks.is_traced((ledger, reading)):
            size = min(_CHUNK, len(reading.counted))
            chunks = jax.tree.map(lambda x: _in_chunks(x, size), reading)
            return loops.scan(lambda now, chunk: (self._add(now, chunk), None), ledger, chunks)[0]
        (counted,) = np.nonzero(reading.counted)
        for first in range(0, len(counted), _CHUNK):
            rows = counted[first : first + _CHUNK]
            ledger = self._add(ledger, jax.tree.map(lambda x, rows=rows: x[rows], reading))
        return ledger

    def low(self, ledger: Ledger) -> Array:
        """A lower bound on the mean distance between the two next-token laws."""
        return xp.maximum(ledger.capital.bound(-np.log(self.alpha) - self._log_bet_stakes), 0)

    @property
    def _log_bet_stakes(self) -> np.ndarray:
        return np.tile(self.log_stakes, len(_BETS)) - np.log(len(_BETS))

    @np.errstate(all="ignore")
    def _add(self, ledger: Ledger, reading: Reading) -> Ledger:
        counted = reading.counted
        number = ledger.tokens + counted.cumsum(dtype=np.int32)
        tables, guess = guesses(ledger.tables, reading, self.vocabulary)
        ratios = xp.where(counted[:, None], guess.log_ratio, 0)
        excess = xp.where(counted[:, None], guess.hit - guess.chance, 0)
        payoffs = betting.payoff(excess[:, None], _BETS[None, :, None], 0).reshape(len(excess), -1)
        bets = np.repeat(_BETS, excess.shape[1])

        if self.near:
            wealth = ledger.capital.payoffs.total[None] + payoffs.cumsum(0)
            wealth = wealth - self.near * number[:, None].astype(float) * bets[None]
            evidence = _log_sum_exp(wealth + self._log_bet_stakes[None])
        else:
            wealth = ledger.likelihood.total[None] + ratios.cumsum(0)
            evidence = _log_sum_exp(wealth + self.log_stakes[None])
        enough = evidence >= -np.log(self.alpha)
        first = xp.where(enough.any(), xp.take(number, enough.argmax()), 0)
        noted = xp.take(evidence, xp.minimum(xp.searchsorted(number, CHECKPOINTS), len(number) - 1))

        recorded = counted & (number <= RECORDED)
        place, laws = xp.where(recorded, number - 1, RECORDED), reading.raw or reading.groups
        faults = counted & (xp.isnan(reading.log_chance) | xp.isnan(ratios).any(1))
        added = counted.sum().astype(float) * bets
        return Ledger(
            tokens=number[-1],
            impossible=ledger.impossible
            + (counted & (reading.log_chance < IMPOSSIBLE)).sum(dtype=np.int32),
            fault=ledger.fault | faults.any(),
            tables=tables,
            likelihood=ledger.likelihood.plus(ratios.sum(0)),
            early=ledger.early + xp.where(recorded[:, None], ratios, 0).sum(0),
            capital=ledger.capital.add(payoffs.sum(0)[:, None], added[:, None]),
            latest=evidence[-1],
            peak=xp.maximum(ledger.peak, evidence.max()),
            curve=xp.where(ledger.tokens < CHECKPOINTS, noted, ledger.curve),
            rejected_at=xp.where(ledger.rejected_at > 0, ledger.rejected_at, first),
            record=cond(
                recorded.any(),
                lambda: jax.tree.map(lambda old, new: put(old, place, new), ledger.record, laws),
                lambda: ledger.record,
            ),
            worst=_worst(ledger.worst, reading),
        )


def _worst(worst: Surprise, reading: Reading) -> Surprise:
    laws = reading.raw or reading.groups
    rank = of_drawn(above(laws.size, laws.level), laws.drawn).astype(np.int32)
    log_chance = xp.where(reading.counted, reading.log_chance, np.inf)
    new = reading.row, reading.position, reading.token, log_chance, rank
    both = Surprise(*(xp.concatenate(pair) for pair in zip(worst, new, strict=True)))
    order = xp.argsort(both.log_chance, stable=True)[:_WORST]
    return Surprise(*(xp.take(x, order) for x in both))


def _in_chunks(x: Array, size: int) -> Array:
    padding = [(0, -len(x) % size)] + [(0, 0)] * (x.ndim - 1)
    return xp.pad(x, padding).reshape(-1, size, *x.shape[1:])


def _log_sum_exp(x: Array) -> Array:
    top = x.max(1)
    # Terms that are far smaller count for nothing, and `exp` is slow where it underflows.
    return top + xp.log(xp.exp(xp.maximum(x - top[:, None], -80)).sum(1))
