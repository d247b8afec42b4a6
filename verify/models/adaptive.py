"""The best that any adaptive algorithm can do on the coins, by dynamic programming."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cache, partial

from flint import fmpq

from verify.models.coins import coin_counts
from verify.models.exact import exact_law
from verify.models.parameters import check_count
from verify.models.sites import Model

MAX_TOSSES = 16

# Heads and tails so far of each coin that has been tossed, sorted: coins are interchangeable.
_State = tuple[tuple[int, int], ...]


def best_distances(
    n: int, delta: float, r: float, q: int, model: Model = coin_counts
) -> list[Fraction]:
    """The greatest distance between runs on D_n(delta, 0) and D_n(delta, r), exactly.

    Entry t is the maximum, over all decision trees of height t, of the total variation between
    their leaves' laws, for t = 0..q. One coin's law is read from `model`, whose coins must be
    independent and alike, and whose tosses must be exchangeable.

    The cost does not grow with n past q, and doubles with each toss: q is at most 16.
    """
    check_count("n", n, 1)
    check_count("q", q, 0, MAX_TOSSES)
    coins = (exact_law(partial(model, 1, delta, bias, q)) for bias in (0.0, r))
    laws = [sequence_law(coin.of(lambda outcome: outcome["heads"][0]), q) for coin in coins]

    @cache
    def best(state: _State) -> tuple[fmpq, ...]:
        """The most that the leaves 0, 1, ... tosses below a node can add to the distance."""
        null, biased = (math.prod((law[c] for c in state), start=fmpq(1)) for law in laws)
        options = []
        if sum(map(sum, state)) < q:
            choices = (*state, (0, 0))[:n]
            for heads, tails in set(choices):
                i = choices.index((heads, tails))
                rest = state[:i] + state[i + 1 :]
                tossed = (heads + 1, tails), (heads, tails + 1)
                one, zero = (best(tuple(sorted((*rest, coin)))) for coin in tossed)
                options.append([a + b for a, b in zip(one, zero, strict=True)])
        return abs(null - biased) / 2, *map(max, zip(*options, strict=True))

    return [as_fraction(distance) for distance in best(())]


def sequence_law(counts: Mapping[int, Fraction], q: int) -> dict[tuple[int, int], fmpq]:
    """The chance that a coin begins with one given sequence of so many heads and tails.

    `counts` is the law of the number of heads in q exchangeable tosses.
    """
    masses = (fmpq(*counts.get(k, Fraction()).as_integer_ratio()) for k in range(q + 1))
    law = {(k, q - k): mass / math.comb(q, k) for k, mass in enumerate(masses)}
    for length in reversed(range(q)):
        for k in range(length + 1):
            law[k, length - k] = law[k + 1, length - k] + law[k, length - k + 1]
    return law


def as_fraction(x: fmpq) -> Fraction:
    return Fraction(int(x.p), int(x.q))
