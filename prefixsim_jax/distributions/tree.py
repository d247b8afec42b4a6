"""Distributions written out in full, for small n."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.nodes import Listed, Node
from prefixsim_jax.distributions.table import MAX_ENUMERATION as MAX_ENUMERATION
from prefixsim_jax.distributions.table import masses as masses


class MarginalTree(Distribution):
    """The marginal tree of Definition 4.2.

    `f` has shape (2**n - 1,). The chance of a 1 after the prefix w is at
    `2**len(w) - 1 + int(w, 2)`.
    """

    def __init__(self, f: ArrayLike) -> None:
        self.f = checks.probabilities(f, "f")
        self.n = self.f.size.bit_length()
        if self.f.shape != (2**self.n - 1,) or not self.n:
            raise ValueError(f"f must have length 2**n - 1 for an n >= 1, got shape {self.f.shape}")
        # Kept beside f, since 1 - f cannot tell a chance of 1e-9 from none.
        self._zero = 1 - self.f

    @staticmethod
    def from_masses(masses: ArrayLike) -> "MarginalTree":
        """The tree of Observation 3.5 for a table of shape (2**n,), with x at `int(x, 2)`.

        The masses must sum to 1. Below a prefix of mass 0, every marginal is 0.
        """
        level = checks.probabilities(masses, "masses")
        if level.ndim != 1 or level.size < 2 or level.size & (level.size - 1):
            raise ValueError(f"masses must have length 2**n for an n >= 1, got shape {level.shape}")
        total = level.sum()
        if not checks.is_traced(total) and abs(total - 1) > 1e-4:
            raise ValueError(f"masses must sum to 1, got {total}")
        level = jnp.where(abs(total - 1) <= 1e-4, level, jnp.nan)
        edges: list[Array] = []
        while level.size > 1:
            pairs = level.reshape(-1, 2)
            level = pairs.sum(axis=1)
            empty = level[:, None] == 0
            shares = pairs / jnp.where(empty, 1, level[:, None])
            # On a GPU, a/a need not be 1. The gradient stays that of the quotient.
            exact = jnp.where(pairs == level[:, None], 1, jnp.minimum(shares, 1))
            shares += lax.stop_gradient(exact - shares)
            edges.insert(0, jnp.where(empty, jnp.array([[1.0, 0.0]]), shares))
        zero, one = jnp.concatenate(edges).T
        tree = MarginalTree(one)
        tree._zero = zero
        return tree

    def start(self) -> Array:
        return jnp.int32(0)

    def marginal(self, state: Array, depth: Array) -> Array:
        return jnp.asarray(self.f)[state]

    def edges(self, state: Array, depth: Array, reached: ArrayLike = True) -> tuple[Array, Array]:
        return jnp.asarray(self._zero)[state], self.marginal(state, depth)

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return 2 * state + 1 + bit


class TokenTree(Distribution):
    """The same for tokens: row i of `chances` is the next token's law at node i, in heap order."""

    def __init__(self, chances: Array, n: int) -> None:
        self.chances, self.n, self.vocabulary = chances, n, chances.shape[1]

    def start(self) -> Array:
        return jnp.int32(0)

    def node(self, state: Array, depth: Array, reached: ArrayLike = True) -> Node:
        return Listed(jnp.asarray(self.chances, float)[state])

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return self.vocabulary * state + 1 + bit
