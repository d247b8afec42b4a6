"""Sums of rational multiples of logarithms of rationals, in which equality can be decided."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cache

from flint import arb, fmpq, fmpz

Rational = Fraction | fmpq | int


def log2_sum(terms: Iterable[tuple[Rational, Rational]]) -> arb | fmpq:
    """The sum of weight·log₂(x) over pairs (weight, x): a fraction if it is one, else a ball.

    Logarithms of primes are independent over the rationals, so the ball's value is irrational
    and enough precision separates it from any fraction.
    """
    powers: dict[int, fmpq] = defaultdict(fmpq)
    for weight, x in terms:
        if weight:
            for prime, power in _factors(int(x.numerator), int(x.denominator)):
                powers[prime] += fmpq(weight.numerator, weight.denominator) * power
    rational = powers.pop(2, fmpq(0))
    logs = [arb(power) * arb(prime).log() for prime, power in powers.items() if power]
    return rational + sum(logs, arb(0)) / arb.const_log2() if logs else rational


@cache
def _factors(numerator: int, denominator: int) -> list[tuple[int, int]]:
    if numerator <= 0:
        raise ValueError(f"the logarithm of {numerator}/{denominator} is not finite")
    sides = (numerator, 1), (denominator, -1)
    return [
        (int(prime), sign * power) for side, sign in sides for prime, power in fmpz(side).factor()
    ]
