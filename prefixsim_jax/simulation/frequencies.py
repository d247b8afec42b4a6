"""A simulation's node over tokens: the shares of m samples."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from prefixsim_jax.distributions.nodes import Flip, log_of
from prefixsim_jax.random import multinomial
from prefixsim_jax.random.keys import Stream, derive, pack, unpack_one


def share(count: Array, m: Array) -> Array:
    """count/m; NaN unless 0 ≤ count ≤ m and m ≥ 1."""
    # A divisor that varies by lane is never turned into a rounded reciprocal.
    total = jnp.where((count >= 0) & (count <= m), m.astype(float), jnp.nan)
    # On a GPU, m/m need not be 1.
    return jnp.where((count == m) & (m > 0), 1, count.astype(float) / total)


class Frequencies(NamedTuple):
    """A `Node`. One token's chance, or one draw, takes log2(vocabulary) splits.

    `asked` is m, or 0 where the node is not reached.
    """

    split: multinomial.Split
    asked: Array
    m: Array
    vocabulary: int
    flip: Flip

    def log_chance(self, token: Array) -> Array:
        return log_of(self.odds(token)[1])

    def log_chances(self) -> Array:
        return log_of(self.chances())

    def chances(self) -> Array:
        return share(multinomial.counts(self.split, self.asked, self.vocabulary), self.m)

    def listing(self) -> tuple[Array, Array]:
        chances = self.chances()
        return chances, log_of(chances)

    def weights(self) -> Array:
        return self.chances()

    def odds(self, token: Array) -> tuple[Array, Array]:
        _, count = self._descend(lambda node, below, *_: (token >> below) & 1)
        return share(self.m - count, self.m), share(count, self.m)

    def draw(self, key: Array) -> tuple[Array, Array]:
        def turn(node: Array, below: Array, lower: Array, upper: Array) -> Array:
            own = pack(derive(unpack_one(key), Stream.SPLIT, node))
            either = jnp.maximum(lower + upper, 1)
            return jnp.where(
                upper > 0, self.flip(own, share(lower, either), share(upper, either)), 0
            )

        token, count = self._descend(turn)
        return token, log_of(share(count, self.m))

    def _descend(self, turn: multinomial.Turn) -> tuple[Array, Array]:
        return multinomial.descend(self.split, self.asked, self.vocabulary, turn)
