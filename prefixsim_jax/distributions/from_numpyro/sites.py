"""What a prior and a posterior share: strings that stand for the values of sites."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.distributions.from_numpyro.coding import Coding
from prefixsim_jax.distributions.nodes import Coin, Node

# Chances below exp(this) are scaled up before they are added, lest they underflow.
_FAINT = -30


class SiteDistribution(Distribution):
    """The joint law of some sites, each written in binary as `coding` says."""

    coding: Coding

    def encode(self, values: Mapping[str, ArrayLike]) -> Array:
        """The strings, shape (..., n), of the sites' values, which may share leading axes."""
        return self.coding.encode(values)

    def decode(self, x: ArrayLike) -> dict[str, Array]:
        """The sites' values for strings of shape (..., n)."""
        return self.coding.decode(x)

    def marginal(self, state: State, depth: Array) -> Array:
        return self.edges(state, depth)[1]

    def edges(self, state: State, depth: Array, reached: ArrayLike = True) -> tuple[Array, Array]:
        zero, one = self._split(state, depth)[0]
        return zero, one

    def node(self, state: State, depth: Array, reached: ArrayLike = True) -> Node:
        (zero, one), logs = self._split(state, depth)
        return Coin(zero, one, self.flip, jnp.asarray(reached), (logs[0], logs[1]))

    def _split(self, state: State, depth: Array) -> tuple[Array, Array]:
        """The chances of the two bits, and their logs."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, sites={list(self.coding.by_name)})"


def halved(logs: Array, values: Array, weight: Array) -> tuple[Array, Array]:
    """The chances, and their logs, of `values` from 0 to `weight` and from there to twice that."""
    halves = jnp.stack([values, values - weight])
    inside = ((halves >= 0) & (halves < weight)) | jnp.isnan(logs)[None]
    logs = jnp.where(inside, logs[None], -jnp.inf)
    return _chances(logs), _log_chances(logs)


def _chances(logs: Array) -> Array:
    top = lax.stop_gradient(logs.max())
    halves = jnp.exp(logs - jnp.where((top < _FAINT) & (top > -jnp.inf), top, 0)).sum(1)
    empty = halves.sum() == 0
    return jnp.where(empty, np.array([1.0, 0.0]), halves / jnp.where(empty, 1, halves.sum()))


def _log_chances(logs: Array) -> Array:
    empty = (logs == -jnp.inf).all(1)
    halves = jax.nn.logsumexp(jnp.where(empty[:, None], 0, logs), axis=1)
    halves = jnp.where(empty, -jnp.inf, halves)
    return jax.nn.log_softmax(jnp.where(empty.all(), np.array([0.0, -np.inf]), halves))
