"""Conditions, and what follows from some of them.

Whatever a fact needs has one shape: a formula must lie in a constant range. So one substitution
reaches all of it.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import sympy
from sympy import Dummy, Expr, Function, Interval, Mul, S, oo
from sympy.core.function import AppliedUndef

from verify.evidence.arithmetic.functions import Phi, log1p_ratio, xlogx
from verify.evidence.arithmetic.intervals import is_enclosed, kind, sign_of
from verify.evidence.deduction.ranges import (
    NONNEGATIVE,
    NONPOSITIVE,
    NONZERO,
    REALS,
    SIDES,
    WHOLE,
    Range,
)
from verify.evidence.deduction.sums import Total
from verify.evidence.formulas import exact, is_rational, show, substitute
from verify.evidence.prover.inequalities import prove
from verify.evidence.record import Verdict
from verify.evidence.rewriting.expanding import factored
from verify.evidence.work import remaining, spend

# More are left over only by a wrong certificate, on which a search would be wasted.
_MOST_VARIABLES = 4
_DOMAINS = {
    sympy.log: SIDES[1],
    xlogx: NONNEGATIVE,
    log1p_ratio: Range.of(Interval.open(-1, oo)),
    sympy.atanh: Range.of(Interval.open(-1, 1)),
    sympy.acosh: Range.of(Interval(1, oo)),
    sympy.coth: NONZERO,
    sympy.csch: NONZERO,
}
_ALWAYS_POSITIVE = (sympy.exp, sympy.cosh, sympy.sech, sympy.erfc, Phi, log1p_ratio)
_SIGN_KEEPING = (sympy.atan, sympy.sinh, sympy.tanh, sympy.asinh, sympy.atanh, sympy.erf)
_ANY = frozenset(SIDES)


class Condition(NamedTuple):
    formula: Expr
    within: Range

    def __str__(self) -> str:
        return f"{show(self.formula)} in {self.within}"


def as_set(x: Expr, span: Any) -> sympy.Set:
    """A pair of ends is a closed interval."""
    found = span if isinstance(span, sympy.Set) else Interval(*map(exact, span))
    if found is S.EmptySet:
        raise ValueError(f"the range of {x} must have low < high, got {span}")
    return found


def lies_in(x: Expr, span: sympy.Set) -> list[Condition]:
    """An end that is a formula becomes a condition on the difference."""
    if not span.free_symbols and not span.has(AppliedUndef, Total):
        return [Condition(x, Range.of(span))]
    if isinstance(span, sympy.FiniteSet) and len(span) == 1:
        return [Condition(x - exact(span.args[0]), SIDES[0])]
    if not isinstance(span, Interval):
        raise ValueError(f"the range of {x} has variables, so it must be one interval: {span}")
    sides = (
        (span.start, SIDES[1] if span.left_open else NONNEGATIVE),
        (span.end, SIDES[-1] if span.right_open else NONPOSITIVE),
    )
    return [Condition(x - exact(end), side) for end, side in sides if end not in (oo, -oo)]


def declared(x: Expr) -> Range:
    """The range that SymPy's assumptions give a named quantity, where no rounding can enter."""
    found = WHOLE if x.is_integer else REALS
    if is_enclosed(x) or not is_rational(x):
        return found
    flags = (x.is_nonnegative, NONNEGATIVE), (x.is_nonpositive, NONPOSITIVE)
    held = (span for flag, span in (*flags, (x.is_zero is False, NONZERO)) if flag)
    return reduce(Range.__and__, held, found)


def defined(*formulas: Expr) -> Iterator[Condition]:
    """What makes formulas real. Without this, dividing by x would say something of x = 0."""
    for part in sympy.ordered({part for f in formulas for part in f.atoms(sympy.Pow, Function)}):
        if part.func in _DOMAINS:
            yield Condition(part.args[0], _DOMAINS[part.func])
        elif part.is_Pow:
            signs = Scope().signs(part.exp)
            if not part.exp.is_integer:
                yield Condition(part.base, NONNEGATIVE if signs == {1} else SIDES[1])
            elif -1 in signs:
                yield Condition(part.base, NONZERO)
        elif not (is_enclosed(part) or isinstance(part, AppliedUndef | sympy.sin | sympy.cos)):
            yield Condition(part, REALS)


class Scope:
    """The conditions that are assumed. Nothing else may be used to show that another is met."""

    def __init__(self, conditions: Iterable[Condition] = ()) -> None:
        self.conditions = tuple(dict.fromkeys(conditions))
        self._ranges: dict[Expr, Range] = {}
        for x, span in self.conditions:
            self._ranges[x] = self.range_of(x) & span

    def range_of(self, x: Expr) -> Range:
        return self._ranges[x] if x in self._ranges else declared(x)

    def impossible(self) -> Condition | None:
        """A condition that evidently holds nowhere. One on a constant must be shown to hold."""
        for each in self.conditions:
            if not Scope().meets(each) if each.formula.is_number else not self.signs(each.formula):
                return each
        return None

    def meets(self, condition: Condition) -> bool:
        x, span = condition
        if span == REALS:
            return x in self._ranges or bool(x.is_real)
        if span.whole and not self._is_whole(x):
            return False
        if self.range_of(x) <= replace(span, whole=False):
            return True
        pieces = [
            [(way * (x - end.value), bool(end.tilt)) for end, way in ends if abs(end.value) != oo]
            for ends in (((low, 1), (high, -1)) for low, high in span.pieces)
        ]
        return any(
            all(shows(*gap) for gap in gaps)
            for shows in (self._is_evident, self.is_above_zero)
            for gaps in pieces
        )

    def is_above_zero(self, formula: Expr, strict: bool) -> bool:
        """Whether the formula is at least 0, or above it, wherever it is defined."""
        if any(_is_gap(formula, strict, *each) for each in self._ranges.items()):
            return True
        if not self._is_evident(formula, strict) and not formula.has(sympy.exp):
            formula = Mul(*(x for x in Mul.make_args(factored(formula)) if self.signs(x) != {1}))
        if self._is_evident(formula, strict):
            return True
        names, over = {}, {}
        for x in sympy.ordered(_quantities(formula)):
            if not (pieces := self.extent(x).pieces):
                return False
            low, high = min(a for a, _ in pieces), max(b for _, b in pieces)
            names[x] = low.value if low == high else x if x.is_Symbol else Dummy(real=True)
            if low != high:
                over[names[x]] = Interval(low.value, high.value, bool(low.tilt), bool(high.tilt))
        with suppress(ValueError):  # SymPy misjudges a constant.
            if len(over) <= _MOST_VARIABLES:
                plain, work = substitute(formula, names), max(1, int(0.6 * remaining()))
                found = prove(plain, ">" if strict else ">=", 0, over=over, max_work=work)
                spend(0)  # If the work ran out in there, it has run out here.
                return found.verdict is Verdict.PROVED
        return False

    def signs(self, formula: Expr) -> frozenset[int]:
        """The signs that a formula may have, by its shape, and by Arb for its constants."""
        if formula.is_number:
            return _ANY if (side := sign_of(formula)) is None else frozenset([side])
        span, mirrored = self.range_of(formula), self._ranges.get(-formula, REALS)
        possible = (s for s in self._by_shape(formula) if span & SIDES[s] and mirrored & SIDES[-s])
        return frozenset(possible)

    def _by_shape(self, node: Expr) -> Iterable[int]:
        if node.is_Add or node.is_Mul:
            constants, others = sympy.sift(node.args, lambda x: x.is_number, binary=True)
            parts = map(self.signs, [node.func(*constants), *others])
            return reduce(_added if node.is_Add else _multiplied, parts)
        if node.is_Pow:
            base = self.signs(node.base)
            if node.exp.is_Integer:
                return {s ** abs(int(node.exp)) for s in base}
            return base | {1} if -1 not in base or node.exp.is_even else _ANY
        if isinstance(node, Total):
            return reduce(_added, [self.signs(node.args[0])] * 2) | {0}
        if kind(node) in (sympy.Max, sympy.Min):
            pick = max if kind(node) is sympy.Max else min
            return reduce(
                lambda a, b: frozenset(pick(s, t) for s in a for t in b), map(self.signs, node.args)
            )
        if kind(node) is sympy.Abs:
            return map(abs, self.signs(node.args[0]))
        if node.func is sympy.log or node.func in _SIGN_KEEPING:
            return self.signs(node.args[0] - int(node.func is sympy.log))
        return {1} if node.func in _ALWAYS_POSITIVE else _ANY

    def _is_evident(self, formula: Expr, strict: bool) -> bool:
        return self.signs(formula) <= ({1} if strict else {0, 1})

    def extent(self, x: Expr) -> Range:
        """A range that holds every value of x."""
        signs = self.signs(x)
        others = {-1: NONNEGATIVE, 0: NONZERO, 1: NONPOSITIVE}
        return reduce(Range.__and__, (others[s] for s in _ANY - signs), self.range_of(x))

    def _is_whole(self, formula: Expr) -> bool:
        wholes = {x: Dummy(integer=True) for x, span in self._ranges.items() if span.whole}
        return bool(formula.is_integer or formula.xreplace(wholes).is_integer)


def _is_gap(formula: Expr, strict: bool, x: Expr, span: Range) -> bool:
    """Whether the formula is ±x plus a constant, and the range of x gives it the sign."""
    for way, end in ((1, min(a for a, _ in span.pieces)), (-1, max(b for _, b in span.pieces))):
        if (rest := formula - way * x).is_number and abs(end.value) != oo:
            side = sign_of(rest + way * end.value)
            return side == 1 or (side == 0 and (bool(end.tilt) or not strict))
    return False


def _added(first: frozenset[int], second: frozenset[int]) -> frozenset[int]:
    return frozenset(s for a in first for b in second for s in (_ANY if a * b < 0 else [a or b]))


def _multiplied(first: frozenset[int], second: frozenset[int]) -> frozenset[int]:
    return frozenset(a * b for a in first for b in second)


def _quantities(formula: Expr) -> set[Expr]:
    """The largest parts that the prover cannot look into: symbols, sums and unknown functions."""
    return set().union(*map(_quantities, formula.args)) if is_enclosed(formula) else {formula}
