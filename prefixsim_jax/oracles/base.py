"""The one question that the algorithms ask, and its answer where the marginals are known."""

import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.pytree import Pytree
from prefixsim_jax.random.binomial import INVALID, count_ones
from prefixsim_jax.random.keys import unpack_one


class Oracle(Pytree):
    """Traceable access to a distribution over strings by prefix conditional samples alone.

    Methods are written for one path, like those of `Distribution`.
    """

    n: int
    vocabulary: int = 2

    def start(self) -> State:
        """The state at the empty prefix: any pytree of arrays."""
        raise NotImplementedError(f"{type(self).__name__} must define start()")

    def advance(self, state: State, depth: Array, bit: Array) -> State:
        """The state once `bit` is appended to the prefix of length `depth`."""
        raise NotImplementedError(f"{type(self).__name__} must define advance(state, depth, bit)")

    def count(self, key: Array, state: State, depth: Array, m: Array) -> Array:
        """How many of m samples under the prefix have a 1 next (Algorithm 1); -1 on a fault.

        It costs m samples. m is 0 for a prefix that must not be asked about.
        """
        raise NotImplementedError(f"{type(self).__name__} must define count(key, state, depth, m)")

    def token(self, key: Array, state: State, depth: Array, wanted: ArrayLike = True) -> Array:
        """One sample of the next token; -1 on a fault. If not `wanted`, 0, and nothing is asked."""
        m = jnp.asarray(wanted).astype(int)
        ones = self.count(key, state, depth, m)
        return jnp.where((ones >= 0) & (ones <= m), ones, INVALID).astype(jnp.int32)

    def hits(self, key: Array, state: State, depth: Array, token: Array, m: Array) -> Array:
        """How many of m samples under the prefix have `token` next; -1 on a fault.

        It costs m samples. m is 0 for a prefix that must not be asked about.
        """
        m = jnp.asarray(m, int)
        ones = self.count(key, state, depth, m)
        valid = (ones >= 0) & (ones <= m) & ((token == 0) | (token == 1) | (m == 0))
        return jnp.where(valid, jnp.where(token == 1, ones, m - ones), INVALID).astype(int)

    def bits_per_sample(self, depth: ArrayLike) -> ArrayLike:
        """How many bits or tokens one sample generates under a prefix of this length."""
        return 1


class BinomialOracle(Oracle):
    """Hides a distribution's masses. One Binomial(m, p) draw stands for m next-token samples."""

    def __init__(self, mu: Distribution) -> None:
        if not isinstance(mu, Distribution):
            raise TypeError(
                "expected a distribution such as Product(probs) or a traceable oracle such as "
                f"PrefixOracle(sample, n), got {type(mu).__name__}. "
                "To simulate a PythonOracle, use MemoSimulation"
            )
        self._mu, self.n, self.vocabulary = mu, mu.n, mu.vocabulary

    @property
    def coding(self) -> Any:
        """How the strings stand for a model's sites, if they do."""
        return getattr(self._mu, "coding", None)

    @property
    def recoded(self) -> Callable[[Any], "BinomialOracle"]:
        """The oracle in another coding. Only there if its distribution can be recoded."""
        recode = operator.attrgetter("recoded")(self._mu)
        return lambda coding: BinomialOracle(recode(coding))

    def start(self) -> State:
        return self._mu.start()

    def advance(self, state: State, depth: Array, bit: Array) -> State:
        return self._mu.advance(state, depth, bit)

    def count(self, key: Array, state: State, depth: Array, m: Array) -> Array:
        zero, one = self._mu.edges(state, depth, m > 0)
        return _binomial(key, m, zero, one)

    def token(self, key: Array, state: State, depth: Array, wanted: ArrayLike = True) -> Array:
        token, log_chance = self._mu.node(state, depth, wanted).draw(key)
        return jnp.where(wanted, jnp.where(jnp.isnan(log_chance), INVALID, token), 0)

    def hits(self, key: Array, state: State, depth: Array, token: Array, m: Array) -> Array:
        if self.vocabulary == 2:
            return super().hits(key, state, depth, token, m)
        token = checks.tokens(token, self.vocabulary)
        miss, hit = self._mu.node(state, depth, m > 0).odds(jnp.maximum(token, 0))
        return _binomial(key, m, miss, jnp.where(token < 0, jnp.nan, hit))


def _binomial(key: Array, m: Array, miss: Array, hit: Array) -> Array:
    """A node that is not asked about may be invalid."""
    m = jnp.asarray(m, int)
    miss = jnp.where(jnp.isnan(hit), hit, miss)
    return jnp.where(m == 0, 0, count_ones(unpack_one(key), m, miss, hit))


def as_oracle(source: Any) -> Oracle:
    return source if isinstance(source, Oracle) else BinomialOracle(source)
