"""Corollary 5.5's own estimator, with the paper's constants, on the lazy simulation."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import fork, on_host, scan, xp
from prefixsim_jax.estimators.compiling import call
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.sides import Known
from prefixsim_jax.estimators.stopping import Interval, StoppingRule
from prefixsim_jax.random.keys import Words
from prefixsim_jax.simulation.accuracy import samples_per_edge

SUCCESS = Fraction(7, 8) ** 2 * Fraction(8, 9)
_BITS_PER_CHUNK = 2**22


class Rounds(NamedTuple):
    """Samples for each edge, paths in a chunk, chunks in a round, rounds, and the most samples."""

    m: int
    paths: int
    chunks: int
    rounds: int
    samples: int


def corollary_sizes(
    n: int, sides: int, eps: float, alpha: float, vocabulary: int = 2, lanes: int | None = None
) -> Rounds:
    """delta = eps²/36; ±eps/3 with chance 8/9 by Hoeffding; the median of enough rounds.

    A chunk has at most `lanes` paths.
    """
    delta: Any = Fraction(str(eps)) ** 2 / 36
    m = samples_per_edge(n, delta, None, vocabulary)
    paths = math.ceil(math.log(18) / (2 * (eps / 3) ** 2))
    chunks = -(-paths // (lanes or max(1, _BITS_PER_CHUNK // n)))
    paths = -(-paths // chunks)
    rounds, wrong = 1, 1 - SUCCESS
    while wrong > alpha:
        # Two more rounds change the majority only if it stood by one vote.
        half = rounds // 2 + 1
        wrong -= (2 * SUCCESS - 1) * math.comb(rounds, half) * (SUCCESS * (1 - SUCCESS)) ** half
        rounds += 2
    return Rounds(m, paths, chunks, rounds, rounds * chunks * paths * sides * n * m)


class Means(NamedTuple):
    """Each round's mean, and how many rounds are finished."""

    means: Array
    finished: Array


@dataclass(frozen=True)
class Corollary:
    """Each round simulates both sides anew, and averages (1 − tau~(x)/mu~(x))+ over x ~ mu~."""

    eps: float
    sizes: Rounds
    # No interval is good enough before the last round.
    stop = StoppingRule(0)

    def init(self) -> Means:
        return Means(xp.zeros(self.sizes.rounds), xp.zeros((), np.int32))

    def draw(self, key: Words, pair: Any, state: Means, samples: Array) -> tuple[Array, Spent]:
        # Hashed here, since XLA would compile a chain of hashes anew for each of its uses.
        keys, m = fork(key, np.arange(2 + self.sizes.chunks)), on_host(checks.trials(self.sizes.m))
        return call(_round, pair, keys, m, paths=self.sizes.paths)

    def update(self, state: Means, mean: Array) -> Means:
        current = xp.arange(self.sizes.rounds, dtype=np.int32) == state.finished
        return Means(xp.where(current, mean, state.means), state.finished + 1)

    def interval(self, state: Means) -> Interval:
        """Around the median. Rounds not yet run could lie anywhere."""
        pending = xp.arange(self.sizes.rounds, dtype=np.int32) >= state.finished
        least, most = (xp.median(xp.where(pending, end, state.means)) for end in (0.0, 1.0))
        return Interval((least + most) / 2, least - self.eps, most + self.eps).clipped(0, 1)

    def exhausted(self, state: Means) -> Array:
        return state.finished == self.sizes.rounds


def _round(pair: tuple[Any, Any], keys: Words, m: Array, paths: int) -> tuple[Array, Spent]:
    """There is a key for each side's simulation, and then one for each chunk of paths."""
    chunks = len(keys[0]) - 2

    def key(i: Array | int) -> Words:
        return keys[0][i], keys[1][i]

    mu, tau = (side.simulated(key(i), m) for i, side in enumerate(pair))

    def add(sums: tuple[Array, Spent], chunk: Array) -> tuple[tuple[Array, Spent], None]:
        x, log_mu, first = on_host(mu.draw(key(2 + chunk), paths))
        log_tau, second = on_host(tau.query(x))
        if isinstance(pair[1], Known):
            pair[1].compare(log_tau, log_mu, xp.ones(paths, bool))
        excess = -xp.expm1(xp.minimum(log_tau - log_mu, 0)).mean() / chunks
        return (sums[0] + excess, sums[1].plus(first).plus(second)), None

    return scan(add, (xp.zeros(()), Spent.of()), chunks, checks.is_traced(keys))[0]
