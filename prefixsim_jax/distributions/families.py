"""Distributions with a short description, usable at any n."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops, meshes
from prefixsim_jax.distributions.autoregressive import Autoregressive as Autoregressive
from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.random.keys import Stream, Words, child, derive, unpack_one


class Product(Distribution):
    """Independent bits. `probs`, of shape (n,), holds the chance of a 1 at each position."""

    def __init__(self, probs: ArrayLike) -> None:
        self.probs = checks.probabilities(probs, "probs")
        if self.probs.ndim != 1 or not self.probs.size:
            raise ValueError(f"probs must have shape (n,) with n >= 1, got {self.probs.shape}")
        self.n = self.probs.size

    def marginal(self, state: State, depth: Array) -> Array:
        return self.probs[depth]


class MarkovChain(Distribution):
    """Bits that each depend on the one before.

    Args:
        first: the chance that the first bit is 1.
        transitions: the chances of a 1 after a 0 and after a 1. Shape (n - 1, 2), or (2,) for
            the same pair at every step, in which case `n` is needed.
    """

    def __init__(self, first: ArrayLike, transitions: ArrayLike, n: int | None = None) -> None:
        head: Any
        rest: Any
        head, rest = (
            checks.within(first, 0, 1, "first"),
            checks.probabilities(transitions, "transitions"),
        )
        # NumPy lays out a concrete table with nothing to compile.
        xp: Any = jnp
        if not checks.is_traced((first, transitions)):
            xp, head, rest = np, np.asarray(first, float), np.asarray(transitions, float)
        if head.shape:
            raise ValueError(f"first must be one chance, that of a 1, got shape {head.shape}")
        if n is not None and rest.shape == (2,):
            rest = xp.broadcast_to(rest, (checks.positive_int(n, "n") - 1, 2))
        if rest.shape[1:] != (2,) or n not in (None, len(rest) + 1):
            raise ValueError(
                "transitions must hold the chances of a 1 after a 0 and after a 1, in the shape "
                f"(n - 1, 2), or (2,) with n; got shape {rest.shape} and n = {n}"
            )
        self.table = checks.probabilities(xp.vstack([xp.stack([head, head]), rest]), "transitions")
        self.n = len(self.table)

    def start(self) -> Array:
        return jnp.asarray(False)

    def marginal(self, state: Array, depth: Array) -> Array:
        return jnp.where(state, self.table[depth, 1], self.table[depth, 0])

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return bit == 1


class RandomSigns(Distribution):
    """The hard instance of Definition 6.1: mu(1|w) = (1 + s_w·delta)/2, with fair signs s_w.

    The signs are derived from `key` as a path needs them. The same key with `delta=-r` gives the
    paper's mu'. The marginals are floats, so they resolve delta to 1e-7, or to 2e-16 with x64.
    """

    def __init__(self, key: Array, n: int, delta: ArrayLike) -> None:
        self.n = checks.positive_int(n, "n")
        self.delta = checks.within(delta, -1, 1, "delta")
        if self.delta.shape:
            raise ValueError(f"delta must be a scalar, got shape {self.delta.shape}")
        self.root = derive(unpack_one(key), Stream.SIGNS)

    def start(self) -> Words:
        return self.root

    def marginal(self, state: Words, depth: Array) -> Array:
        return (1 + jnp.where(_is_plus(state), self.delta, -self.delta)) / 2

    def advance(self, state: Words, depth: Array, bit: Array) -> Words:
        return child(self.root, state, depth, bit)

    def signs(self, x: ArrayLike) -> Array:
        """s_w for each proper prefix w of each string in `x`, of shape (..., n); 0 for a bad x."""
        return _signs(self, checks.strings(x, self.n))


@jax.jit
@partial(meshes.automatic, layout=lambda mu, x: meshes.along(x))
def _signs(mu: RandomSigns, x: Array) -> Array:
    def step(state: Words, edge: tuple[Array, Array]) -> tuple[Words, Array]:
        return mu.advance(state, *edge), jnp.where(_is_plus(state), 1, -1)

    def along(x: Array) -> Array:
        signs = loops.scan(step, mu.start(), (jnp.arange(mu.n), x))[1]
        return jnp.where(((x == 0) | (x == 1)).all(), signs, 0)

    return jnp.vectorize(along, signature="(n)->(n)")(x)


def _is_plus(node: Words) -> Array:
    return (derive(node, Stream.SIGNS)[0] & 1) == 1
