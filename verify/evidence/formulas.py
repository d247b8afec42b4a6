"""What inequalities are written with, besides SymPy's arithmetic, `exp`, `log` and `sqrt`."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy import Expr, Rational, Symbol, log
from sympy.printing.str import StrPrinter

from verify.evidence.arithmetic.balls import Unit
from verify.evidence.arithmetic.functions import Phi, log1p_ratio, xlogx

__all__ = ["Phi", "Ranges", "exact", "kl", "log1p_ratio", "ranges", "show", "xlogx"]

# Each variable's range: a closed (low, high), or a SymPy Interval, which may be open.
Ranges = Mapping[Symbol, tuple[Any, Any] | sympy.Interval]

_DIGITS = 12


def exact(x: Any) -> Expr:
    """x as a formula. A string, or a float of up to 12 digits, is the decimal it prints as.

    So 0.1 is 1/10. A longer float, such as 2/3 or `math.e`, has been rounded and is refused.
    """
    if is_rounded(x := plain(x)):
        raise ValueError(
            f"{x!r} is a rounded float: give the exact number, such as '2/3' or sympy.E, "
            f"or the string '{x!r}' if that very decimal is meant"
        )
    if isinstance(x, float) and math.isfinite(x) and float(f"{x:.{_DIGITS}g}") != x:
        x = Fraction(x)
    if isinstance(x, str) or (isinstance(x, float) and not math.isinf(x)):
        try:
            x = Fraction(str(x))
        except (ValueError, ZeroDivisionError):
            raise ValueError(f"{x!r} is not a number such as '0.1' or '2/3'") from None
    formula = sympy.sympify(x, strict=True)
    if not isinstance(formula, Expr):
        raise TypeError(f"{x!r} is not a number or a formula")
    if formula.has(sympy.Float):
        raise ValueError(
            f"{formula} holds a rounded float: write an exact number, such as "
            "sympy.Rational('0.1') for 0.1 or sympy.Rational(2, 3) for 2/3"
        )
    return formula


def plain(x: Any) -> Any:
    """A NumPy or JAX scalar as Python's own, and anything else as it is."""
    return x.item() if getattr(x, "shape", None) == () and hasattr(x, "item") else x


def is_rounded(x: Any) -> bool:
    """Whether x is a float that is neither a short decimal nor, like 2.0**-40, short in binary."""
    x = plain(x)
    if not isinstance(x, float) or not math.isfinite(x):
        return False
    return float(f"{x:.{_DIGITS}g}") != x and not (math.frexp(x)[0] * 2**10).is_integer()


def ranges(over: Ranges) -> dict[Symbol, sympy.Interval]:
    """Ranges as intervals, checked against what SymPy assumes of each symbol."""
    found = {}
    for x, given in over.items():
        if not isinstance(x, Symbol):
            raise TypeError(f"ranges are keyed by SymPy symbols, got {x!r}")
        if x.is_real is False:
            raise ValueError(f"{x} was declared not to be real, and a range holds real numbers")
        span = given if isinstance(given, sympy.Set) else sympy.Interval(*map(exact, given))
        if not isinstance(span, sympy.Interval):
            raise ValueError(f"the range of {x} must have low < high, got {given}")
        low, high = exact(span.start), exact(span.end)
        if (x.is_nonnegative and low < 0) or (x.is_nonpositive and high > 0):
            raise ValueError(f"the range {given} contradicts the sign that {x} was declared with")
        if x.is_nonzero and 0 in (low, high):
            span = sympy.Interval(
                low, high, span.left_open or low == 0, span.right_open or high == 0
            )
        found[x] = span
    return found


def show(formula: Expr) -> str:
    """A formula as exact text, each rational in its shortest spelling."""
    return _Printer().doprint(formula).replace("**", "^")


def declared_range(x: Symbol) -> sympy.Interval:
    """The reals, or the half of them that x was declared to lie in."""
    return sympy.Interval(0 if x.is_nonnegative else -sympy.oo, 0 if x.is_nonpositive else sympy.oo)


def allows(x: Symbol, value: Expr) -> bool:
    """Whether the value certainly has all that was declared of x, such as being positive."""
    return all(getattr(value, f"is_{fact}") is held for fact, held in x.assumptions0.items())


class _Printer(StrPrinter):
    def _print_Rational(self, x: Rational) -> str:
        if max(abs(x.p), x.q).bit_length() > 10_000:  # Python refuses to print such integers.
            return f"≈{x.evalf(15)}"
        ratio = str(x.p) if x.q == 1 else f"{x.p}/{x.q}"
        decimals = [f"{float(x):.{digits}g}" for digits in (6, 15)]
        return min([d for d in decimals if "inf" not in d and exact(d) == x] + [ratio], key=len)

    _print_Integer = _print_Rational

    def _print_Infinity(self, x: Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, x: Expr) -> str:
        return "-∞"


def kl(p: Any, q: Any, unit: Unit = "bits") -> Expr:
    """KL(Ber(p) ‖ Ber(q)) as a formula, for p in [0, 1] and q in (0, 1)."""
    if unit not in ("bits", "nats"):
        raise ValueError(f"unit must be 'bits' or 'nats', got {unit!r}")
    p, q = exact(p), exact(q)
    nats = xlogx(p) + xlogx(1 - p) - p * log(q) - (1 - p) * log(1 - q)
    return nats / log(2) if unit == "bits" else nats
