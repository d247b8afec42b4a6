"""Sampling from a decision circuit, and exact expectations under it."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import xor
from typing import NamedTuple

import numpy as np

from prefixsim_jax.estimators.plain.events import Rule


class Branch(NamedTuple):
    """One way on from a node. Sets of positions are integers, with bit i for position i.

    Attributes:
        share: its chance, given the node.
        fixed, ones: the positions that it decides, and those of them that are 1.
        free: the positions that no clause constrains any more.
        children: nodes for the other positions, independent of each other.
    """

    share: float
    fixed: int
    ones: int
    free: int
    children: tuple[int, ...]


class Circuit(NamedTuple):
    """A distribution over solutions.

    Attributes:
        nodes: one or two branches each. Children come before their parents, and the root last.
        chances: (n, 2), of a 0 and of a 1 at a free position.
        leaders: (n,); position i copies position |leaders[i]| − 1, negated if the sign is minus.
            The nodes and chances speak only for the positions that lead themselves.
        log_total: the natural log of the total weight of the solutions.
    """

    nodes: Sequence[tuple[Branch, ...]]
    chances: np.ndarray
    leaders: np.ndarray
    log_total: float

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent solutions, shape (count, n)."""
        n = len(self.chances)
        x = np.empty((count, n), np.int8)
        for row in x:
            coins, ones, free = rng.random(n + 1).tolist(), 0, 0
            pending = [len(self.nodes) - 1]
            while pending:
                branches = self.nodes[pending.pop()]
                branch = branches[0] if coins.pop() < branches[0].share else branches[-1]
                ones, free = ones | branch.ones, free | branch.free
                pending += branch.children
            row[:] = self._bits(ones) | self._bits(free) & (rng.random(n) < self.chances[:, 1])
        return x[:, abs(self.leaders) - 1] ^ (self.leaders < 0)

    def marginals(self) -> np.ndarray:
        """The chance of a 1 at each position, shape (n,)."""
        reach, ones = [0.0] * (len(self.nodes) - 1) + [1.0], np.zeros(len(self.chances))
        for node in reversed(range(len(self.nodes))):
            for branch in self.nodes[node]:
                flow = reach[node] * branch.share
                ones += flow * (
                    self._bits(branch.ones) + self._bits(branch.free) * self.chances[:, 1]
                )
                for child in branch.children:
                    reach[child] += flow
        return np.clip(np.abs((self.leaders < 0) - ones[abs(self.leaders) - 1]), 0, 1)

    def mass(self, rule: Rule) -> float:
        """The chance of a rule over bits, in one pass over the nodes that touch its positions."""
        positions = sorted({i for case in rule.cases for test in case for i in test.positions})
        scales, factors = _products(rule, positions)
        if not len(scales):
            return 0.0
        led: dict[int, np.ndarray] = {}
        for leader, pair in zip(self.leaders[positions].tolist(), factors, strict=True):
            led[abs(leader) - 1] = led.get(abs(leader) - 1, 1) * pair[:: 1 if leader > 0 else -1]
        places = [
            (1 << i, zero, one, self.chances[i, 0] * zero + self.chances[i, 1] * one)
            for i, (zero, one) in led.items()
        ]
        touched = sum(bit for bit, *_ in places)
        means: dict[int, np.ndarray] = {}
        for node, branches in enumerate(self.nodes):
            terms = []
            for branch in branches:
                parts = [means[child] for child in branch.children if child in means]
                if here := (branch.fixed | branch.free) & touched:
                    parts += [
                        free if branch.free & bit else one if branch.ones & bit else zero
                        for bit, zero, one, free in places
                        if here & bit
                    ]
                if parts:
                    terms.append(branch.share * reduce(np.multiply, parts))
            if terms:
                means[node] = reduce(np.add, terms)
        return float(np.clip(scales @ means[len(self.nodes) - 1], 0, 1))

    def _bits(self, mask: int) -> np.ndarray:
        n = len(self.chances)
        packed = np.frombuffer(mask.to_bytes(n // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=n, bitorder="little")


def _products(rule: Rule, positions: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The rule's indicator as a sum of products: scales (terms,) and factors (positions, 2, terms).

    A parity's indicator is (1 ± the product of its bits' signs)/2.
    """
    index = {position: i for i, position in enumerate(positions)}
    scales, terms = [], []
    for case in rule.cases:
        base = np.ones((len(positions), 2))
        parities = [test for test in case if len(test.atoms) > 1]
        for test in case:
            if len(test.atoms) == 1:
                base[index[test.positions[0]], int(not test.odd)] = 0
        for taken in product((False, True), repeat=len(parities)):
            chosen = [test for test, take in zip(parities, taken, strict=True) if take]
            signed: set[int] = reduce(xor, (set(test.positions) for test in chosen), set())
            terms.append(base.copy())
            terms[-1][[index[i] for i in signed], 1] *= -1
            scales.append((-1) ** sum(test.odd for test in chosen) / 2 ** len(parities))
    return np.array(scales), np.stack(terms, axis=-1) if terms else np.zeros((0, 2, 0))
