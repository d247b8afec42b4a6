"""The oracle for a sampler that lives outside JAX."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.errors import RepeatError, SamplerError
from prefixsim_jax.oracles.dependence import PROBE, DependenceTest

_BITS_PER_CALL = 2**20


class PythonOracle:
    """Prefix conditional samples from any Python function, checked and counted.

    `sample(prefix, count)` gets a tuple of tokens and returns `count` strings that begin with it,
    shape (count, n); or only their next tokens, shape (count,). It owns its randomness. A token is
    an integer from 0 to `vocabulary` - 1, so by default a bit.

    Samples must be independent, though a batch may be sorted. A sampler that is seen to repeat its
    batches, or to move like a Markov chain, gets a `RepeatError`. One whose samples are independent
    ever gets it with probability at most 1e-9.

    Attributes:
        samples: prefix conditional samples delivered so far.
        bits: the free bits, or tokens, in those samples.
        batch_size: the most samples asked for in one call. Lower it for a slow sampler.
    """

    # Subclasses that never call this `__init__` are over bits.
    vocabulary = 2

    def __init__(
        self, sample: Callable[[tuple[int, ...], int], ArrayLike], n: int, vocabulary: int = 2
    ) -> None:
        self.sample, self.n = checks.function(sample, "sample"), checks.positive_int(n, "n")
        self.vocabulary = checks.vocabulary(vocabulary, most=2**31)
        self.samples = self.bits = 0
        self.batch_size = max(1, _BITS_PER_CALL // self.n)

    def count(self, prefix: Sequence[int], m: int) -> int:
        """How many of m samples under `prefix` have a 1 next (Algorithm 1). For bits only."""
        if self.vocabulary != 2:
            raise TypeError(f"count is for bits; with {self.vocabulary} tokens, use hits")
        return sum(int(batch[:, 0].sum()) for batch in self.batches(prefix, m))

    def hits(self, prefix: Sequence[int], token: int, m: int) -> int:
        """How many of m samples under `prefix` have `token` next. m = 0 asks nothing."""
        token = checks.token_id(token, self.vocabulary, "token")
        return self.histogram(prefix, m).get(token, 0)

    def histogram(self, prefix: Sequence[int], m: int) -> dict[int, int]:
        """Each token that comes next in m samples under `prefix`, and how often it does."""
        if self.vocabulary == 2:
            ones = self.count(prefix, m)
            return {bit: times for bit, times in enumerate((m - ones, ones)) if times}
        seen: Counter[int] = Counter()
        for batch in self.batches(prefix, m):
            seen.update(batch[:, 0].tolist())
        return dict(sorted(seen.items()))

    def batches(self, prefix: Sequence[int], m: int) -> Iterator[np.ndarray]:
        """The free tokens of m samples, one sample a row, a bounded batch at a time."""
        prefix = tuple(map(int, prefix))
        if prefix and not 0 <= min(prefix) <= max(prefix) < self.vocabulary:
            raise ValueError(
                f"a prefix must hold ids from 0 to {self.vocabulary - 1}, got {prefix!r:.80}"
            )
        for done in range(0, m, self.batch_size):
            batch = self._draw(prefix, min(self.batch_size, m - done))
            self.samples += len(batch)
            self.bits += batch.size
            self._dependence.check(batch, prefix)
            yield batch

    def check_repeats(self, most: int = PROBE) -> None:
        """Spend up to `most` plain samples on giving dependence a clear chance to show.

        It stops once the sampler has given 96 plain samples in all, or 2,048 if they change so
        seldom that they may be the steps of a slow Markov chain. Raises `RepeatError`.
        """
        while most > 0 and self._dependence.wants_more:
            size = min(most, PROBE // 3)
            self.histogram((), size)
            most -= size

    @cached_property
    def _dependence(self) -> DependenceTest:
        return DependenceTest()

    def _draw(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        def fault(what: str) -> SamplerError:
            shown = ("" if self.vocabulary == 2 else " ").join(map(str, prefix))
            return SamplerError(f"under the prefix '{shown}', the sampler {what}")

        try:
            result = self.sample(prefix, count)
        except RepeatError:
            raise
        except (Exception, SystemExit) as error:
            inside = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" ({Path(at.filename).name}, line {at.lineno})" for at in inside)
            raise fault(f"raised {type(error).__name__}: {error}{where}") from error
        try:
            x = np.asarray(result)
        except ValueError:
            raise fault("returned rows of unequal length") from None
        if x.shape not in ((count, self.n), (count,)):
            raise fault(f"returned shape {x.shape}, not {(count, self.n)} or {(count,)}")
        if not self._holds_tokens(x):
            tokens = "0 and 1" if self.vocabulary == 2 else f"the ids 0 to {self.vocabulary - 1}"
            raise fault(f"returned values other than {tokens}")
        x = x.astype(np.int8 if self.vocabulary == 2 else np.int32)
        if x.ndim == 1:
            return x[:, None]
        if (x[:, : len(prefix)] != prefix).any():
            raise fault("returned a string that does not begin with that prefix")
        return x[:, len(prefix) :]

    def _holds_tokens(self, x: np.ndarray) -> bool:
        if x.dtype.kind not in "biuf":
            return False
        inside = 0 <= x.min().item() <= x.max().item() < self.vocabulary
        return inside and (x.dtype.kind != "f" or bool((x == np.floor(x)).all()))


def check_python_oracle(oracle: object) -> None:
    if not isinstance(oracle, PythonOracle):
        raise TypeError(f"expected PythonOracle(sample, n), got {type(oracle).__name__}")
