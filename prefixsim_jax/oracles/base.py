"""The questions that the algorithms ask, and their answers where the masses are known."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Distribution, State, wide_edges
from prefixsim_jax.oracles.tally import TallyPlan, tally
from prefixsim_jax.programs.source import FLAG, INDEX, KEY, Source
from prefixsim_jax.random import multinomial
from prefixsim_jax.random.binomial import INVALID, count_ones
from prefixsim_jax.random.keys import Stream, Words, derive, pack, unpack_one


class Oracle(Source):
    """Traceable access to a distribution over strings by prefix conditional samples alone.

    Methods are written for one path, like those of `Distribution`. A subclass sets `n` and defines
    `start` and `advance`. One for bits then defines `count`. One for tokens sets `vocabulary` and
    defines `token`, which is then run once for each sample. The other questions follow.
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
        if self.vocabulary != 2:
            raise TypeError(f"count is for bits; with {self.vocabulary} tokens, use hits")
        return self._tally(lambda token: token, key, state, depth, m)

    def token(self, key: Array, state: State, depth: Array, wanted: ArrayLike = True) -> Array:
        """One sample of the next token; -1 on a fault. If not `wanted`, 0, and nothing is asked."""
        m = jnp.asarray(wanted).astype(int)
        if not self._counts():
            return self._tally(lambda token: token, key, state, depth, m, most=1).astype(jnp.int32)
        ones = self.count(key, state, depth, m)
        return jnp.where((ones >= 0) & (ones <= m), ones, INVALID).astype(jnp.int32)

    def hits(self, key: Array, state: State, depth: Array, token: Array, m: Array) -> Array:
        """How many of m samples under the prefix have `token` next; -1 on a fault.

        It costs m samples. m is 0 for a prefix that must not be asked about.
        """
        m, token = jnp.asarray(m, int), checks.tokens(token, self.vocabulary)
        if self.vocabulary == 2:
            ones = self.count(key, state, depth, m).astype(int)
            found = jnp.where(ones < 0, INVALID, jnp.where(token == 1, ones, m - ones))
        else:
            found = self._tally(operator.eq, key, state, depth, m, token)
        return jnp.where((found >= 0) & (found <= m) & ((token >= 0) | (m == 0)), found, INVALID)

    def splits(self, key: Array, state: State, depth: Array, m: Array) -> multinomial.Split:
        """The counts of all tokens among m samples, as a tree of splits. It costs m samples."""
        counts = self._tally(lambda token: token, key, state, depth, m, bins=self.vocabulary)
        sums = multinomial.sums(counts)
        return lambda node, count: jnp.where(sums[1] < 0, INVALID, sums[2 * node + 1])

    def bits_per_sample(self, depth: ArrayLike) -> ArrayLike:
        """How many bits or tokens one sample generates under a prefix of this length."""
        return 1

    def _next(self, key: Array, state: State, depth: Array) -> Array:
        """One sample of the next token, unchecked."""
        if type(self).token is Oracle.token:
            raise NotImplementedError(
                f"{type(self).__name__} must define count(key, state, depth, m) for bits, or "
                "token(key, state, depth, wanted) for tokens"
            )
        return self.token(key, state, depth, jnp.asarray(True))

    def _array_methods(self, state: State) -> dict[str, tuple[Any, ...]]:
        at, m = (KEY, state, INDEX), jax.ShapeDtypeStruct((), jnp.result_type(int))
        calls = {"advance": (state, INDEX, INDEX), "token": (*at, FLAG), "hits": (*at, INDEX, m)}
        return calls | ({"count": (*at, m)} if self.vocabulary == 2 else {})

    def _other_methods(self) -> dict[str, Callable[[Any], Any]]:
        def splits(oracle: Oracle) -> Array:
            m = jnp.ones((), int)
            return oracle.splits(jax.random.key(0), oracle.start(), jnp.int32(0), m)(m, m)

        return {"splits": splits, "bits_per_sample": lambda x: x.bits_per_sample(jnp.int32(0))}

    def _counts(self) -> bool:
        return self.vocabulary == 2 and type(self).count is not Oracle.count

    def _tally(
        self,
        score: Callable[..., Array],
        key: Array,
        state: State,
        depth: Array,
        m: Array,
        *given: Array,
        **plan: Any,
    ) -> Array:
        """`tally` of `score(token, *given)` over m samples, each with a key of its own."""

        def draw(i: Array, key: Words, state: State, depth: Array, *given: Array) -> Array:
            own = pack(derive(key, Stream.DRAW, i, i >> 31 >> 1))
            token = checks.tokens(self._next(own, state, depth), self.vocabulary)
            return jnp.where(token < 0, INVALID, score(token, *given).astype(jnp.int32))

        arguments = jax.tree.map(jnp.asarray, (unpack_one(key), state, depth, *given))
        return tally(draw, arguments, m, TallyPlan(self.n + self.vocabulary, **plan))


class BinomialOracle(Oracle):
    """Hides a distribution's masses. One Binomial(m, p) draw stands for m next-token samples."""

    def __init__(self, mu: Distribution) -> None:
        if not isinstance(mu, Distribution):
            raise TypeError(
                "expected a distribution such as Product(probs) or a traceable oracle such as "
                f"PrefixOracle(sample, n), got {type(mu).__name__}. "
                "To simulate a PythonOracle, use MemoSimulation"
            )
        self._mu, self.n, self.vocabulary = mu, mu.n, checks.letters(mu)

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
        zero, one = wide_edges(self._mu, state, depth, m > 0)
        return self.binomial(key, m, zero, one)

    def token(self, key: Array, state: State, depth: Array, wanted: ArrayLike = True) -> Array:
        token, log_chance = self._mu.node(state, depth, wanted).draw(key)
        return jnp.where(wanted, jnp.where(jnp.isnan(log_chance), INVALID, token), 0)

    def hits(self, key: Array, state: State, depth: Array, token: Array, m: Array) -> Array:
        if self.vocabulary == 2:
            return super().hits(key, state, depth, token, m)
        token = checks.tokens(token, self.vocabulary)
        miss, hit = self._mu.node(state, depth, m > 0).odds(jnp.maximum(token, 0))
        return self.binomial(key, m, miss, jnp.where(token < 0, jnp.nan, hit))

    def splits(self, key: Array, state: State, depth: Array, m: Array) -> multinomial.Split:
        sums = multinomial.sums(self._mu.node(state, depth, m > 0).weights())

        def split(node: Array, count: Array) -> Array:
            own = pack(derive(unpack_one(key), Stream.SPLIT, node))
            total = jnp.where(count > 0, sums[node], 1)
            return self.binomial(own, count, sums[2 * node] / total, sums[2 * node + 1] / total)

        return split

    def binomial(self, key: Array, m: Array, miss: Array, hit: Array) -> Array:
        """The hits in m trials: all the randomness of a count. With m = 0, chances may be NaN."""
        m = jnp.asarray(m, int)
        return jnp.where(m == 0, 0, count_ones(unpack_one(key), m, miss, hit))

    def _array_methods(self, state: State) -> dict[str, tuple[Any, ...]]:
        m, chance = (jax.ShapeDtypeStruct((), jnp.result_type(kind)) for kind in (int, float))
        return super()._array_methods(state) | {"binomial": (KEY, m, chance, chance)}


def as_oracle(source: Any) -> Oracle:
    return source if isinstance(source, Oracle) else BinomialOracle(source)
