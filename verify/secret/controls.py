"""Simulators that are wrong in plausible ways. The enumeration must refute each."""

import math
from collections.abc import Hashable
from typing import Any

from verify.secret.tree import Bits
from verify.secret.world import EnumeratedOracle


class Faithful:
    """Algorithms 5 to 8 in the fewest words. Each control changes one thing in it."""

    def __init__(self, oracle: EnumeratedOracle, m: int) -> None:
        self.oracle, self.m = oracle, m
        self.hist: dict[Hashable, int] = {}

    def entry(self, prefix: Bits, bit: int) -> Hashable:
        return prefix

    def hits(self, prefix: Bits, bit: int) -> int:
        entry = self.entry(prefix, bit)
        if entry not in self.hist:
            self.hist[entry] = self.oracle.count(prefix, self.m)
        return self.hist[entry] if bit else self.m - self.hist[entry]

    def next_bit(self, prefix: Bits, rng: Any) -> int:
        return rng.binomial(1, self.hits(prefix, 1) / self.m)

    def query(self, x: Bits) -> float:
        mass = math.prod(self.hits(x[:i], bit) / self.m for i, bit in enumerate(x))
        return math.log(mass) if mass else -math.inf

    def draw(self, rng: Any) -> tuple[Bits, float]:
        x: Bits = ()
        while len(x) < self.oracle.n:
            x += (self.next_bit(x, rng),)
        return x, self.query(x)


class Forgetful(Faithful):
    def query(self, x: Bits) -> float:
        log_mass = super().query(x)
        self.hist.clear()
        return log_mass


class SeparateSiblings(Faithful):
    def entry(self, prefix: Bits, bit: int) -> Hashable:
        return prefix, bit


class SharedLevel(Faithful):
    def entry(self, prefix: Bits, bit: int) -> Hashable:
        return len(prefix)


class TrueSamples(Faithful):
    def next_bit(self, prefix: Bits, rng: Any) -> int:
        return self.oracle.count(prefix, 1)


CONTROLS = {
    "no memory between calls": Forgetful,
    "sibling edges estimated separately": SeparateSiblings,
    "one draw shared among all nodes of a level": SharedLevel,
    "samples from mu, with simulated masses": TrueSamples,
}


class SeparateTokens(Faithful):
    """For any alphabet: each token's count comes from m samples of its own."""

    def hits(self, prefix: Bits, token: int) -> int:
        if (prefix, token) not in self.hist:
            self.hist[prefix, token] = self.oracle.hits(prefix, token, self.m)
        return self.hist[prefix, token]

    def draw(self, rng: Any) -> tuple[Bits, float]:
        x = tuple(next(self.oracle.batches((), 1))[0].tolist())
        return x, self.query(x)
