"""Small Markov chains over tokens: exact in float64, and in each form that the library takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

import prefixsim_jax as ps


@dataclass(frozen=True)
class Chain:
    """`rows[a][b]` is the chance of token b after token a. The first token follows a dummy 0."""

    rows: Sequence[Sequence[float]]
    n: int

    @cached_property
    def table(self) -> np.ndarray:
        return np.array(self.rows, float)

    @cached_property
    def masses(self) -> np.ndarray:
        """With one axis for each position."""
        masses = self.table[0]
        for _ in range(self.n - 1):
            masses = masses[..., None] * self.table
        return masses

    @cached_property
    def strings(self) -> np.ndarray:
        """In the order of the flattened masses."""
        return np.indices(self.masses.shape, np.int32).reshape(self.n, -1).T

    def tv(self, other: "Chain") -> float:
        return float(np.abs(self.masses - other.masses).sum() / 2)

    def kl(self, other: "Chain") -> float:
        """In bits."""
        return float(special.rel_entr(self.masses, other.masses).sum() / math.log(2))

    def after(self, prefix: Sequence[int]) -> np.ndarray:
        """The law of the next token."""
        return self.table[prefix[-1] if prefix else 0]

    def bits(self) -> ps.MarkovChain:
        return ps.MarkovChain(self.table[0, 1], self.table[:, 1], self.n)

    def tokens(self, end: int | None = None) -> ps.TokenModel:
        with np.errstate(divide="ignore"):
            # Each row's logits are off by another constant, as a network's would be.
            logits = np.log(self.table) + np.arange(len(self.table))[:, None] % 3
        return ps.TokenModel(_step, logits, (), self.n, len(self.table), end)

    def known(self) -> ps.Masses:
        logs = np.log(self.masses, out=np.full(self.masses.shape, -np.inf), where=self.masses > 0)
        return ps.Masses(lambda x: logs[tuple(x.T)], self.n, len(self.table))

    def sampler(self, rng: np.random.Generator) -> Callable[[tuple[int, ...], int], np.ndarray]:
        """Whole strings under a prefix."""

        def sample(prefix: tuple[int, ...], count: int) -> np.ndarray:
            sums = self.masses[prefix].ravel().cumsum()
            index = sums[:-1].searchsorted(rng.random(count) * sums[-1], "right")
            return self.strings.reshape(*self.masses.shape, -1)[prefix].reshape(-1, self.n)[index]

        return sample


def _step(logits: Any, state: Any, token: Any, position: Any) -> tuple[Any, Any]:
    return state, logits[token]


def coin(after_0: float, after_1: float, n: int) -> Chain:
    """A chain of bits, by the chances of a 1."""
    return Chain(((1 - after_0, after_0), (1 - after_1, after_1)), n)
