"""A distribution on strings in exact fractions. It needs no JAX."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product

Bits = tuple[int, ...]
Rows = tuple[tuple[Fraction, ...], ...]


def coins(f: Iterable[Fraction]) -> Rows:
    """The rows of a tree of bits, from its marginals in the order of `ps.MarginalTree`."""
    return tuple((1 - p, p) for p in f)


@dataclass(frozen=True)
class Tree:
    """`rows` has the law of the next token at each node, in heap order."""

    rows: Rows

    @cached_property
    def vocabulary(self) -> int:
        return len(self.rows[0])

    @cached_property
    def n(self) -> int:
        return round(math.log(len(self.rows) * (self.vocabulary - 1) + 1, self.vocabulary))

    @cached_property
    def strings(self) -> list[Bits]:
        return list(product(range(self.vocabulary), repeat=self.n))

    @cached_property
    def nodes(self) -> dict[Bits, tuple[Fraction, ...]]:
        """The law of the next token after each prefix."""
        prefixes = (w for i in range(self.n) for w in product(range(self.vocabulary), repeat=i))
        return dict(zip(prefixes, self.rows, strict=True))

    @cached_property
    def f(self) -> tuple[Fraction, ...]:
        """Over bits, the marginals."""
        return tuple(one for _, one in self.rows)

    @cached_property
    def masses(self) -> tuple[Fraction, ...]:
        return tuple(map(self.mass, self.strings))

    def mass(self, prefix: Bits) -> Fraction:
        """The product of Observation 4.3."""
        edges = (self.nodes[prefix[:i]][token] for i, token in enumerate(prefix))
        return math.prod(edges, start=Fraction(1))

    def __str__(self) -> str:
        if self.vocabulary == 2:
            return f"f = {show(self.f)}"
        return f"chances {', '.join(map(show, self.rows))}"


def all_trees(n: int, *marginals: str) -> list[Tree]:
    """Every tree of n bits whose marginals are among these."""
    return [Tree(coins(f)) for f in product(map(Fraction, marginals), repeat=2**n - 1)]


def show(values: Sequence[Fraction]) -> str:
    return f"({', '.join(map(str, values))})"
