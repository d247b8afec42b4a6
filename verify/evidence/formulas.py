"""What inequalities are written with, besides SymPy's arithmetic, `exp`, `log` and `sqrt`."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr, Rational, Symbol, log
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from verify.evidence.arithmetic.balls import Unit
from verify.evidence.arithmetic.functions import Phi, log1p_ratio, xlogx
from verify.evidence.arithmetic.intervals import is_enclosed, sign_of
from verify.evidence.arithmetic.unrounded import IN_PLACE_OF, Abs, Max, Min, ceiling, floor, sign

__all__ = [
    "Abs",
    "Max",
    "Min",
    "Phi",
    "Ranges",
    "ceiling",
    "exact",
    "floor",
    "kl",
    "log1p_ratio",
    "ranges",
    "show",
    "sign",
    "xlogx",
]

# Each variable's range: a closed (low, high), or a SymPy Interval, which may be open.
Ranges = Mapping[Symbol, tuple[Any, Any] | sympy.Interval]

_DIGITS = 12
_STEPPED = (sympy.Rel, sympy.frac, sympy.Mod, sympy.Heaviside, sympy.KroneckerDelta)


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
    return substitute(formula, {}) if formula.has(*IN_PLACE_OF) else formula


def substitute(formula: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """The formula with values for some parts. It refuses where SymPy's rounding would change it."""
    if formula in values:
        return values[formula]
    parts = tuple(substitute(part, values) for part in formula.args)
    if not (
        formula.is_Add or formula.is_Mul or hasattr(formula, "original") or is_rational(*parts)
    ):
        if formula.func in IN_PLACE_OF and (parts != formula.args or not _is_foreign(*parts)):
            return IN_PLACE_OF[formula.func](*parts)
        if isinstance(formula, _STEPPED) and parts != formula.args:
            raise ValueError(f"SymPy would decide {formula} by rounding: use Max or floor")
        if not (formula.is_Pow and parts[1].is_Integer):
            for c in filter(_is_misjudged, _constants(*parts)):
                raise ValueError(f"SymPy misjudges the sign of {c}: use a symbol with a range")
    return formula if parts == formula.args else formula.func(*parts)


def is_rational(*formulas: Expr) -> bool:
    """Whether every constant in the formulas is rational, so that SymPy compares them exactly."""
    return next(_constants(*formulas), None) is None


def _is_foreign(*formulas: Expr) -> bool:
    """Whether only SymPy can work with some function in them, such as a sine."""
    functions = (f for formula in formulas for f in formula.atoms(sympy.Function))
    return not all(is_enclosed(f) or isinstance(f, AppliedUndef) for f in functions)


def _constants(*formulas: Expr) -> Iterator[Expr]:
    """The constants that are not plainly rational, with the constant part of each sum."""
    for part in (part for formula in formulas for part in sympy.preorder_traversal(formula)):
        constant = sympy.Add(*(x for x in part.args if x.is_number)) if part.is_Add else part
        if constant.is_number and not constant.is_Number:
            yield constant


@lru_cache(4096)
def _is_misjudged(constant: Expr) -> bool:
    """SymPy takes a sign from two digits, and then may write exp(c) as 1, or sqrt(c²) as -c."""
    if not (side := sign_of(constant)):
        return False
    try:
        digits = constant.evalf(2)
    except ZeroDivisionError:
        return True
    return not digits.has(sympy.Function) and not (digits.is_Float and digits * side > 0)


def check_names(*formulas: sympy.Basic) -> None:
    """Refuses two symbols that print alike. To SymPy they are different variables."""
    seen: dict[str, Symbol] = {}
    for x in (x for formula in formulas for x in formula.atoms(Symbol)):
        if seen.setdefault(str(x), x) != x:
            raise ValueError(
                f"two different symbols are named {x.name}: SymPy tells them apart by what was "
                "declared of them, such as positive=True. Use one symbol, or two names"
            )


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
        if not isinstance(span, sympy.Interval) or _is_reversed(span):
            raise ValueError(f"the range of {x} must have low < high, got {given}")
        low, high = exact(span.start), exact(span.end)
        if (x.is_nonnegative and sign_of(low) == -1) or (x.is_nonpositive and sign_of(high) == 1):
            raise ValueError(f"the range {given} contradicts the sign that {x} was declared with")
        if x.is_nonzero and 0 in (low, high):
            span = sympy.Interval(
                low, high, span.left_open or low == 0, span.right_open or high == 0
            )
        found[x] = span
    return found


def _is_reversed(span: sympy.Interval) -> bool:
    return not span.has(sympy.oo, -sympy.oo) and sign_of(span.end - span.start) in (-1, 0)


def within(value: Expr, span: sympy.Interval) -> bool:
    """Whether the value certainly lies in the interval."""
    if span.free_symbols:
        return span.contains(value) is sympy.true
    return all(passed is True for passed in _ends_passed(value, span))


def outside(value: Expr, span: sympy.Interval) -> bool:
    """Whether the value certainly lies outside. Balls cannot place log(2) + log(3) at log(6)."""
    return False in _ends_passed(value, span)


def _ends_passed(value: Expr, span: sympy.Interval) -> Iterator[bool | None]:
    """Whether the value is on the inner side of each end, or None if balls cannot tell."""
    for gap, is_open in (value - span.start, span.left_open), (span.end - value, span.right_open):
        side = 1 if gap.has(sympy.oo) else sign_of(gap)
        yield None if side is None else side > 0 if is_open else side >= 0


def describe(over: Ranges) -> str:
    """Ranges as text, such as "x in [0, 1), n in [1, ∞)"."""
    parts = []
    for x, span in ranges(over).items():
        left, right = "(" if span.left_open else "[", ")" if span.right_open else "]"
        parts.append(f"{x} in {left}{show(span.start)}, {show(span.end)}{right}")
    return ", ".join(parts)


def show(formula: Expr) -> str:
    """A formula as exact text, each rational in its shortest spelling."""
    return _Printer().doprint(formula).replace("**", "^")


def declared_range(x: Symbol) -> sympy.Interval:
    """The reals, or the half of them that x was declared to lie in."""
    return sympy.Interval(0 if x.is_nonnegative else -sympy.oo, 0 if x.is_nonpositive else sympy.oo)


def admits(x: Symbol, span: sympy.Interval, value: Expr) -> bool:
    """Whether the value certainly lies in the range, and has all that was declared of x."""
    declared = (getattr(value, f"is_{fact}") is held for fact, held in x.assumptions0.items())
    return abs(value) != sympy.oo and within(value, span) and all(declared)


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
