"""Showing with SymPy's algebra that a formula is 0."""

import math
from contextlib import suppress

import sympy
from flint import ctx
from sympy import Expr, Symbol, log

from verify.evidence.arithmetic.intervals import PRECISION, Enclosure, enclose_range
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import Ranges, is_rational, ranges
from verify.evidence.rewriting.expanding import factored, is_high_power, is_zero
from verify.evidence.work import Stuck


def cancels(formula: Expr, over: Ranges) -> bool:
    """True if the formula expands to 0 once its logarithms are split. False means not shown."""
    try:
        return formula == 0 or is_zero(prepared(formula, over))
    except Stuck:
        return False


def prepared(formula: Expr, over: Ranges) -> Expr:
    """In the functions that SymPy knows, and with its logarithms split."""
    return _split_logs(_veiled(formula.rewrite(log).rewrite(sympy.erf), {}), ranges(over))


def _veiled(formula: Expr, veils: dict[Expr, Symbol]) -> Expr:
    """With a new symbol for each power too high to expand."""
    if _binds(formula):
        return formula
    if is_high_power(formula):
        known = {"positive": True} if formula.func is sympy.exp else {}
        return veils.setdefault(formula, sympy.Dummy(**known))
    parts = tuple(_veiled(part, veils) for part in formula.args)
    return formula if parts == formula.args else formula.func(*parts)


def _split_logs(formula: Expr, spans: dict[Symbol, sympy.Interval]) -> Expr:
    if _binds(formula):
        return formula
    parts = tuple(_split_logs(part, spans) for part in formula.args)
    formula = formula if parts == formula.args else formula.func(*parts)
    return _split_log(formula.args[0], spans) if formula.func is log else formula


def _binds(formula: Expr) -> bool:
    """Whether a variable moves inside it, as in a sum, so has neither one value nor its range."""
    return isinstance(formula, sympy.Derivative | sympy.Limit) or hasattr(formula, "bound_symbols")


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
    product = argument if argument.is_Mul else factored(argument)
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
    if (is_rational(formula) and formula.is_nonnegative) or formula.func is sympy.exp:
        return 1
    if formula.is_Pow and _sign(formula.base, spans) == 1:
        return 1
    with suppress(Undefined, ValueError), ctx.workprec(PRECISION):
        for form in (formula, factored(formula)):
            bounds = Enclosure(form, list(spans))(*map(enclose_range, spans.values()))
            if bounds.low >= 0 or bounds.high <= 0:
                return 1 if bounds.low >= 0 else -1
    return 0
