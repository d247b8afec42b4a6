"""The lazy simulation, with a key in place of the table (Algorithms 5 to 8)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution, Shape, State
from prefixsim_jax.distributions.nodes import Node
from prefixsim_jax.oracles.base import Oracle, as_oracle
from prefixsim_jax.oracles.cost import Count
from prefixsim_jax.random.arithmetic import is_double
from prefixsim_jax.random.keys import Stream, child, derive, key_data, pack, unpack_one
from prefixsim_jax.simulation.accuracy import samples_per_edge
from prefixsim_jax.simulation.frequencies import Frequencies, share


class Simulation(Distribution):
    """The secret distribution that a key selects. Made by `simulate`.

    Each node's count is a function of the key and the node's prefix, so every call sees the same
    distribution and nothing is stored. The price is that each path draws its nodes anew: m
    samples a node, until it meets an edge estimated as 0.

    Counts are whole numbers, so the gradient of a simulation's masses is 0. They also depend on
    whether x64 is on, so a simulation refuses to be used or unpickled at the other precision.
    """

    static = ("n", "_double")
    _double: bool | None = None

    def __init__(self, key: Array, mu: Distribution | Oracle, m: Any) -> None:
        self.oracle = as_oracle(mu)
        checked = checks.trials(m, least=1)
        if checked.shape:
            raise ValueError(f"m must be a scalar, got shape {checked.shape}")
        self.n, self.m = self.oracle.n, checked if checks.is_traced(m) else int(m)
        self.root = derive(unpack_one(key), Stream.SIMULATION)
        self.vocabulary, self._double = self.oracle.vocabulary, is_double()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._check_precision()

    @property
    def coding(self) -> Any:
        """How the strings stand for a model's sites, if they do."""
        return getattr(self.oracle, "coding", None)

    def start(self) -> State:
        self._check_precision()
        return self.root, self.oracle.start()

    def advance(self, state: State, depth: Array, bit: Array) -> State:
        if self.vocabulary == 2:
            below = child(self.root, state[0], depth, bit)
        else:
            below = derive(state[0], Stream.CHILD, bit)
        return below, self.oracle.advance(state[1], depth, bit)

    def marginal(self, state: State, depth: Array) -> Array:
        return self.edges(state, depth)[1]

    def edges(self, state: State, depth: Array, reached: ArrayLike = True) -> tuple[Array, Array]:
        """Algorithm 6: both siblings come from one count."""
        m = jnp.asarray(self.m, int)
        ones = self.oracle.count(pack(state[0]), state[1], depth, jnp.where(reached, m, 0))
        ones = ones.astype(int)
        return share(m - ones, m), share(ones, m)

    def node(self, state: State, depth: Array, reached: ArrayLike = True) -> Node:
        """For tokens, all siblings come from one multinomial."""
        if self.vocabulary == 2:
            return super().node(state, depth, reached)
        m = jnp.asarray(self.m, int)
        asked = jnp.where(reached, m, 0)
        split = self.oracle.splits(pack(state[0]), state[1], depth, asked)
        return Frequencies(split, asked, m, self.vocabulary, self.flip)

    def query(self, x: ArrayLike, *, batch_size: int | None = None) -> tuple[Array, Count]:
        """`log_prob`, and the samples that it spent in all."""
        paths = self._query(x, batch_size)
        return paths.log_prob, Count(paths.nodes) * self.m

    def draw(
        self, key: Array, shape: Shape = (), *, batch_size: int | None = None
    ) -> tuple[Array, Array, Count]:
        """`sample_and_log_prob`, and the samples that it spent in all."""
        paths = self._draw(key, shape, batch_size)
        return paths.x, paths.log_prob, Count(paths.nodes) * self.m

    def _check_precision(self) -> None:
        if self._double not in (None, is_double()):
            made, now = ("on", "off") if self._double else ("off", "on")
            raise ValueError(
                f"this simulation was made with x64 {made}, and with x64 {now} its key would "
                f"select another distribution: use it under jax.enable_x64({self._double})"
            )


def simulate(
    key: Array, mu: Distribution | Oracle, delta: float | None = None, *, m: Any = None
) -> Simulation:
    """A distribution within expected KL `delta` bits of `mu`, built on demand (Theorem 5.4).

    It costs nothing to make, and at most n·m prefix conditional samples for each query or sample.

    Args:
        key: selects the secret distribution; `learn` gives the same one.
        mu: a distribution or a traceable oracle. A `PythonOracle` needs `MemoSimulation`.
        delta: the accuracy, which sets m = ⌈n·(vocabulary − 1)/delta⌉, or ⌈n/delta⌉ for bits.
        m: the samples for each node, in place of `delta`. It may be traced.
    """
    key_data(key)  # First, so that swapped arguments are named as such.
    oracle = as_oracle(mu)
    return Simulation(key, oracle, samples_per_edge(oracle.n, delta, m, oracle.vocabulary))
