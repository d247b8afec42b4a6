"""Corollary 5.5's own estimator, with the paper's constants, on the lazy simulation."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from prefixsim_jax import checks, loops
from prefixsim_jax.distributions import walk
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.sides import (
    JaxSide,
    Masses,
    Progress,
    PythonSide,
    as_side,
    run,
    traceable,
)
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.random.keys import Stream, Words, derive, pack
from prefixsim_jax.simulation.lazy import simulate
from prefixsim_jax.simulation.memo import MemoSimulation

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
    key: Words
    means: Array
    round: Array
    samples: Count
    bits: Count
    done: Array


def corollary_sizes(n: int, sides: int, eps: float, alpha: float) -> Rounds:
    """delta = eps²/36; ±eps/3 with chance 8/9 by Hoeffding; the median of enough rounds."""
    m = math.ceil(36 * n / Fraction(str(eps)) ** 2)
    paths = math.ceil(math.log(18) / (2 * (eps / 3) ** 2))
    chunks = -(-paths // max(1, _BITS_PER_CHUNK // n))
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
    mu, tau = pair
    sides = as_side(mu), tau if isinstance(tau, Masses) else as_side(tau)
    m = checks.trials(sizes.m)

    def step(state: _State) -> _State:
        own = derive(state.key, Stream.CHILD, state.round)
        if traceable(sides):
            mean, samples, bits = _compiled_round(own, sides, m, sizes.paths, sizes.chunks)
        else:
            mean, samples, bits = _round(own, sides, sizes.m, sizes.paths, sizes.chunks)
        means, count = state.means.at[state.round].set(mean), state.round + 1
        done = (count == sizes.rounds) | jnp.isnan(mean)
        return _State(state.key, means, count, state.samples + samples, state.bits + bits, done)

    def report(state: _State) -> Estimate:
        value, low, high = _median(state.means, state.round, eps)
        return Estimate(value, low, high, state.samples, state.bits, "corollary")

    start = _State(key, jnp.zeros(sizes.rounds), jnp.int32(0), Count(), Count(), jnp.asarray(False))
    return run(sides, step, start, report, progress)


@jax.jit
def _median(means: Array, finished: Array, eps: float) -> tuple[Array, Array, Array]:
    """The value and the ends. Rounds not yet run could lie anywhere."""
    pending = jnp.arange(len(means)) >= finished.astype(int)
    least, most = jnp.median(
        jnp.where(pending[None], jnp.array([[0.0], [1.0]]), means[None]), axis=1
    )
    return (least + most) / 2, jnp.maximum(least - eps, 0), jnp.minimum(most + eps, 1)


def _round(
    key: Words, sides: tuple[Any, Any], m: Any, paths: int, chunks: int
) -> tuple[Array, Count, Count]:
    mu, tau = (_Simulated(derive(key, Stream.SIMULATION, i), sides[i], m) for i in range(2))

    def add(chunk: Any, sums: tuple[Array, Count, Count]) -> tuple[Array, Count, Count]:
        x, log_mu, *first = mu.draw(derive(key, Stream.PATH, chunk), paths)
        log_tau, *second = tau.query(x)
        excess = -jnp.expm1(jnp.minimum(jnp.asarray(log_tau - log_mu, float), 0)).mean() / chunks
        return sums[0] + excess, sums[1] + first[0] + second[0], sums[2] + first[1] + second[1]

    sums = jnp.zeros(()), Count(), Count()
    if traceable(sides):
        return loops.fori_loop(0, chunks, add, sums)
    for chunk in range(chunks):
        sums = add(chunk, sums)
    return sums


_compiled_round = jax.jit(_round, static_argnums=(3, 4))


class _Simulated:
    """Algorithms 7 and 8 on any kind of side, with the samples and bits that each call spent."""

    def __init__(self, key: Words, side: Any, m: Any) -> None:
        self.side, self.m, self.simulation = side, m, side
        if isinstance(side, JaxSide):
            self.simulation = simulate(pack(key), side.oracle, m=m)
        elif isinstance(side, PythonSide):
            self.simulation = MemoSimulation(side.oracle, m=m)

    def draw(self, key: Words, count: int) -> tuple[Any, Any, Count, Count]:
        if isinstance(self.side, JaxSide):
            paths = walk.draw(self.simulation, key, (count,))
            return paths.x, paths.log_prob, *self._cost(paths)
        before = self.side.oracle.samples
        x, log_prob = self.simulation.sample_and_log_prob(pack(key), count)
        return x, log_prob, Count(self.side.oracle.samples - before), Count()

    def query(self, x: Any) -> tuple[Any, Count, Count]:
        if isinstance(self.side, JaxSide):
            paths = walk.query(self.simulation, x)
            return paths.log_prob, *self._cost(paths)
        if isinstance(self.side, Masses):
            return self.side.log_prob(x), Count(), Count()
        before = self.side.oracle.samples
        return self.simulation.log_prob(x), Count(self.side.oracle.samples - before), Count()

    def _cost(self, paths: walk.Paths) -> tuple[Count, Count]:
        visits = (paths.nodes[None] > jnp.arange(self.side.n, dtype=jnp.int32)[:, None]).sum(1)
        return Count(visits) * self.m, self.side.bits(visits) * self.m
