"""Distributions whose masses come from Python functions, such as another framework's model."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.chunking import MEMORY
from prefixsim_jax.distributions.base import Shape, sample_shape
from prefixsim_jax.errors import SamplerError, checked_call
from prefixsim_jax.random.keys import unpack_one

# The natural log of the chance below which a repeated batch is no coincidence.
_COINCIDENCE = -35
# NumPy is several times quicker on this many numbers at once, which stay in the processor's cache.
_BLOCK = 2**16

# What a model keeps about one batch of paths, from each call to the next, one token deeper.
Memo = dict[str, Any]


class Masses:
    """A distribution over strings of n tokens that a Python function scores. Not traceable.

    Args:
        log_prob: maps an integer array of shape (k, n) to the k natural logs of the masses, -inf
            outside the support. The masses of all strings must add up to 1.
        n: the number of tokens in a string.
        vocabulary: token ids run from 0 to `vocabulary - 1`.
        sample: `sample(rng, k)` returns k independent strings, shape (k, n). `rng` is a NumPy
            `Generator` made from the caller's key; take seeds from it to make a run repeatable.
            Without `sample`, the other side of a comparison must supply the strings.

    Attributes:
        max_listed: an estimator scores all strings, to check their sum, if there are at most this
            many. It then draws from that list. Lower it for a slow `log_prob`. With more strings
            it tests the sum and `sample` as it goes, which can miss a fault.
    """

    vocabulary = 2
    max_listed = 2**16
    _sample: Callable[[np.random.Generator, int], ArrayLike] | None = None
    _last: tuple[Any, np.ndarray] | None = None

    def __init__(
        self,
        log_prob: Callable[[np.ndarray], ArrayLike],
        n: int,
        vocabulary: int = 2,
        sample: Callable[[np.random.Generator, int], ArrayLike] | None = None,
    ) -> None:
        self._log_prob = checks.function(log_prob, "log_prob")
        self._sample = None if sample is None else checks.function(sample, "sample")
        self.n, self.vocabulary = checks.positive_int(n, "n"), checks.vocabulary(vocabulary)

    @property
    def can_sample(self) -> bool:
        """Whether `sample_and_log_prob` works."""
        return self._sample is not None

    def log_prob(self, x: ArrayLike) -> np.ndarray:
        """The function's checked answer for `x`, of shape (k, n)."""
        strings = self._strings(x)
        logs = checked_call("log_prob", strings.shape[:-1], self._log_prob, strings)
        if not (logs <= 1e-6).all():
            raise SamplerError(f"log_prob returned {logs.max()}, which is not the log of a mass")
        return logs

    def sample_and_log_prob(self, key: Array, shape: Shape = ()) -> tuple[np.ndarray, np.ndarray]:
        """Strings of shape (*shape, n), and the natural logs of their masses."""
        sizes, seed = sample_shape(shape), [int(word) for word in unpack_one(key)]
        x, logs = np.zeros((0, self.n), np.int32), np.zeros(0)
        if math.prod(sizes):
            x, logs = self._draw(seed, math.prod(sizes))
        return x.reshape(*sizes, self.n), logs.reshape(sizes)

    def _draw(self, seed: list[int], count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._sample is None:
            raise TypeError("these Masses cannot be sampled: give them sample=")
        drawn = checked_call(
            "sample", (count, self.n), self._sample, np.random.default_rng(seed), count
        )
        try:
            x = self._strings(drawn)
        except ValueError as error:
            raise SamplerError(f"sample returned a bad string: {error}") from None
        logs = self.log_prob(x)
        if np.isinf(logs).any():
            raise SamplerError(f"sample returned {x[logs.argmin()]}, whose log_prob is -inf")
        if self._last is not None and self._last[0] != seed:
            shared = min(count, len(self._last[1]))
            if (x[:shared] == self._last[1][:shared]).all() and logs[:shared].sum() < _COINCIDENCE:
                raise SamplerError("sample repeats its batches: seed it from the rng it is given")
        self._last = seed, x.copy()
        return x, logs

    def _strings(self, x: ArrayLike) -> np.ndarray:
        if checks.is_traced(x):
            raise TypeError(f"{type(self).__name__} runs in Python: call it outside jit and vmap")
        return np.array(checks.strings(x, self.n, vocabulary=self.vocabulary), np.int32)


class PythonModel(Masses):
    """An autoregressive model in any framework, from its next-token logits. Not traceable.

    A batch of paths costs n calls of `logits`, each on the distinct prefixes of one length. It is
    never asked about a prefix of mass 0, or one that holds `end`.

    Args:
        logits: maps an integer array of prefixes, of shape (k, length), to the next token's logits,
            of shape (k, vocabulary). The length runs from 0 to n − 1. Logits need not be
            normalised, and may be -inf.
        n: the number of tokens in a string.
        vocabulary: token ids run from 0 to `vocabulary - 1`.
        end: the token that ends a sequence. Only `end` follows it, as in `TokenModel`.
    """

    can_sample = True
    # The tokens before the string, which a repetition penalty counts as seen.
    prompt: tuple[int, ...] = ()
    # Tokens other than its ends with which a decoder fills a recorded row up after its end.
    pads: tuple[int, ...] = ()
    # The paths to follow at once, for a model that is slow on fewer and has no room for more.
    batch_size: int | None = None
    # The tokens that it has read so far, if it counts them.
    model_tokens: int | None = None

    def __init__(
        self,
        logits: Callable[[np.ndarray], ArrayLike],
        n: int,
        vocabulary: int,
        end: int | None = None,
    ) -> None:
        self._logits = checks.function(logits, "logits")
        self.n, self.vocabulary = checks.positive_int(n, "n"), checks.vocabulary(vocabulary)
        self.end = None if end is None else checks.token_id(end, self.vocabulary, "end")

    @property
    def ends(self) -> tuple[int, ...]:
        """All the tokens that end a sequence. Only `end` follows any of them."""
        return () if self.end is None else (self.end,)

    def log_prob(self, x: ArrayLike) -> np.ndarray:
        """The natural log of the mass of each string in `x`, of shape (..., n)."""
        strings = self._strings(x)
        return self._follow(strings.reshape(-1, self.n), None).reshape(strings.shape[:-1])

    def log_chances(
        self, prefixes: np.ndarray, reached: np.ndarray, memo: Memo | None = None
    ) -> np.ndarray:
        """The next token's natural-log chances after each prefix, in the shape (k, vocabulary).

        A prefix that is not `reached` is not asked about, and its row means nothing.
        """
        logits = self.next_logits(prefixes, reached, memo)
        logs = np.empty(logits.shape)
        for rows in blocks(logits):
            logs[rows] = _normalised(logits[rows])
        return logs

    def next_logits(
        self, prefixes: np.ndarray, reached: np.ndarray, memo: Memo | None = None
    ) -> np.ndarray:
        """The same, but as the function gave them."""
        only_end = np.where(np.arange(self.vocabulary) == (self.end or 0), 0, -np.inf)
        asked = reached & ~np.isin(prefixes, self.ends).any(1)
        if not asked.any():
            return np.tile(only_end, (len(prefixes), 1))
        distinct, inverse = np.unique(prefixes[asked], axis=0, return_inverse=True)
        logits = self._ask(distinct, {} if memo is None else memo)
        refuse_invalid(logits, distinct)
        rows = np.zeros(len(prefixes), int)
        rows[asked] = inverse.ravel()
        found = logits[rows]
        found[~asked] = only_end
        return found

    def teacher_forced(
        self, x: np.ndarray, lengths: np.ndarray, prompts: Sequence[Sequence[int]] | None = None
    ) -> Iterator[np.ndarray]:
        """The logits that each column of `x` was drawn from, one array (k, vocabulary) at a time.

        Row i holds `lengths[i]` tokens. Past those, past `end` and past a token of chance 0, its
        logits mean nothing. `prompts` gives each row its own, for a model that takes them.
        """
        if prompts is not None:
            raise TypeError("this model takes no prompts; from_transformers gives one that does")
        reached = np.ones(len(x), bool)
        for depth in range(x.shape[1]):
            logits = self.next_logits(x[:, :depth], reached & (depth < lengths))
            reached &= logits[np.arange(len(x)), x[:, depth]] > -np.inf
            yield logits

    def _ask(self, prefixes: np.ndarray, memo: Memo) -> np.ndarray:
        """The logits after distinct prefixes."""
        shape = len(prefixes), self.vocabulary
        return checked_call("logits", shape, self._logits, prefixes.copy())

    def _draw(self, seed: list[int], count: int) -> tuple[np.ndarray, np.ndarray]:
        x = np.zeros((count, self.n), np.int32)
        return x, self._follow(x, np.random.default_rng(seed).random(x.shape))

    def _follow(self, x: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """The log masses of `x`, whose tokens are drawn in place if there is `noise`.

        Scoring goes token by token as drawing does, so that both round alike.
        """
        total = np.zeros(len(x))
        most = self.batch_size or max(1, MEMORY // (32 * self.vocabulary))
        for batch in (slice(first, first + most) for first in range(0, len(x), most)):
            paths, masses = x[batch], total[batch]
            memo: Memo = {}
            for depth in range(self.n):
                going = (masses > -np.inf) & ~np.isin(paths[:, :depth], self.ends).any(1)
                if not going.any():
                    break
                logits = self.next_logits(paths[:, :depth], going, memo)
                for rows in blocks(logits):
                    logs = _normalised(logits[rows])
                    if noise is not None:
                        paths[rows, depth] = pick(logs, noise[batch][rows, depth])
                    masses[rows] += np.take_along_axis(logs, paths[rows, depth, None], 1)[:, 0]
        if self.end is not None:
            ended = np.isin(x[:, :-1], self.ends).cumsum(1) > 0
            if noise is not None:
                x[:, 1:][ended] = self.end
            total[(ended & (x[:, 1:] != self.end)).any(1)] = -np.inf
        return total


def token_meter(*inputs: Any) -> Callable[[], int | None]:
    """Counts the tokens that these inputs read from now on. None if none of them counts tokens."""
    models = set()
    for model in (each for each in inputs if isinstance(each, PythonModel)):
        while isinstance(beneath := getattr(model, "model", None), PythonModel):
            model = beneath
        if model.model_tokens is not None:
            models.add(model)
    before = sum(model.model_tokens or 0 for model in models)
    return lambda: sum(model.model_tokens or 0 for model in models) - before if models else None


def blocks(logits: np.ndarray) -> list[slice]:
    """The rows of an array (k, vocabulary), a few at a time."""
    most = max(1, _BLOCK // logits.shape[1])
    return [slice(first, first + most) for first in range(0, len(logits), most)]


def refuse_invalid(logits: np.ndarray, prefixes: np.ndarray) -> None:
    if not (valid := np.isfinite(logits.max(1))).all():
        raise SamplerError(
            "logits hold NaN or +inf, or are all -inf, after the prefix "
            f"{prefixes[valid.argmin()].tolist()}"
        )


def pick(logs: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A token for each row of log chances, from a uniform number in [0, 1) for each."""
    tokens = np.zeros(len(logs), np.int32)
    for rows in blocks(logs):
        sums = np.exp(logs[rows], dtype=float).cumsum(1)
        tokens[rows] = (sums <= noise[rows, None] * sums[:, -1:]).sum(1)
    return tokens


def _normalised(logits: np.ndarray) -> np.ndarray:
    shifted = logits - logits.max(1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(1, float, keepdims=True))
