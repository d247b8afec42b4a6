"""The secret distribution over tokens, from its definition and with none of the library's code."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product

from flint import fmpq

from verify.secret.constraint import Response, Secret
from verify.secret.tree import Bits
from verify.secret.world import World


def multinomial_trees(world: World) -> Secret:
    """The law of the tree from its definition: m samples at each node that any sample reaches."""

    def below(prefix: Bits) -> dict[tuple[Fraction, ...], Fraction]:
        """The law of the masses of all ways to go on from `prefix`."""
        if len(prefix) == world.n:
            return {(Fraction(1),): Fraction(1)}
        chances = world.nodes[prefix]
        found: dict[tuple[Fraction, ...], Fraction] = defaultdict(Fraction)
        subtrees = [below((*prefix, token)).items() for token in range(world.vocabulary)]
        for samples in product(range(world.vocabulary), repeat=world.m):
            seen, weight = Counter(samples), math.prod(chances[token] for token in samples)
            for parts in product(*subtrees) if weight else ():
                masses = (x * seen[t] / world.m for t, (part, _) in enumerate(parts) for x in part)
                found[tuple(masses)] += weight * math.prod(chance for _, chance in parts)
        return found

    def responses(masses: tuple[Fraction, ...]) -> tuple[Response, ...]:
        return tuple(zip(world.strings, (x.as_integer_ratio() for x in masses), strict=True))

    return {responses(masses): fmpq(*p.as_integer_ratio()) for masses, p in below(()).items()}
