"""The lazy simulation with the paper's `hist` table, for any Python sampler (Algorithms 5 to 8)."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.distributions.base import Shape, sample_shape
from prefixsim_jax.oracles.python import PythonOracle, check_python_oracle
from prefixsim_jax.random.keys import unpack_one
from prefixsim_jax.simulation import hist
from prefixsim_jax.simulation.accuracy import samples_per_edge


class MemoSimulation:
    """A distribution within expected KL `delta` bits of the oracle's (Theorem 5.4).

    Each node is paid for once, m samples, and then remembered. If the sampler fails, every batch
    that it had delivered is kept, and the next call goes on from there. Not traceable.
    `delta` and `m` are as for `simulate`.
    """

    def __init__(
        self, oracle: PythonOracle, delta: float | None = None, *, m: int | None = None
    ) -> None:
        check_python_oracle(oracle)
        self.oracle, self.n, self.vocabulary = oracle, oracle.n, oracle.vocabulary
        self.m = checks.positive_int(samples_per_edge(oracle.n, delta, m, self.vocabulary), "m")
        self.samples = 0
        self._hist = hist.Trie()

    def log_prob(self, x: ArrayLike) -> np.ndarray:
        """The natural log of the mass of each string in `x`, of shape (..., n)."""
        strings = np.asarray(checks.strings(x, self.n, "x", self.vocabulary)).astype(int)
        logs = [self.query(string) for string in strings.reshape(-1, self.n).tolist()]
        return np.reshape(logs, strings.shape[:-1])

    def sample_and_log_prob(self, key: Array, shape: Shape = ()) -> tuple[np.ndarray, np.ndarray]:
        """Strings of shape (*shape, n) and the natural logs of their masses."""
        shape = sample_shape(shape)
        rng = np.random.default_rng([int(word) for word in unpack_one(key)])
        paths = [self.draw(rng) for _ in range(math.prod(shape))]
        x = np.array([x for x, _ in paths], np.int32).reshape(*shape, self.n)
        return x, np.reshape([log_prob for _, log_prob in paths], shape)

    def sample(self, key: Array, shape: Shape = ()) -> np.ndarray:
        """Strings of shape (*shape, n)."""
        return self.sample_and_log_prob(key, shape)[0]

    def query(self, x: Sequence[int]) -> float:
        """Algorithm 7: the natural log of the mass of one string."""
        if len(x) != self.n or not all(0 <= t < self.vocabulary and t == int(t) for t in x):
            each = "bits, each 0 or 1" if self.vocabulary == 2 else f"ids below {self.vocabulary}"
            raise ValueError(f"x must be n = {self.n} {each}, got {x!r:.80}")
        return self._follow(lambda depth, counts: int(x[depth]))[1]

    def draw(self, rng: Any) -> tuple[tuple[int, ...], float]:
        """Algorithm 8: one string and the natural log of its mass, by a NumPy generator."""
        if not hasattr(rng, "binomial"):
            raise TypeError("draw takes a NumPy generator; with a key, use sample_and_log_prob")
        if self.vocabulary == 2:
            return self._follow(lambda depth, counts: rng.binomial(1, counts.get(1, 0) / self.m))
        return self._follow(lambda depth, counts: _nth(counts, rng.integers(self.m)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table to a JSON file, whole or not at all. See docs/formats.md."""
        hist.save(Path(path), hist.Saved(self.n, self.vocabulary, self.m, self._hist))

    @staticmethod
    def load(path: str | PathLike[str], oracle: PythonOracle) -> "MemoSimulation":
        """The same secret distribution again. `oracle` must sample the same input as before."""
        saved, samples = hist.load(Path(path))
        simulation = MemoSimulation(oracle, m=saved.m)
        for name in ("n", "vocabulary"):
            if getattr(saved, name) != getattr(oracle, name):
                raise ValueError(
                    f"{path} holds a simulation with {name} = {getattr(saved, name)}, but the "
                    f"oracle has {name} = {getattr(oracle, name)}"
                )
        simulation._hist, simulation.samples = saved.root, samples
        return simulation

    def _follow(self, choose: Callable[[int, hist.Counts], int]) -> tuple[tuple[int, ...], float]:
        node, log_prob = self._hist, 0.0
        prefix: list[int] = []
        for depth in range(self.n):
            if depth:
                node = node.child(prefix[-1])
            counts = self._access(node, prefix)
            prefix.append(choose(depth, counts))
            if prefix[-1] not in counts:
                return tuple(prefix), -math.inf
            log_prob += math.log(counts[prefix[-1]] / self.m)
        return tuple(prefix), log_prob

    def _access(self, node: hist.Trie, prefix: Sequence[int]) -> hist.Counts:
        """Algorithm 6: one histogram serves all sibling edges."""
        while node.drawn < self.m:
            batch = min(self.m - node.drawn, self.oracle.batch_size)
            node.add(self.oracle.histogram(prefix, batch))
            self.samples += batch
        return node.counts


def _nth(counts: hist.Counts, place: int) -> int:
    """The token of the sample at this place, with the samples sorted by token."""
    tokens = sorted(counts)
    return tokens[bisect_right(list(accumulate(counts[token] for token in tokens)), place)]
