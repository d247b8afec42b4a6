"""Enclosing a formula's values over a box whose sides may be wide or infinite.

A ball cannot reach infinity, or end exactly at 0. So an interval here is a pair of ends, each
computed in Arb and rounded outwards.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import sympy
from flint import arb, fmpq
from sympy import Expr, Symbol

from verify.evidence.formulas import DEFINITIONS, Phi, U, log1p_ratio, xlogx
from verify.evidence.tails import normal_cdf

PRECISION = 192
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


def _log1p(x: Interval) -> Interval:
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

_OPERATIONS: dict[type, Callable[..., Interval]] = {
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


class Enclosure:
    """A formula compiled to interval operations. Constants get the precision in force now.

    Raises:
        Undefined: if a constant may be undefined.
    """

    def __init__(self, formula: Expr, variables: Sequence[Symbol] = ()) -> None:
        if missing := formula.free_symbols - set(variables):
            raise ValueError(f"no range is given for {', '.join(sorted(map(str, missing)))}")
        self._slots: dict[Expr, int] = {x: i for i, x in enumerate(variables)}
        self._values: list[Interval] = [Interval(ZERO, ZERO)] * len(variables)
        self._steps: list[tuple[int, Callable[..., Interval], list[int]]] = []
        self._singular_at_zero: list[int] = []
        self._result = self._compile(formula)

    def __call__(self, *box: Interval, continuous: bool = False) -> Interval:
        """Bounds on every value that the formula takes on the box.

        Raises:
            Undefined: if the box may leave the domain or, with `continuous`, touch a pole.
        """
        values = [*box, *self._values[len(box) :]]
        for slot, operation, arguments in self._steps:
            values[slot] = operation(*[values[i] for i in arguments])
        if continuous and any(values[i].low <= 0 <= values[i].high for i in self._singular_at_zero):
            raise Undefined
        return values[self._result]

    def _compile(self, node: Expr) -> int:
        if node in self._slots:
            return self._slots[node]
        operation, operands = _operation(node)
        arguments = [self._compile(operand) for operand in operands]
        slot = self._slots[node] = len(self._values)
        singular = operation is _log or (
            node.is_Pow and not (node.exp.is_Rational and node.exp > 0)
        )
        if node.is_number:
            values = [self._values[i] for i in arguments]
            if singular and values[0].low <= 0 <= values[0].high:
                raise Undefined
            self._values.append(operation(*values))
            return slot
        self._values.append(Interval(ZERO, ZERO))
        self._steps.append((slot, operation, arguments))
        if singular:
            self._singular_at_zero.append(arguments[0])
        return slot


def _operation(node: Expr) -> tuple[Callable[..., Interval], Sequence[Expr]]:
    if node.is_Rational or node in (sympy.E, sympy.pi):
        named = {sympy.E: arb.const_e, sympy.pi: arb.pi}
        value = arb(fmpq(node.p, node.q)) if node.is_Rational else named[node]()
        return partial(Interval.between, value, value), ()
    if node.is_Pow and node.exp.is_Rational:
        return partial(power, p=node.exp.p, q=node.exp.q), (node.base,)
    if node.func is sympy.log and node.is_number and node.args[0].as_coeff_Add()[0] == 1:
        return _log1p, (node.args[0] - 1,)  # Adding the 1 would drown a tiny constant.
    if node is sympy.GoldenRatio:
        return _operation((1 + sympy.sqrt(5)) / 2)
    if node.func in DEFINITIONS:
        return partial(Enclosure(DEFINITIONS[node.func], [U]), continuous=True), node.args
    if node.func not in _OPERATIONS:
        raise ValueError(
            f"cannot enclose {node}: use arithmetic, powers, roots, exp, log, Abs, Min, Max, atan, "
            "erf, erfc and the hyperbolic functions"
        )
    return _OPERATIONS[node.func], node.args


def enclose(x: Expr) -> Interval:
    """Bounds on a constant, which may be infinite."""
    if x in (sympy.oo, -sympy.oo):
        end = INFINITY if x > 0 else -INFINITY
        return Interval(end, end)
    return Enclosure(x)()


def evaluate(x: Expr) -> arb:
    """A ball around a constant, at the working precision. NaN if it may be undefined."""
    try:
        return arb.union(*enclose(x))
    except Undefined:
        return arb.nan()
