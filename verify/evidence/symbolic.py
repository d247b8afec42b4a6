"""Identities between formulas: proved by algebra, refuted at a point in ball arithmetic."""

import math
from contextlib import suppress
from typing import Any

import sympy
from flint import ctx
from sympy import Expr, Symbol, log

from verify.evidence.domain import NOWHERE, Domain
from verify.evidence.formulas import Ranges, exact, ranges, show
from verify.evidence.intervals import PRECISION, Enclosure, Interval, Undefined, enclose
from verify.evidence.record import Evidence, Verdict
from verify.evidence.subdivision import describe

METHOD = "symbolic algebra"
_MAX_DEGREE = 200
_MAX_TERMS = 20_000


def identity(left: Any, right: Any, *, over: Ranges | None = None, what: str = "") -> Evidence:
    """Whether two formulas of real variables are equal wherever both are defined.

    They must both be defined somewhere: an identity that holds vacuously is undecided.

    `over` says which factors are positive, so that logarithms of products can be split. For
    powers with symbolic exponents, compare the logarithms of the two sides.
    """
    left, right, spans = exact(left), exact(right), ranges(over or {})
    what = what or f"{show(left)} = {show(right)}"
    what += f" for {describe(spans)}" if spans else ""
    if branch := _complex_branch(left) or _complex_branch(right):
        cause = f"{show(branch)} depends on a complex branch; write it with real functions"
        return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {cause}")
    domain = Domain(left, right, spans=spans)
    if not (points := list(domain.samples())):
        return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: {NOWHERE}")
    with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
        difference = Enclosure(left - right, domain.variables)
        for point in points:
            gap = difference(*map(enclose, point.values()))
            if gap.low > 0 or gap.high < 0:
                found = {str(x): str(value) for x, value in point.items()}
                found["left − right"] = f"{float(gap.low):.8g}"
                return Evidence(Verdict.REFUTED, METHOD, f"{what}: fails", counterexample=found)
    if vanishes(left - right, spans):
        return Evidence(Verdict.PROVED, METHOD, what)
    return Evidence(Verdict.UNDECIDED, METHOD, f"{what}: the difference does not simplify to 0")


def vanishes(formula: Expr, over: Ranges) -> bool:
    """True if algebra shows that the formula is 0 throughout. False means not shown."""
    if formula == 0:
        return True
    spans = ranges(over)
    formula = _veiled(formula.rewrite(log).rewrite(sympy.erf), {})
    formula = formula.replace(log, lambda argument: _split_log(argument, spans))
    if _terms(formula) > _MAX_TERMS:
        return False
    return sympy.expand(sympy.numer(sympy.together(formula))) == 0 or sympy.simplify(formula) == 0


def _complex_branch(formula: Expr) -> Expr | None:
    """A part that takes a logarithm, a root or the like of a number that is not real."""
    single_valued = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
    for part in sympy.preorder_traversal(formula):
        branches = not part.exp.is_Integer if part.is_Pow else part.is_Function
        if branches and part.func not in single_valued and part.has(sympy.I):
            return part
    return None


def _veiled(formula: Expr, veils: dict[Expr, Symbol]) -> Expr:
    """With a new symbol for each power too high to expand. SymPy takes exp(10000) for one."""
    if formula.is_Pow or formula.func is sympy.exp:
        degrees = (term.as_coeff_Mul()[0] for term in sympy.Add.make_args(formula.exp))
        if any(d.is_Rational and abs(d.p) > _MAX_DEGREE for d in degrees):
            known = {"positive": True} if formula.func is sympy.exp else {}
            return veils.setdefault(formula, sympy.Dummy(**known))
    parts = tuple(_veiled(part, veils) for part in formula.args)
    return formula if parts == formula.args else formula.func(*parts)


def _terms(formula: Expr) -> int:
    """About how many terms the formula expands to."""
    sizes = [_terms(part) for part in formula.args]
    if formula.is_Pow and formula.exp.is_Rational:
        degree = max(1, abs(int(formula.exp)))
        return math.comb(min(sizes[0], _MAX_TERMS) + degree - 1, degree)
    return sum(sizes) if formula.is_Add else math.prod(sizes)


def _split_log(argument: Expr, spans: dict[Symbol, sympy.Interval]) -> Expr:
    """The logarithm as a sum over irreducible factors, if the sign of each is known."""
    if argument.is_Rational and argument > 0:
        factors = sympy.factorrat(argument, limit=2**15)
        return sympy.Add(*(k * log(factor) for factor, k in factors.items()))
    if argument.has(sympy.I):
        return log(argument)
    if argument.func is sympy.exp:
        return argument.exp
    if argument.is_Pow and _sign(argument.base, spans) == 1:
        return argument.exp * _split_log(argument.base, spans)
    if argument.is_Pow and argument.exp.is_even and _sign(argument.base, spans) == -1:
        return argument.exp * _split_log(-argument.base, spans)
    if _terms(argument) > _MAX_TERMS:
        return log(argument)
    product = argument if argument.is_Mul else sympy.factor(argument)
    if product.is_Pow and product != argument:
        return _split_log(product, spans)
    if product.is_Mul:
        signs = [_sign(factor, spans) for factor in product.args]
        if math.prod(signs) == 1:
            parts = [sign * factor for sign, factor in zip(signs, product.args, strict=True)]
            if argument not in parts:
                return sympy.Add(*(_split_log(part, spans) for part in parts))
    return log(argument)


def _sign(formula: Expr, spans: dict[Symbol, sympy.Interval]) -> int:
    """1 if the formula is never negative, -1 if it is never positive, 0 if that is not known."""
    if formula.is_nonnegative or formula.func is sympy.exp:
        return 1
    if formula.is_Pow and _sign(formula.base, spans) == 1:
        return 1
    with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
        box = [Interval(enclose(s.start).low, enclose(s.end).high) for s in spans.values()]
        for form in (formula, sympy.factor(formula)):
            bounds = Enclosure(form, list(spans))(*box)
            if bounds.low >= 0 or bounds.high <= 0:
                return 1 if bounds.low >= 0 else -1
    return 0
