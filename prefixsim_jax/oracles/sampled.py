"""Oracles that really draw their samples, from a user's JAX function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.programs.source import INDEX, KEY, sampler
from prefixsim_jax.random.binomial import INVALID

Sampler = Callable[[Array, Array, Array], ArrayLike]


class MarginalOracle(Oracle):
    """The marginal prefix oracle of Definition 4.5, from a traceable function.

    `sample(key, prefix, length)` returns the one token that follows `prefix[:length]`: an id below
    `vocabulary`, so by default a bit. `prefix` has shape (n,) and is 0 from `length` on. The
    function runs exactly once for each sample charged, and never below an edge estimated as 0.
    Many paths' samples are drawn together. Wrap the function in `jax.tree_util.Partial` to make
    its parameters pytree children.
    """

    def __init__(self, sample: Sampler, n: int, vocabulary: int = 2) -> None:
        self.sample = as_partial(sample, "sample")
        self.n, self.vocabulary = checks.positive_int(n, "n"), checks.vocabulary(vocabulary)

    def start(self) -> Array:
        return jnp.zeros(self.n, jnp.int8 if self.vocabulary <= 128 else jnp.int32)

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return state.at[depth].set(jnp.asarray(bit).astype(state.dtype))

    def _next(self, key: Array, state: Array, depth: Array) -> Array:
        return _shaped(self.sample(key, state.astype(jnp.int32), depth), ())

    def _traced_functions(self) -> dict[str, Any]:
        prefix = jax.ShapeDtypeStruct((self.n,), jnp.int32)
        return {"sample": sampler(self.sample, KEY, prefix, INDEX)}


class PrefixOracle(MarginalOracle):
    """The prefix conditional oracle of Definitions 2.8 and 2.9, from a traceable function.

    As `MarginalOracle`, but `sample(key, prefix, length)` returns a whole string of shape (n,)
    that begins with `prefix[:length]`. `Distribution.sample_under` is such a function.
    """

    def bits_per_sample(self, depth: ArrayLike) -> ArrayLike:
        return self.n - depth

    def _next(self, key: Array, state: Array, depth: Array) -> Array:
        return self.string(key, state, depth)[depth]

    def string(self, key: Array, state: Array, depth: Array) -> Array:
        """One whole sample under the prefix, shape (n,); all -1 if it is invalid."""
        prefix = state.astype(jnp.int32)
        x = checks.tokens(_shaped(self.sample(key, prefix, depth), (self.n,)), self.vocabulary)
        valid = jnp.where(jnp.arange(self.n) < depth.astype(int), x == prefix, x >= 0)
        return jnp.where(valid.all(), x, INVALID)


def as_partial(f: Callable[..., ArrayLike], name: str) -> Partial:
    return f if isinstance(f, Partial) else Partial(checks.function(f, name))


def _shaped(sample: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = jnp.asarray(sample)
    if array.shape != shape:
        raise ValueError(f"the sampler must return shape {shape}, got {array.shape}")
    return array
