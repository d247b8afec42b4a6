"""Arithmetic and functions on intervals that may be wide or infinite.

A ball cannot reach infinity, or end exactly at 0. So an interval here is a pair of ends, each
computed in Arb and rounded outwards.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import sympy
from flint import arb

from verify.evidence.formulas import Phi, log1p_ratio, xlogx
from verify.evidence.tails import normal_cdf

ZERO, ONE, INFINITY = arb(0), arb(1), arb.pos_inf()


class Interval(NamedTuple):
    """Exact ends, possibly infinite."""

    low: arb
    high: arb

    @classmethod
    def between(cls, low: arb, high: arb) -> "Interval":
        """From the bottom of one ball to the top of another."""
        if low.is_nan() or high.is_nan():
            raise Undefined
        return cls(low.lower(), high.upper())

    def hull(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))


class Undefined(ArithmeticError):
    """The box may reach outside the formula's domain."""


def add(x: Interval, y: Interval) -> Interval:
    return Interval.between(x.low + y.low, x.high + y.high)


def multiply(x: Interval, y: Interval) -> Interval:
    if x.low > 0 and y.low > 0:
        return Interval.between(x.low * y.low, x.high * y.high)
    # An infinite end is never attained, so its product with 0 is 0.
    ends = [ZERO if a.is_zero() or b.is_zero() else a * b for a in x for b in y]
    return Interval(min(e.lower() for e in ends), max(e.upper() for e in ends))


def _reciprocal(x: Interval) -> Interval:
    if not (x.low >= 0 or x.high <= 0) or (x.low.is_zero() and x.high.is_zero()):
        raise Undefined
    low = -INFINITY if x.high.is_zero() else 1 / x.high
    return Interval.between(low, INFINITY if x.low.is_zero() else 1 / x.low)


def power(x: Interval, *, p: int, q: int) -> Interval:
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
        return Interval.between(raised(x.low), raised(x.high))
    return Interval.between(raised(max(x.low, -x.high, ZERO)), raised(max(-x.low, x.high)))


def _exp(x: Interval) -> Interval:
    low, high = Interval.between(x.low.exp(), x.high.exp())
    return Interval(max(low, ZERO), high)


def _log(x: Interval) -> Interval:
    if x.low < 0 or x.high.is_zero():
        raise Undefined
    return Interval.between(-INFINITY if x.low.is_zero() else x.low.log(), x.high.log())


def log1p(x: Interval) -> Interval:
    if not x.low > -1:
        raise Undefined
    return Interval.between(x.low.log1p(), x.high.log1p())


def _real_power(base: Interval, exponent: Interval) -> Interval:
    return _exp(multiply(exponent, _log(base)))


def _normal_cdf(x: Interval) -> Interval:
    ends = (normal_cdf(e) if e.is_finite() else arb(int(e > 0)) for e in x)
    low, high = Interval.between(*ends)
    return Interval(max(low, ZERO), min(high, ONE))


def _xlogx(x: Interval) -> Interval:
    if x.low < 0:
        raise Undefined
    a, b = (ZERO if end.is_zero() else end * end.log() for end in x)
    turn = arb(-1).exp()
    least = b if x.high < turn else a if x.low > turn else -turn
    return Interval(least.lower(), max(a.upper(), b.upper()))


def _log1p_ratio(x: Interval) -> Interval:
    if not x.low > -1:
        raise Undefined
    high, low = (ONE if e.is_zero() else e.log1p() / e if e.is_finite() else ZERO for e in x)
    return Interval.between(low, high)


def _erfc(x: Interval) -> Interval:
    high, low = (e.erfc() if e.is_finite() else arb(2 * (e < 0)) for e in x)
    low, high = Interval.between(low, high)
    return Interval(max(low, ZERO), high)


def _erfcx(x: Interval) -> Interval:
    high, low = ((e * e).exp() * e.erfc() if e.is_finite() else max(-e, ZERO) for e in x)
    return Interval.between(low, high)


def _atan(x: Interval) -> Interval:
    return Interval.between(*(e.atan() if e.is_finite() else e.sgn() * arb.pi() / 2 for e in x))


def _extreme(pick: Callable[..., arb], *options: Interval) -> Interval:
    return Interval(pick(x.low for x in options), pick(x.high for x in options))


FUNCTIONS = {"log": _log, "exp": _exp, "erfc": _erfc, "erfcx": _erfcx, "atan": _atan}

OPERATIONS: dict[type, Callable[..., Interval]] = {
    sympy.Add: lambda *terms: reduce(add, terms),
    sympy.Mul: lambda *factors: reduce(multiply, factors),
    sympy.Pow: _real_power,
    sympy.exp: _exp,
    sympy.log: _log,
    sympy.atan: _atan,
    sympy.Abs: lambda x: Interval(max(x.low, -x.high, ZERO), max(-x.low, x.high)),
    sympy.Min: partial(_extreme, min),
    sympy.Max: partial(_extreme, max),
    Phi: _normal_cdf,
    xlogx: _xlogx,
    log1p_ratio: _log1p_ratio,
}
