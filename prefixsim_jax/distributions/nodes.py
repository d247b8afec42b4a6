"""The law of the next token after one prefix. Here alone do bits and tokens differ."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from prefixsim_jax import checks
from prefixsim_jax.random import categorical
from prefixsim_jax.random.keys import unpack_one

Flip = Callable[[Array, Array, Array], Array]


class Node(Protocol):
    """Tokens passed in lie in the vocabulary. An invalid node gives NaN for every chance."""

    def log_chance(self, token: Array) -> Array:
        """The natural log of the chance of `token`."""

    def log_chances(self) -> Array:
        """The same for every token, in the shape (vocabulary,)."""

    def chances(self) -> Array:
        """The chances themselves, in that shape."""

    def listing(self) -> tuple[Array, Array]:
        """`chances` and `log_chances`, with the work done once."""

    def weights(self) -> Array:
        """Numbers in proportion to them, with no sum whose order could vary between programs."""

    def odds(self, token: Array) -> tuple[Array, Array]:
        """The chances of another token and of this one, each to its own relative accuracy."""

    def draw(self, key: Array) -> tuple[Array, Array]:
        """A token, and the natural log of its chance."""


def log_of(chance: Array) -> Array:
    """The log, with the gradient 0 and not NaN at a chance of 0."""
    return jnp.where(chance == 0, -jnp.inf, jnp.log(jnp.where(chance == 0, 1, chance)))


class Coin(NamedTuple):
    """A bit, by both its chances. `logs` holds their logs where a chance may underflow."""

    zero: Array
    one: Array
    flip: Flip
    reached: Array
    logs: tuple[Array, Array] | None = None

    def log_chance(self, token: Array) -> Array:
        if self.logs is not None:
            return jnp.where(token == 1, self.logs[1], self.logs[0])
        # The select keeps NaN out of the gradient below an edge of mass 0.
        return jnp.log(jnp.where(self.reached, self.odds(token)[1], 1))

    def log_chances(self) -> Array:
        return log_of(self.chances()) if self.logs is None else jnp.stack(self.logs)

    def chances(self) -> Array:
        return jnp.stack([self.zero, self.one])

    def listing(self) -> tuple[Array, Array]:
        return self.chances(), self.log_chances()

    def weights(self) -> Array:
        return self.chances()

    def odds(self, token: Array) -> tuple[Array, Array]:
        is_one = token == 1
        return jnp.where(is_one, self.zero, self.one), jnp.where(is_one, self.one, self.zero)

    def draw(self, key: Array) -> tuple[Array, Array]:
        bit = self.flip(key, self.zero, self.one)
        return bit, self.log_chance(bit)


class Softmax(NamedTuple):
    """A token, by its logit. `total` sums exp(logit − top), and is NaN for invalid logits."""

    logits: Array
    top: Array
    total: Array

    @staticmethod
    def of(logits: Array, normalised: bool = False) -> "Softmax":
        """Invalid if a logit is NaN or +inf, if all are -inf, or if falsely called normalised."""
        # Rounding a log of about -10 to a narrow type moves its chance by a few of that type's eps.
        slack = 8 * float(jnp.finfo(logits.dtype).eps) if checks.is_narrow(logits) else 1e-3
        logits = logits.astype(float)
        top = lax.stop_gradient(logits.max())
        # By blocks, so that a draw shares this pass.
        total = categorical.block_sums(jnp.exp(logits - top)).sum()
        if normalised:
            total = jnp.where(jnp.abs(top + jnp.log(total)) < slack, total, jnp.nan)
        return Softmax(logits, top, total)

    def log_chance(self, token: Array) -> Array:
        return (self.logits[token] - self.top) - jnp.log(self.total)

    def log_chances(self) -> Array:
        return (self.logits - self.top) - jnp.log(self.total)

    def chances(self) -> Array:
        return jnp.exp(self.logits - self.top) / self.total

    def listing(self) -> tuple[Array, Array]:
        return self.chances(), self.log_chances()

    def weights(self) -> Array:
        return jnp.where(jnp.isnan(self.total), jnp.nan, jnp.exp(self.logits - self.top))

    def odds(self, token: Array) -> tuple[Array, Array]:
        others = jnp.arange(len(self.logits), dtype=jnp.int32) != token
        rest = jnp.where(others, jnp.exp(self.logits - self.top), 0).sum()
        return rest / self.total, jnp.exp(self.logits[token] - self.top) / self.total

    def draw(self, key: Array) -> tuple[Array, Array]:
        token = categorical.pick(unpack_one(key), self.logits, self.top)
        return token, self.log_chance(token)


class Listed(NamedTuple):
    """A token, by a list of chances that sum to 1."""

    listed: Array

    def log_chance(self, token: Array) -> Array:
        return log_of(self.listed[token])

    def log_chances(self) -> Array:
        return log_of(self.listed)

    def chances(self) -> Array:
        return self.listed

    def listing(self) -> tuple[Array, Array]:
        return self.chances(), self.log_chances()

    def weights(self) -> Array:
        return self.listed

    def odds(self, token: Array) -> tuple[Array, Array]:
        return Softmax.of(self.log_chances()).odds(token)

    def draw(self, key: Array) -> tuple[Array, Array]:
        token, _ = Softmax.of(self.log_chances()).draw(key)
        return token, self.log_chance(token)
