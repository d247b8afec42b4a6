"""Sharper bounds from derivatives: slopes on a cell, and expansions where equality holds."""

from contextlib import suppress
from functools import cached_property, reduce

import sympy
from flint import arb
from sympy import Expr, Symbol

from verify.evidence.arithmetic.intervals import Enclosure, sign_of
from verify.evidence.arithmetic.operations import Bounds, Undefined, add, change
from verify.evidence.formulas import Abs, Max, Min, Ranges, substitute
from verify.evidence.rewriting.cancelling import cancels
from verify.evidence.rewriting.expanding import differentiated

_MAX_ORDER = 8
_KINKED = (sympy.Abs, sympy.Min, sympy.Max, sympy.re, sympy.im, Abs, Min, Max)


class SlopeBounds:
    """Encloses a formula, with a lower end sharpened by monotonicity and the mean value theorem."""

    def __init__(self, formula: Expr, variables: list[Symbol]) -> None:
        self._formula, self._variables = formula, variables
        self._value = Enclosure(formula, variables)

    @cached_property
    def _gradient(self) -> list[Enclosure]:
        if self._formula.has(*_KINKED):
            raise Undefined
        return [
            Enclosure(differentiated(self._formula, x), self._variables) for x in self._variables
        ]

    def __call__(self, *box: Bounds, continuous: bool = False) -> Bounds:
        plain = self._value(*box, continuous=continuous)
        if plain.low > 0 or plain.high < 0:
            return plain
        with suppress(Undefined):
            self._value(*box, continuous=True)
            return Bounds(max(plain.low, self._from_slopes(box)), plain.high)
        return plain

    def _from_slopes(self, box: tuple[Bounds, ...]) -> arb:
        anchor, changes = [], []
        for side, derivative in zip(box, self._gradient, strict=True):
            anchor.append(side)  # An axis with no usable slope stays whole.
            with suppress(Undefined):
                slope = derivative(*box)
                middle = ((side.low + side.high) / 2).mid()
                at = side.low if slope.low >= 0 else side.high if slope.high <= 0 else middle
                if at.is_finite() and (at is not middle or all(s.is_finite() for s in slope)):
                    changes.append(change(slope, side, at))
                    anchor[-1] = Bounds(at, at)
        return reduce(add, changes, self._value(*anchor)).low


class Expansion:
    """A formula that vanishes to order k at x = a is (x - a)^k / k! times a k-th derivative.

    The derivative is taken somewhere between a and x. With several variables this is repeated.

    Attributes:
        chain: the formula and its derivatives in turn, up to the first that does not vanish.
            They are written in the `plain` symbols, of which nothing is declared.
        places: a for each x.
        sign: that of the powers (x - a)^k, throughout the range.
    """

    def __init__(
        self, chain: list[Expr], places: dict[Symbol, Expr], sign: int, plain: dict[Symbol, Symbol]
    ) -> None:
        self.chain, self.places, self.sign = chain, places, sign
        variables, dummies = list(plain), list(plain.values())
        self._earlier = [Enclosure(formula, dummies) for formula in chain[:-1]]
        self._last = SlopeBounds(sign * chain[-1], dummies)
        self._axes = {variables.index(x): Enclosure(a, variables) for x, a in places.items()}

    def settles(self, box: tuple[Bounds, ...], strict: bool) -> bool:
        """Whether the formula is nonnegative on the box; if strict, positive off the places."""
        with suppress(Undefined):
            reach = list(box)
            for axis, place in self._axes.items():
                reach[axis] = box[axis].hull(place(*box))
            for earlier in self._earlier:
                earlier(*reach, continuous=True)
            least = self._last(*reach, continuous=True).low
            return least > 0 if strict else least >= 0
        return False


def expansions(
    slack: Expr, places: dict[Symbol, Expr], spans: dict[Symbol, sympy.Interval]
) -> list[Expansion]:
    """An expansion for each nonempty set of the places, where the slack does vanish there."""
    # An expansion follows the slack all the way to a place, which may lie outside the range. What
    # was declared of a symbol, or follows from its range, need not hold there.
    if not places or slack.has(*_KINKED):
        return []
    plain = {x: sympy.Dummy(x.name) for x in spans}
    reach = {
        plain[x]: _reach(span, places[x], spans) if x in places else span
        for x, span in spans.items()
    }
    found: list[Expansion] = []
    for x, place in places.items():
        there = {plain[x]: place.xreplace(plain)}
        starts = [([slack.xreplace(plain)], {}, 1), *((e.chain, e.places, e.sign) for e in found)]
        for chain, earlier, sign in starts:
            longer, order = list(chain), 0
            while order < _MAX_ORDER and _is_zero(substitute(longer[-1], there), reach):
                longer.append(differentiated(longer[-1], plain[x]))
                order += 1
            side = _side(place, spans[x]) if order % 2 else 1
            if order and side:
                found.append(Expansion(longer, {**earlier, x: place}, sign * side, plain))
    return found


def _reach(
    span: sympy.Interval, place: Expr, spans: dict[Symbol, sympy.Interval]
) -> sympy.Interval:
    """An interval that holds the range and every value of the place."""
    if place in spans:
        ends = spans[place].start, spans[place].end
    else:
        ends = (place, place) if place.is_number else (-sympy.oo, sympy.oo)
    low = ends[0] if _is_below(ends[0], span.start) else span.start
    high = ends[1] if _is_below(span.end, ends[1]) else span.end
    certain = _is_below(low, ends[0]) and _is_below(ends[1], high)
    return sympy.Interval(low, high) if certain else sympy.Reals


def _side(place: Expr, span: sympy.Interval) -> int:
    """The sign of x - place on the range, or 0 if it may change."""
    return 1 if _is_below(place, span.start) else -1 if _is_below(span.end, place) else 0


def _is_below(a: Expr, b: Expr) -> bool:
    """True only if a ≤ b."""
    return a == -sympy.oo or b == sympy.oo or sign_of(b - a) in (0, 1)


def _is_zero(formula: Expr, spans: Ranges) -> bool:
    return not formula.has(sympy.nan, sympy.zoo) and cancels(formula, spans)
