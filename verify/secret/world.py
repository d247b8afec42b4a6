"""A small input distribution in exact fractions, and a simulator as the enumeration sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

import prefixsim_jax as ps
from verify.evidence.enumeration import Cells, Chance, binomial_cells
from verify.secret.tree import Bits, Tree, coins

MAX_N, MAX_M = 3, 4


class Simulator(Protocol):
    """The interface of Definition 2.11, as `ps.MemoSimulation` has it. Masses are natural logs."""

    def query(self, x: Bits) -> float: ...

    def draw(self, rng: Any) -> tuple[Sequence[int], float]: ...


@dataclass(frozen=True)
class World(Tree):
    """An input to simulate, and the samples for each edge."""

    m: int

    @staticmethod
    def of(f: Sequence[Fraction | str | float], m: int) -> "World":
        """Over bits, from the marginals."""
        marginals, n = [Fraction(str(p)) for p in f], len(f).bit_length()
        if len(f) != 2**n - 1 or not f or not all(0 <= p <= 1 for p in marginals):
            raise ValueError(f"f must be 2**n - 1 marginals in [0, 1], got {list(f)}")
        if n > MAX_N or not 1 <= m <= MAX_M:
            raise ValueError(
                f"enumeration is limited to n <= {MAX_N} and 1 <= m <= {MAX_M}, "
                f"got n = {n} and m = {m}"
            )
        return World(coins(marginals), m)

    @staticmethod
    def of_odds(odds: Sequence[Sequence[int]], m: int) -> "World":
        """Over tokens, from a row of whole numbers for each node."""
        return World(tuple(tuple(Fraction(k, sum(row)) for k in row) for row in odds), m)

    def __hash__(self) -> int:
        # Worlds key caches on every run of the enumeration, and fractions are slow to hash.
        return hash((len(self.rows), self.m))

    def __str__(self) -> str:
        return f"{super().__str__()}, m = {self.m}"


class EnumeratedOracle(ps.PythonOracle):
    """A prefix oracle for the world's mu, every answer of which is a draw of the enumeration."""

    def __init__(self, world: World, chance: Chance, laws: dict[Any, Cells]) -> None:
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
            chances = self.world.nodes[tuple(prefix)]
            self._laws[question] = binomial_cells(m, chances[token] / sum(chances[: token + 1]))
        return self.chance.draw(self._laws[question])

    def _strings(self, prefix: Bits, count: int) -> list[list[int]]:
        strings = [list(prefix) for _ in range(count)]
        for x in strings:
            while len(x) < self.n:
                x.extend(self.histogram(x, 1))
        return strings


Factory = Callable[[EnumeratedOracle, int], Simulator]
