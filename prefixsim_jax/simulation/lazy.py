"""The lazy simulation, with a key in place of the table (Algorithms 5 to 8)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution, Shape, State
from prefixsim_jax.oracles.base import Oracle, as_oracle
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.random.keys import Stream, child, derive, key_data, pack, unpack_one
from prefixsim_jax.simulation.accuracy import samples_per_edge


class Simulation(Distribution):
    """The secret distribution that a key selects. Made by `simulate`.

    Each node's count is a function of the key and the node's prefix, so every call sees the same
    distribution and nothing is stored. The price is that each path draws its nodes anew: m
    samples a node, until it meets an edge estimated as 0.
    """

    def __init__(self, key: Array, mu: Distribution | Oracle, m: Any) -> None:
        self.oracle = as_oracle(mu)
        checked = checks.trials(m, least=1)
        if checked.shape:
            raise ValueError(f"m must be a scalar, got shape {checked.shape}")
        self.n, self.m = self.oracle.n, checked if checks.is_traced(m) else int(m)
        self.root = derive(unpack_one(key), Stream.SIMULATION)

    @property
    def coding(self) -> Any:
        """How the strings stand for a model's sites, if they do."""
        return getattr(self.oracle, "coding", None)

    def start(self) -> State:
        return self.root, self.oracle.start()

    def advance(self, state: State, depth: Array, bit: Array) -> State:
        return child(self.root, state[0], depth, bit), self.oracle.advance(state[1], depth, bit)

    def marginal(self, state: State, depth: Array) -> Array:
        return self.edges(state, depth)[1]

    def edges(self, state: State, depth: Array, reached: ArrayLike = True) -> tuple[Array, Array]:
        """Algorithm 6: both siblings come from one count."""
        m = jnp.asarray(self.m, int)
        ones = self.oracle.count(pack(state[0]), state[1], depth, jnp.where(reached, m, 0))
        # A divisor that varies by lane is never turned into a rounded reciprocal, so m/m is 1.
        total = jnp.where((ones >= 0) & (ones <= m), m.astype(float), jnp.nan)
        return (m - ones).astype(float) / total, ones.astype(float) / total

    def query(self, x: ArrayLike) -> tuple[Array, Count]:
        """`log_prob`, and the samples that it spent in all."""
        paths = self._query(x)
        return paths.log_prob, Count(paths.nodes) * self.m

    def draw(self, key: Array, shape: Shape = ()) -> tuple[Array, Array, Count]:
        """`sample_and_log_prob`, and the samples that it spent in all."""
        paths = self._draw(key, shape)
        return paths.x, paths.log_prob, Count(paths.nodes) * self.m


def simulate(
    key: Array, mu: Distribution | Oracle, delta: float | None = None, *, m: Any = None
) -> Simulation:
    """A distribution within expected KL `delta` bits of `mu`, built on demand (Theorem 5.4).

    It costs nothing to make, and at most n·m prefix conditional samples for each query or sample.

    Args:
        key: selects the secret distribution; `learn` gives the same one.
        mu: a distribution or a traceable oracle. A `PythonOracle` needs `MemoSimulation`.
        delta: the accuracy, which sets m = ⌈n/delta⌉.
        m: the samples for each edge, in place of `delta`. It may be traced.
    """
    key_data(key)  # First, so that swapped arguments are named as such.
    oracle = as_oracle(mu)
    return Simulation(key, oracle, samples_per_edge(oracle.n, delta, m))
