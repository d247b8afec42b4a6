"""Corollary 5.5's own estimator, with the paper's constants, on the lazy simulation."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.estimators.arrays import (
    Total,
    Values,
    exact,
    fork,
    namespace,
    nothing,
    on_host,
    quietly,
    scan,
)
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.sides import Progress, call, run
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


class _State(NamedTuple):
    means: Values
    round: Values
    samples: Total
    bits: Total
    done: Values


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


def estimate_by_corollary(
    key: Words, pair: tuple[Any, ...], eps: float, sizes: Rounds, progress: Progress | None
) -> Estimate:
    """Each round simulates both sides anew, and averages (1 − tau~(x)/mu~(x))+ over x ~ mu~."""
    m, key = on_host(checks.trials(sizes.m)), on_host(key)

    def step(state: _State) -> _State:
        # Hashed here, since XLA would compile a chain of hashes anew for each of its uses.
        keys = fork(fork(key, state.round), np.arange(2 + sizes.chunks))
        mean, samples, bits = call(_round, pair, keys, m, paths=sizes.paths)
        xp, count = namespace(state, mean), state.round + 1
        means = xp.where(xp.arange(sizes.rounds) == state.round, mean, state.means)
        spent = exact(samples) + state.samples, exact(bits) + state.bits
        return _State(means, count, *spent, (count == sizes.rounds) | xp.isnan(mean))

    def report(state: _State) -> Estimate:
        interval = _median(state.means, state.round, eps)
        return Estimate.of(interval, state.samples, state.bits, "corollary")

    xp = namespace(key, pair)
    zero = xp.zeros((), int)
    start = _State(xp.zeros(sizes.rounds), zero, nothing(xp), nothing(xp), xp.asarray(False))
    return run(pair, step, start, report, progress)


@quietly
def _median(means: Values, finished: Values, eps: float) -> tuple[Values, Values, Values]:
    """The value and the ends. Rounds not yet run could lie anywhere."""
    xp = namespace(means, finished)
    pending = xp.arange(len(means)) >= finished
    least, most = xp.median(xp.where(pending[None], xp.array([[0.0], [1.0]]), means[None]), axis=1)
    return (least + most) / 2, xp.maximum(least - eps, 0), xp.minimum(most + eps, 1)


def _round(
    pair: tuple[Any, Any], keys: Words, m: Values, paths: int
) -> tuple[Values, Total, Total]:
    """There is a key for each side's simulation, and then one for each chunk of paths."""
    xp, chunks = namespace(keys), len(keys[0]) - 2

    def key(i: Values) -> Words:
        return keys[0][i], keys[1][i]

    mu, tau = (side.simulated(key(i), m) for i, side in enumerate(pair))

    def add(sums: tuple[Values, Total, Total], chunk: Values) -> tuple[Any, None]:
        x, log_mu, *first = mu.draw(key(2 + chunk), paths)
        log_tau, *second = tau.query(x)
        excess = -xp.expm1(xp.minimum(xp.asarray(log_tau) - xp.asarray(log_mu), 0)).mean() / chunks
        samples, bits = (a + b + c for a, b, c in zip(sums[1:], first, second, strict=True))
        return (sums[0] + excess, samples, bits), None

    none = nothing(xp)
    return scan(add, (xp.zeros(()), none, none), chunks, xp)[0]
