"""A marginal tree in exact fractions. It needs no JAX."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product

Bits = tuple[int, ...]


@dataclass(frozen=True)
class Tree:
    """Marginals `f` in the order of `ps.MarginalTree`, as exact fractions."""

    f: tuple[Fraction, ...]

    @cached_property
    def n(self) -> int:
        return len(self.f).bit_length()

    @cached_property
    def strings(self) -> list[Bits]:
        return list(product((0, 1), repeat=self.n))

    def marginal(self, prefix: Sequence[int]) -> Fraction:
        node = 0
        for bit in prefix:
            node = 2 * node + 1 + bit
        return self.f[node]

    def mass(self, prefix: Sequence[int]) -> Fraction:
        """The product of Observation 4.3."""
        edges = ((bit, self.marginal(prefix[:i])) for i, bit in enumerate(prefix))
        return math.prod((p if bit else 1 - p for bit, p in edges), start=Fraction(1))

    def __str__(self) -> str:
        return f"f = ({', '.join(map(str, self.f))})"
