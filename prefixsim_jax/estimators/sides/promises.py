"""Holding `Masses` to its two promises: the masses add up to 1, and `sample` draws from them.

Few strings are all scored, which settles both. Beyond that, the strings met must not weigh more
than 1, and there are two tests. Each rests on E[r(x)/q(x)] ≤ 1 for x drawn from q and any
distribution r, so a product of such ratios seldom grows large.
"""

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from prefixsim_jax.arrays import generator
from prefixsim_jax.distributions.python import Masses, PythonModel
from prefixsim_jax.errors import SamplerError
from prefixsim_jax.oracles.dependence import DependenceTest
from prefixsim_jax.random.keys import Words

# In one run, either test refuses sound `Masses` with at most this chance.
FALSE_ALARM = 1e-9
# Rounding may move a sum of masses by this much, and the mass of one long string by ten times that.
_ROUNDING = 1e-3
# The strings to score in one call, and the draws that show whether `sample` works at all.
_BATCH, _PROBE = 4096, 32
# The draws with which two `Masses` test each other, and the strings whose masses are added up.
_CROSS_DRAWS, _MOST_STRINGS = 1024, 2**14
_MOST_CELLS = 2**20
_BETS = np.array([0.01, 0.1, 0.5, 0.99])


def checked(masses: Masses) -> Masses:
    """`masses` for one run. A `PythonModel` keeps the promises by its making."""
    return masses if isinstance(masses, PythonModel) else CheckedMasses(masses)


def check_inputs(
    inputs: Iterable[Any], key: Words, cap: int | None, batch_size: int | None
) -> None:
    """Check each `CheckedMasses` before a run, at not much more than the cost of `cap` samples."""
    masses = [each for each in inputs if isinstance(each, CheckedMasses)]
    rng, size = generator(key), batch_size or _BATCH
    for each in masses:
        most = min(each.source.max_listed, max(256, 4 * cap) if cap else math.inf)
        if each.n * math.log2(each.vocabulary) <= math.log2(max(most, 1)):
            each.list_all(rng, size)
    # A wrong `sample` can make two sides look alike, and the run then ends too soon to show it.
    for one, other in itertools.permutations(masses, 2):
        if one.can_sample and one._listed is None:
            draws = min(_CROSS_DRAWS, cap or _CROSS_DRAWS)
            for done in range(0, draws, size):
                x, logs = one._draw(rng.integers(2**32, size=2).tolist(), min(size, draws - done))
                other.compare(other.log_prob(x), logs)


def check_partial_sum(masses: Sequence[float] | np.ndarray) -> None:
    """Refuse masses of different strings that add up to more than 1."""
    if (total := np.sum(masses)) > 1 + _ROUNDING:
        raise ValueError(
            f"the masses of just {len(masses):,} strings add up to {total:.6g}, so they are not "
            "normalised; is a count of solutions too low?"
        )


class CheckedMasses(Masses):
    """`Masses` that raises `ValueError` once its source is seen to break a promise."""

    def __init__(self, source: Masses) -> None:
        self.source, self.n, self.vocabulary = source, source.n, source.vocabulary
        self._listed: tuple[np.ndarray, np.ndarray] | None = None
        shape = self.n, self.vocabulary, self.vocabulary
        self._pairs = np.zeros(shape) if math.prod(shape) <= _MOST_CELLS else None
        self._log_mass, self._capital = 0.0, np.zeros(len(_BETS))
        self._first: list[tuple[float, float]] = []
        self._met: dict[int, float] = {}
        self._dependence = DependenceTest()

    @property
    def can_sample(self) -> bool:
        return self.source.can_sample

    def log_prob(self, x: Any) -> np.ndarray:
        logs = self.source.log_prob(x)
        self._add_up(np.asarray(x, np.int32), logs)
        return logs

    def list_all(self, rng: np.random.Generator, batch_size: int) -> None:
        """Check the sum. Draws then come from the list, so a fault in `sample` can do no harm."""
        x = np.indices([self.vocabulary] * self.n, np.int32).reshape(self.n, -1).T
        try:
            starts = range(0, len(x), batch_size)
            logs = [self.source.log_prob(x[i : i + batch_size]) for i in starts]
        except SamplerError:
            return  # It may be written only for the strings that the run can meet.
        total = np.exp(np.concatenate(logs)).sum()
        if abs(total - 1) > _ROUNDING:
            raise ValueError(
                f"the masses of all {len(x):,} strings add up to {total:.6g}, not 1: log_prob must "
                "be normalised, so subtract the log of that sum"
            )
        for _ in range(2 * self.can_sample):
            self._draw(rng.integers(2**32, size=2).tolist(), min(_PROBE, batch_size))
        self._listed = x, np.concatenate(logs)

    def compare(self, here: np.ndarray, there: np.ndarray) -> None:
        """Take in both sides' log masses of strings that were drawn from the other side."""
        log_ratios = here - there
        shrunk = log_ratios[:, None] - 10 * _ROUNDING
        self._capital += np.logaddexp(np.log1p(-_BETS), np.log(_BETS) + shrunk).sum(0)
        if self._capital.max() > math.log(len(_BETS) / FALSE_ALARM):
            raise ValueError(
                "strings drawn from one side have, on average, more mass on the other, which no "
                "two distributions allow: a log_prob is not normalised, or a sample disagrees "
                "with it"
            )
        if self._listed is None and len(self._first) < _PROBE:
            self._first += zip(there.tolist(), log_ratios.tolist(), strict=True)
            if len(self._first) >= _PROBE:
                _warn_of_a_factor(*np.transpose(self._first))

    def _draw(self, seed: list[int], count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._listed is None:
            x, logs = self.source._draw(seed, count)
            self._dependence.check(x)
            self._test(x, logs)
            self._add_up(x, logs)
            return x, logs
        x, logs = self._listed
        rows = np.random.default_rng(seed).choice(len(x), count, p=special.softmax(logs))
        return x[rows], logs[rows]

    def _add_up(self, x: np.ndarray, logs: np.ndarray) -> None:
        if self._listed is not None or len(self._met) >= _MOST_STRINGS:
            return
        self._met |= zip((hash(row.tobytes()) for row in x), np.exp(logs), strict=True)
        check_partial_sum(list(self._met.values()))

    def _test(self, x: np.ndarray, logs: np.ndarray) -> None:
        """Whether a Markov chain, learnt as they come, predicts the draws far better."""
        if self._pairs is None:
            return
        np.add.at(self._pairs, (np.arange(self.n), np.pad(x, ((0, 0), (1, 0)))[:, :-1], x), 1)
        self._log_mass += (logs + 10 * _ROUNDING).sum()
        # Krichevsky and Trofimov's mixture, for each position and each token before it.
        half = self.vocabulary / 2
        learnt = (special.gammaln(self._pairs + 0.5) - special.gammaln(0.5)).sum()
        learnt -= (special.gammaln(self._pairs.sum(2) + half) - special.gammaln(half)).sum()
        if learnt - self._log_mass > -math.log(FALSE_ALARM):
            raise ValueError(
                f"sample disagrees with log_prob: its {self._pairs[0].sum():,.0f} draws are far "
                "too unlikely under those masses. Or the masses are not normalised, or the draws "
                "are not independent"
            )


@np.errstate(invalid="ignore")
def _warn_of_a_factor(log_masses: np.ndarray, log_ratios: np.ndarray) -> None:
    """Missing mass might lie on strings not drawn, so a constant factor is only a hint."""
    if (
        np.ptp(log_ratios) < _ROUNDING
        and min(np.ptp(log_masses), abs(log_ratios[0])) > 10 * _ROUNDING
    ):
        warnings.warn(
            f"every string drawn has exp({log_ratios[0]:.4g}) times as much mass on one side as on "
            "the other. Unless one side is the other given some event, a log_prob is not "
            "normalised, and the result is wrong",
            stacklevel=2,
        )
