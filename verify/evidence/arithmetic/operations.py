"""Arithmetic and functions on intervals that may be wide or infinite.

A ball cannot reach infinity, or end exactly at 0. So an interval here is a pair of ends, each
computed in Arb and rounded outwards.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import sympy
from flint import arb

from verify.evidence.arithmetic.functions import Phi, log1p_ratio, xlogx
from verify.evidence.arithmetic.tails import normal_cdf

ZERO, ONE, INFINITY = arb(0), arb(1), arb.pos_inf()


class Bounds(NamedTuple):
    """Exact ends, possibly infinite."""

    low: arb
    high: arb

    @classmethod
    def between(cls, low: arb, high: arb) -> "Bounds":
        """From the bottom of one ball to the top of another."""
        if low.is_nan() or high.is_nan():
            raise Undefined
        return cls(low.lower(), high.upper())

    def hull(self, other: "Bounds") -> "Bounds":
        return Bounds(min(self.low, other.low), max(self.high, other.high))


class Undefined(ArithmeticError):
    """The box may reach outside the formula's domain."""


def add(x: Bounds, y: Bounds) -> Bounds:
    return Bounds.between(x.low + y.low, x.high + y.high)


def multiply(x: Bounds, y: Bounds) -> Bounds:
    if x.low > 0 and y.low > 0:
        return Bounds.between(x.low * y.low, x.high * y.high)
    # An infinite end is never attained, so its product with 0 is 0.
    ends = [ZERO if a.is_zero() or b.is_zero() else a * b for a in x for b in y]
    return Bounds(min(e.lower() for e in ends), max(e.upper() for e in ends))


def change(slope: Bounds, side: Bounds, start: arb) -> Bounds:
    """By the mean value theorem, how far a function moves between `start` and a point of `side`."""
    return multiply(slope, Bounds.between(side.low - start, side.high - start))


def _reciprocal(x: Bounds) -> Bounds:
    if not (x.low >= 0 or x.high <= 0) or (x.low.is_zero() and x.high.is_zero()):
        raise Undefined
    low = -INFINITY if x.high.is_zero() else 1 / x.high
    return Bounds.between(low, INFINITY if x.low.is_zero() else 1 / x.low)


def power(x: Bounds, *, p: int, q: int) -> Bounds:
    """x to the power p/q."""
    if p < 0:
        return _reciprocal(power(x, p=-p, q=q))
    if q > 1 and x.low < 0:
        raise Undefined

    def raised(end: arb) -> arb:
        if not end.is_finite():
            return end if p % 2 else INFINITY
        if q >= 2**32 and end > 0:  # Arb takes a root's degree as a machine word.
            return (end.log() * p / q).exp()
        return (end.root(q) if q > 1 and end > 0 else end) ** p

    if p % 2:
        return Bounds.between(raised(x.low), raised(x.high))
    return Bounds.between(raised(max(x.low, -x.high, ZERO)), raised(max(-x.low, x.high)))


def _exp(x: Bounds) -> Bounds:
    low, high = Bounds.between(x.low.exp(), x.high.exp())
    return Bounds(max(low, ZERO), high)


def _log(x: Bounds) -> Bounds:
    if x.low < 0 or x.high.is_zero():
        raise Undefined
    return Bounds.between(-INFINITY if x.low.is_zero() else x.low.log(), x.high.log())


def log1p(x: Bounds) -> Bounds:
    if not x.low > -1:
        raise Undefined
    return Bounds.between(x.low.log1p(), x.high.log1p())


def _real_power(base: Bounds, exponent: Bounds) -> Bounds:
    return _exp(multiply(exponent, _log(base)))


def _normal_cdf(x: Bounds) -> Bounds:
    ends = (normal_cdf(e) if e.is_finite() else arb(int(e > 0)) for e in x)
    low, high = Bounds.between(*ends)
    return Bounds(max(low, ZERO), min(high, ONE))


def _xlogx(x: Bounds) -> Bounds:
    if x.low < 0:
        raise Undefined
    a, b = (ZERO if end.is_zero() else end * end.log() for end in x)
    turn = arb(-1).exp()
    least = b if x.high < turn else a if x.low > turn else -turn
    return Bounds(least.lower(), max(a.upper(), b.upper()))


def _log1p_ratio(x: Bounds) -> Bounds:
    if not x.low > -1:
        raise Undefined
    high, low = (ONE if e.is_zero() else e.log1p() / e if e.is_finite() else ZERO for e in x)
    return Bounds.between(low, high)


def _erfc(x: Bounds) -> Bounds:
    high, low = (e.erfc() if e.is_finite() else arb(2 * (e < 0)) for e in x)
    low, high = Bounds.between(low, high)
    return Bounds(max(low, ZERO), high)


def _erfcx(x: Bounds) -> Bounds:
    high, low = ((e * e).exp() * e.erfc() if e.is_finite() else max(-e, ZERO) for e in x)
    return Bounds.between(low, high)


def _atan(x: Bounds) -> Bounds:
    return Bounds.between(*(e.atan() if e.is_finite() else e.sgn() * arb.pi() / 2 for e in x))


def _extreme(pick: Callable[..., arb], *options: Bounds) -> Bounds:
    return Bounds(pick(x.low for x in options), pick(x.high for x in options))


FUNCTIONS = {"log": _log, "exp": _exp, "erfc": _erfc, "erfcx": _erfcx, "atan": _atan}

OPERATIONS: dict[type, Callable[..., Bounds]] = {
    sympy.Add: lambda *terms: reduce(add, terms),
    sympy.Mul: lambda *factors: reduce(multiply, factors),
    sympy.Pow: _real_power,
    sympy.exp: _exp,
    sympy.log: _log,
    sympy.atan: _atan,
    sympy.Abs: lambda x: Bounds(max(x.low, -x.high, ZERO), max(-x.low, x.high)),
    sympy.Min: partial(_extreme, min),
    sympy.Max: partial(_extreme, max),
    Phi: _normal_cdf,
    xlogx: _xlogx,
    log1p_ratio: _log1p_ratio,
}
