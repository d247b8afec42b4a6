"""Where the two sides of a statement are defined.

Subtracting the sides can cancel the very term that is undefined. So a counterexample, and the
point that shows a proof is not vacuous, are checked on the sides themselves.
"""

from collections.abc import Iterator, Mapping

import sympy
from flint import ctx
from sympy import Expr, Rational, Symbol

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure, enclose, is_enclosed
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import admits, check_names, declared_range

NOWHERE = "found no point of the range at which both sides are defined"
_LARGE = 10**4


class Domain:
    """The points in range at which every side is real. A variable with no range is any real."""

    def __init__(self, *sides: Expr, spans: Mapping[Symbol, sympy.Interval]) -> None:
        check_names(*sides, *spans)
        self._sides, self._spans = sides, spans
        self.variables = sorted({x for side in sides for x in side.free_symbols}, key=str)
        self._compiled: dict[Expr, Enclosure] = {}

    def __contains__(self, point: Mapping[Symbol, Expr]) -> bool:
        """True only if that is certain."""
        inside = (admits(x, self._spans.get(x, sympy.Reals), value) for x, value in point.items())
        return all(inside) and all(self._is_real(side, point) for side in self._sides)

    def samples(self) -> Iterator[dict[Symbol, Expr]]:
        """A few unremarkable points of the domain."""
        for attempt in range(6):
            point = {x: self._place(x, i, attempt) for i, x in enumerate(self.variables)}
            if point in self:
                yield point

    def is_inhabited(self) -> bool:
        return next(self.samples(), None) is not None

    def _place(self, x: Symbol, axis: int, attempt: int) -> Expr:
        """Low in the range at first, then high; no two axes alike."""
        share = Rational(1 + attempt % 3, 4 + 2 * (attempt % 3) + 3 * axis)
        share = share if attempt < 3 else 1 - share
        span, offset = self._spans.get(x, declared_range(x)), 1 / share - 1
        if span.start.is_finite and span.end.is_finite:
            value = span.start + share * (span.end - span.start)
        elif span.start.is_finite or span.end.is_finite:
            value = span.start + offset if span.start.is_finite else span.end - offset
        else:
            value = -offset if attempt % 3 == 2 else offset
        return sympy.ceiling(value) if x.is_integer else value

    def _is_real(self, side: Expr, point: Mapping[Symbol, Expr]) -> bool:
        try:
            with ctx.workprec(PRECISION):
                if side not in self._compiled:
                    self._compiled[side] = Enclosure(side, self.variables)
                self._compiled[side](*(enclose(point[x]) for x in self.variables), continuous=True)
        except Undefined:
            return False
        except ValueError:  # A function that only SymPy knows.
            parts = (part for part in side.args if isinstance(part, Expr) and not part.has(sympy.I))
            inside = not (side.is_Add or side.is_Mul or side.is_Pow or side.is_Function) or all(
                self._is_real(part, point) for part in parts
            )
            return inside and bool(_roughly_at(side, point).is_real)
        return True


def _roughly_at(node: Expr, point: Mapping[Symbol, Expr]) -> Expr:
    """With a symbol for each large argument: SymPy would work out the factorial of a billion."""
    if not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
        return node.subs({x: _unless_large(value) for x, value in point.items()})
    parts = [_roughly_at(part, point) for part in node.args]
    if node.is_Pow:
        return parts[0] ** _unless_large(parts[1])
    return node.func(*(parts if is_enclosed(node) else map(_unless_large, parts)))


def _unless_large(value: Expr) -> Expr:
    if not (isinstance(value, Rational) and abs(value) > _LARGE):
        return value
    return sympy.sign(value) * sympy.Dummy(positive=True, integer=value.is_integer)
