"""Inputs written in Python. Each is asked only about the lanes that hold a path."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from prefixsim_jax.arrays import generator, xp
from prefixsim_jax.distributions.base import State
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.sides.base import Answers, Edges, Known, Side, Simulated
from prefixsim_jax.estimators.sides.promises import CheckedMasses, checked
from prefixsim_jax.oracles.cost import Count, from_digits
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.random.keys import Stream, Words, pack
from prefixsim_jax.simulation.memo import MemoSimulation

# These sides see only what is concrete, whichever library made it.
Concrete = Any
# NumPy's hypergeometric draws take fewer items than this.
_URN = 10**9


class PythonSide(Side):
    """A `PythonOracle`. The state is each lane's list of tokens, and an edge is a place in it."""

    traceable = False

    def __init__(self, oracle: PythonOracle) -> None:
        self.oracle, self.n = oracle, oracle.n

    def start(self, lanes: int) -> State:
        return np.fromiter(([] for _ in range(lanes)), object, lanes)

    def token(
        self, key: Words, state: State, depth: Concrete, wanted: Concrete
    ) -> tuple[Concrete, ...]:
        tokens = np.zeros(len(state), np.int32)
        for lane in np.flatnonzero(wanted):
            (tokens[lane],) = self.oracle.histogram(tuple(state[lane]), 1)
        return tokens, np.ones(len(state))

    def follow(
        self, state: State, depth: Concrete, token: Concrete, wanted: Concrete
    ) -> tuple[Any, ...]:
        for path, last in zip(state, token.tolist(), strict=True):
            path.append(last)
        return state, (state, np.full(len(state), depth))

    def hits(self, key: Words, turn: Concrete, edges: Edges, m: Concrete) -> Concrete:
        samples = m.sum(0)
        if len(m) > 1 and samples.max() >= _URN:
            return np.concatenate([self.hits(key, turn, edges, row[None]) for row in m])
        hits = np.zeros_like(samples)
        for place, prefix, token in _asked(edges, samples):
            hits[place] = self.oracle.hits(prefix, token, int(samples[place]))
        # One call served all rows, so deal its samples out to them at random.
        rng, rows = generator(key, Stream.DRAW, turn), []
        for size in m[:-1]:
            rows.append(rng.hypergeometric(hits, samples - hits, size))
            hits, samples = hits - rows[-1], samples - size
        return np.stack([*rows, hits])

    def spent(self, digits: Concrete) -> Spent:
        """No bits: only the oracle knows how many came back, and the engine asks it."""
        return Spent(from_digits(digits), Count())

    def simulated(self, key: Words, m: Concrete) -> Simulated:
        return _Memoised(MemoSimulation(self.oracle, m=int(m)))


class PythonNoisySide(PythonSide):
    """A `PythonNoisyOracle`, whose answers are probabilities."""

    noisy = True

    def token(
        self, key: Words, state: State, depth: Concrete, wanted: Concrete
    ) -> tuple[Concrete, ...]:
        rng = generator(key, Stream.PATH, depth)
        tokens, answers = np.zeros(len(state), np.int32), np.ones(len(state))
        for lane in np.flatnonzero(wanted):
            (chances,) = next(self.oracle.answers(tuple(state[lane]), 1))
            tokens[lane] = rng.choice(len(chances), p=chances)
            answers[lane] = chances[tokens[lane]]
        return tokens, answers

    def answers(self, key: Words, turn: Concrete, edges: Edges, m: Concrete) -> Answers:
        rng, ends = generator(key, Stream.DRAW, turn), m.cumsum(0)
        found: Concrete = Answers(xp.zeros(m.shape), *xp.zeros((2, *m.shape[1:])))
        for place, prefix, token in _asked(edges, ends[-1]):
            batches = self.oracle.answers(prefix, int(ends[-1][place]))
            # The order in which a function returns its answers must not matter.
            values = rng.permutation(np.concatenate([batch[:, token].copy() for batch in batches]))
            rows = np.split(values, ends[:-1, *place])
            found.total[:, *place] = [row.sum() for row in rows]
            found.square[place], found.one[place] = rows[0] @ rows[0], values[0]
        return found


def _asked(edges: Edges, samples: Concrete) -> Iterator[tuple[Any, tuple[int, ...], int]]:
    """The place, the prefix and the token of each edge that has samples."""
    paths, depths = edges
    for place in zip(*np.nonzero(samples), strict=True):
        path, depth = paths[place], depths[place]
        yield place, tuple(path[:depth]), path[depth]


class PythonKnown(Known):
    """`Masses`."""

    traceable = False

    def __init__(self, masses: Masses) -> None:
        self.masses, self.n = checked(masses), masses.n

    def draw(self, key: Words, lanes: int, paths: Concrete) -> tuple[Concrete, Concrete]:
        x, logs, used = np.zeros((lanes, self.n), np.int32), np.zeros(lanes), int(paths)
        if used:
            x[:used], logs[:used] = self.masses.sample_and_log_prob(pack(key), (used,))
        return x, logs

    def score(self, x: Concrete, paths: Concrete) -> Concrete:
        logs, used = np.zeros(len(x)), int(paths)
        if used:
            logs[:used] = self.masses.log_prob(np.asarray(x)[:used])
        return logs

    def compare(self, log_own: Concrete, log_other: Concrete, counted: Concrete) -> None:
        if isinstance(self.masses, CheckedMasses):
            self.masses.compare(log_own[counted], log_other[counted])


class _Memoised(Simulated):
    def __init__(self, simulation: MemoSimulation) -> None:
        self.simulation = simulation

    def draw(self, key: Words, count: int) -> tuple[Concrete, Concrete, Spent]:
        before = self.simulation.samples
        x, log_prob = self.simulation.sample_and_log_prob(pack(key), count)
        return x, log_prob, Spent.of(self.simulation.samples - before, 0)

    def query(self, x: Concrete) -> tuple[Concrete, Spent]:
        before = self.simulation.samples
        return self.simulation.log_prob(x), Spent.of(self.simulation.samples - before, 0)
