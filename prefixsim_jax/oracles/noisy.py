"""Oracles that answer with the next token's probabilities, noisy but right on average."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks, loops
from prefixsim_jax.distributions.nodes import Softmax
from prefixsim_jax.errors import SamplerError, checked_call
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.oracles.sampled import as_partial
from prefixsim_jax.programs.source import INDEX, KEY, sampler
from prefixsim_jax.random.binomial import INVALID
from prefixsim_jax.random.keys import Stream, derive, pack, unpack_one

# An answer is divided by its sum, which may miss 1 by this much: bfloat16 rounds by up to 0.4%.
_TOLERANCE = 0.01
_CHANCES_PER_CALL = 2**22


class NoisyOracle(Oracle):
    """Noisy next-token probabilities from a traceable function.

    The distribution is the one whose next-token law is the mean of the answers. One answer counts
    as one sample. `estimate_tv` and `decide_tv` use the probabilities themselves, so little noise
    costs few samples. Every other algorithm draws one token from each answer.

    Args:
        probabilities: `probabilities(key, prefix, length)` returns the chances of the token after
            `prefix[:length]`, shape (vocabulary,), which sum to 1. `prefix` has shape (n,) and is
            0 from `length` on. All noise must come from `key`. For noisy logits, return their
            softmax. Under `vmap` it also runs on prefixes whose answers are not used. Wrap it in
            `jax.tree_util.Partial` to make its parameters pytree children.
        n: the length of a string.
        vocabulary: the number of token ids.
    """

    def __init__(
        self, probabilities: Callable[[Array, Array, Array], ArrayLike], n: int, vocabulary: int = 2
    ) -> None:
        self.probabilities = as_partial(probabilities, "probabilities")
        self.n, self.vocabulary = checks.positive_int(n, "n"), checks.vocabulary(vocabulary)

    def start(self) -> Array:
        return jnp.zeros(self.n, jnp.int32)

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return state.at[depth].set(bit.astype(jnp.int32))

    def answer(self, key: Array, state: Array, depth: Array) -> Array:
        """One answer, of shape (vocabulary,); all NaN if it is no distribution."""
        chances = jnp.asarray(self.probabilities(key, state, depth), float)
        if chances.shape != (self.vocabulary,):
            raise ValueError(
                f"probabilities must return shape ({self.vocabulary},), got {chances.shape}"
            )
        valid = (chances >= 0).all() & (jnp.abs(chances.sum() - 1) <= _TOLERANCE)
        return jnp.where(valid, chances / chances.sum(), jnp.nan)

    def draw(self, key: Array, state: Array, depth: Array) -> tuple[Array, Array]:
        """A token drawn from one answer (-1 on a fault), and that answer's chance for it."""
        noise, choice = (pack(derive(unpack_one(key), Stream.CHILD, i)) for i in range(2))
        chances = self.answer(noise, state, depth)
        token, log_chance = Softmax.of(jnp.log(chances)).draw(choice)
        return jnp.where(jnp.isnan(log_chance), INVALID, token), chances[token]

    def sums(
        self, key: Array, state: Array, depth: Array, token: Array, m: Array
    ) -> tuple[Array, Array, Array]:
        """For each row i, the sum of m[i] answers for `token`, or -1 on a fault.

        Also the first row's sum of squares, and its first answer.
        """
        words, ends = unpack_one(key), m.cumsum()

        def add(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            i, total, lost, square, first = carry
            value = self.answer(pack(derive(words, Stream.DRAW, i)), state, depth)[token]
            # Kahan's sum: a plain one in float32 would be biased after a million answers.
            term = jnp.where((ends - m <= i) & (i < ends), value, 0) - lost
            summed, square = total + term, square + jnp.where(i < m[0], value**2, 0)
            return i + 1, summed, (summed - total) - term, square, jnp.where(i, first, value)

        none = jnp.zeros(m.shape)
        start: tuple[Array, ...] = jnp.zeros((), int), none, none, none[0], none[0]
        _, total, _, square, first = loops.while_loop(lambda c: c[0] < ends[-1], add, start)
        return jnp.where(jnp.isnan(total), INVALID, jnp.maximum(total, 0)), square, first

    def token(self, key: Array, state: Array, depth: Array, wanted: ArrayLike = True) -> Array:
        return jnp.where(wanted, self.draw(key, state, depth)[0], 0)

    def hits(self, key: Array, state: Array, depth: Array, token: Array, m: Array) -> Array:
        words, m = unpack_one(key), jnp.asarray(m, int)

        def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            i, hits = carry
            drawn, _ = self.draw(pack(derive(words, Stream.DRAW, i)), state, depth)
            return i + 1, jnp.where(drawn < 0, INVALID, hits + (drawn == token).astype(int))

        start = jnp.zeros_like(m), jnp.where(m < 0, INVALID, jnp.zeros_like(m))
        return loops.while_loop(lambda c: (c[0] < m) & (c[1] >= 0), add, start)[1]

    def count(self, key: Array, state: Array, depth: Array, m: Array) -> Array:
        return self.hits(key, state, depth, jnp.int32(1), m)

    def _traced_functions(self) -> dict[str, Any]:
        prefix = jax.ShapeDtypeStruct((self.n,), jnp.int32)
        return {"probabilities": sampler(self.probabilities, KEY, prefix, INDEX)}


class PythonNoisyOracle(PythonOracle):
    """Noisy next-token probabilities from any Python function. See `NoisyOracle`.

    Args:
        probabilities: `probabilities(prefix, count)` gets a tuple of tokens and returns `count`
            independent answers, shape (count, vocabulary). Each row sums to 1.
        n: the length of a string.
        vocabulary: the number of token ids.
        seed: for drawing tokens from the answers, where an algorithm needs samples.
    """

    def __init__(
        self,
        probabilities: Callable[[tuple[int, ...], int], Any],
        n: int,
        vocabulary: int = 2,
        *,
        seed: int | None = None,
    ) -> None:
        checks.function(probabilities, "probabilities")
        super().__init__(self._sample, n, vocabulary)
        self.probabilities, self._rng = probabilities, np.random.default_rng(seed)
        self.batch_size = max(1, _CHANCES_PER_CALL // self.vocabulary)

    def answers(self, prefix: Sequence[int], m: int) -> Iterator[np.ndarray]:
        """m checked answers under `prefix`, one to a row, a bounded batch at a time."""
        for done in range(0, m, self.batch_size):
            batch = self._answers(tuple(prefix), min(self.batch_size, m - done))
            self.samples += len(batch)
            self.bits += len(batch)
            yield batch

    def check_repeats(self, most: int = 0) -> None:
        """Answers with no noise are all alike, so there is nothing to test."""

    def _sample(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        sums = self._answers(prefix, count).cumsum(1)
        return (sums[:, :-1] <= self._rng.random((count, 1)) * sums[:, -1:]).sum(1)

    def _answers(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        name = f"under the prefix {prefix!r:.200}, probabilities"
        chances = checked_call(name, (count, self.vocabulary), self.probabilities, prefix, count)
        if not (chances >= 0).all():
            raise SamplerError(
                f"{name} returned {chances.min()}, which is no chance; for logits, use a softmax"
            )
        sums = chances.sum(1, keepdims=True)
        if abs((worst := sums.flat[np.abs(sums - 1).argmax()]) - 1) > _TOLERANCE:
            raise SamplerError(f"{name} returned a row that sums to {worst:.4g}")
        return chances / sums
