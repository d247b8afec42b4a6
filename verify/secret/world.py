"""A small input distribution in exact fractions, and a simulator as the enumeration sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any, Protocol

import prefixsim_jax as ps
from verify.evidence.enumeration import Cells, Chance, binomial_cells
from verify.secret.reading import read_mass as read_mass
from verify.secret.tree import Bits as Bits
from verify.secret.tree import Tree as Tree

MAX_N, MAX_M = 3, 4


class Simulator(Protocol):
    """The interface of Definition 2.11, as `ps.MemoSimulation` has it. Masses are natural logs."""

    def query(self, x: Bits) -> float: ...

    def draw(self, rng: Any) -> tuple[Sequence[int], float]: ...


@dataclass(frozen=True)
class World(Tree):
    """An input to simulate, and the samples for each edge."""

    m: int
    vocabulary = 2

    @staticmethod
    def of(f: Sequence[Fraction | str | float], m: int) -> "World":
        world = World(tuple(Fraction(str(p)) for p in f), m)
        if len(f) != 2**world.n - 1 or not f or not all(0 <= p <= 1 for p in world.f):
            raise ValueError(f"f must be 2**n - 1 marginals in [0, 1], got {list(f)}")
        if world.n > MAX_N or not 1 <= m <= MAX_M:
            raise ValueError(
                f"enumeration is limited to n <= {MAX_N} and 1 <= m <= {MAX_M}, "
                f"got n = {world.n} and m = {m}"
            )
        return world

    def chances(self, prefix: Sequence[int]) -> tuple[Fraction, ...]:
        return 1 - self.marginal(prefix), self.marginal(prefix)

    def __hash__(self) -> int:
        # Worlds key caches on every run of the enumeration, and fractions are slow to hash.
        return hash((len(self.f), self.m))

    def __str__(self) -> str:
        return f"{super().__str__()}, m = {self.m}"


@dataclass(frozen=True)
class TokenWorld:
    """The same over tokens. `weights` has a row of whole numbers for each node, in heap order."""

    weights: tuple[tuple[int, ...], ...]
    n: int
    m: int

    @property
    def vocabulary(self) -> int:
        return len(self.weights[0])

    @cached_property
    def strings(self) -> list[Bits]:
        return list(product(range(self.vocabulary), repeat=self.n))

    def chances(self, prefix: Sequence[int]) -> tuple[Fraction, ...]:
        node = 0
        for token in prefix:
            node = self.vocabulary * node + 1 + token
        return tuple(Fraction(weight, sum(self.weights[node])) for weight in self.weights[node])

    def __str__(self) -> str:
        rows = ", ".join(":".join(map(str, row)) for row in self.weights)
        return f"odds ({rows}), m = {self.m}"


AnyWorld = World | TokenWorld


class EnumeratedOracle(ps.PythonOracle):
    """A prefix oracle for the world's mu, every answer of which is a draw of the enumeration."""

    def __init__(self, world: AnyWorld, chance: Chance, laws: dict[Any, Cells]) -> None:
        super().__init__(self._strings, world.n, world.vocabulary)
        self.world, self.chance, self._laws = world, chance, laws

    def count(self, prefix: Sequence[int], m: int) -> int:
        return self._among(prefix, 1, m)

    def histogram(self, prefix: Sequence[int], m: int) -> dict[int, int]:
        seen = {}
        for token in reversed(range(self.vocabulary)):
            if times := m and (self._among(prefix, token, m) if token else m):
                seen[token], m = times, m - times
        return seen

    def _among(self, prefix: Sequence[int], token: int, m: int) -> int:
        """How many of m samples have `token` next, given that none has a later one."""
        question = *prefix, token, m
        if question not in self._laws:
            chances = self.world.chances(prefix)
            self._laws[question] = binomial_cells(m, chances[token] / sum(chances[: token + 1]))
        return self.chance.draw(self._laws[question])

    def _strings(self, prefix: Bits, count: int) -> list[list[int]]:
        strings = [list(prefix) for _ in range(count)]
        for x in strings:
            while len(x) < self.n:
                x.extend(self.histogram(x, 1))
        return strings


Factory = Callable[[EnumeratedOracle, int], Simulator]
