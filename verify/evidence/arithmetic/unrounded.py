"""Max, Min, Abs, sign, floor and ceiling that never round.

SymPy's own decide by a few floating digits as the formula is built, and can pick the wrong branch.
These decide constants in ball arithmetic, and otherwise stay as they are written.

>>> from sympy import exp, log
>>> Max(10**20 * log(1 + exp(-40)), 1)
100000000000000000000*log(exp(-40) + 1)
"""

from contextlib import suppress
from typing import ClassVar

import sympy
from flint import ctx
from sympy import Expr, Function, Integer

from verify.evidence.arithmetic.balls import PRECISIONS
from verify.evidence.arithmetic.intervals import evaluate, sign_of


class _Unrounded(Function):
    original: ClassVar[type]

    def _eval_evalf(self, prec: int) -> None:
        return None


class _Extreme(_Unrounded):
    direction: ClassVar[int]

    @classmethod
    def eval(cls, *options: Expr) -> Expr | None:
        for best in options:
            if all(sign_of(best - other) in (0, cls.direction) for other in options):
                return best
        ordered = tuple(sympy.ordered(set(options)))
        return None if ordered == options else cls(*ordered)


class Max(_Extreme):
    """The largest of its arguments."""

    original, direction = sympy.Max, 1


class Min(_Extreme):
    """The least of its arguments."""

    original, direction = sympy.Min, -1


class Abs(_Unrounded):
    """The absolute value."""

    original = sympy.Abs

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        if (side := sign_of(x)) is not None:
            return side * x
        return cls(-x) if x.could_extract_minus_sign() else None


class sign(_Unrounded):
    """-1, 0 or 1."""

    original = sympy.sign

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return None if (side := sign_of(x)) is None else Integer(side)


class floor(_Unrounded):
    """The largest whole number that is at most x."""

    original, is_integer = sympy.floor, True

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        if x.is_Rational:
            return Integer(x.p // x.q)
        for bits in PRECISIONS if x.is_number else ():
            with suppress(ValueError), ctx.workprec(bits):
                if (whole := evaluate(x).floor().unique_fmpz()) is not None:
                    return Integer(int(whole))
        return None


def ceiling(x: Expr) -> Expr:
    """The least whole number that is at least x."""
    return -floor(-x)


IN_PLACE_OF = {f.original: f for f in (Max, Min, Abs, sign, floor)} | {sympy.ceiling: ceiling}
