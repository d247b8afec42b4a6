"""SymPy's expansion, factoring and derivatives, charged in advance for the work they should take.

SymPy cannot be stopped part of the way, so what looks too large is not begun.
"""

import math
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from verify.evidence.work import Stuck, remaining, spend

MAX_DEGREE = 200
_WORK_PER_TERM = 60
_HUGE = 10**9


class _Size(NamedTuple):
    """Bounds on a formula as a polynomial in `atoms`, and the terms formed in multiplying out."""

    terms: int
    degree: int
    atoms: frozenset[Expr]
    effort: int


def expanded(formula: Expr) -> Expr:
    """Multiplied out. It raises `Stuck` if that would take most of the work that is left."""
    _charge(_size(formula).effort)
    return sympy.expand(formula)


def factored(formula: Expr) -> Expr:
    """As a product. A large formula only has its common factors taken out."""
    sizes = [_size(part) for part in sympy.fraction(sympy.together(formula))]
    effort = sum(size.effort + size.terms * size.degree * len(size.atoms) for size in sizes)
    if any(map(is_high_power, sympy.preorder_traversal(formula))) or not _is_affordable(effort):
        return sympy.factor_terms(formula)
    _charge(effort)
    return sympy.factor(formula)


def differentiated(formula: Expr, x: Symbol) -> Expr:
    _charge(sum(1 for _ in sympy.preorder_traversal(formula)))
    return formula.diff(x)


def is_zero(formula: Expr) -> bool:
    """True if the formula multiplies out to 0 over a common denominator."""
    return bool(formula == 0 or expanded(sympy.numer(sympy.together(formula))) == 0)


def is_high_power(node: Expr) -> bool:
    """SymPy takes exp(7.19) for a polynomial of degree 719 in exp(0.01)."""
    if not (node.is_Pow or node.func is sympy.exp):
        return False
    degrees = (term.as_coeff_Mul()[0] for term in sympy.Add.make_args(node.exp))
    return any(d.is_Rational and abs(d.p) > MAX_DEGREE for d in degrees)


def _is_affordable(terms: int) -> bool:
    return _WORK_PER_TERM * terms <= remaining() / 2


def _charge(terms: int) -> None:
    if not _is_affordable(terms):
        raise Stuck("a formula is too large for the work that is left")
    spend(_WORK_PER_TERM * terms)


def _size(node: Expr) -> _Size:
    parts = [_size(part) for part in node.args]
    inner = sum(part.effort for part in parts)
    atoms = frozenset().union(*(part.atoms for part in parts))
    if node.is_Add:
        terms, degree = sum(part.terms for part in parts), max(part.degree for part in parts)
    elif node.is_Mul:
        terms, degree = math.prod(part.terms for part in parts), sum(part.degree for part in parts)
    elif node.is_Pow and (k := node.exp.as_coeff_Add()[0]).is_Rational and abs(k) >= 1:
        terms, degree = _choices(parts[0].terms - 1, abs(int(k))), parts[0].degree * abs(int(k))
        if k < 0:  # A denominator is multiplied out on its own.
            return _Size(1, 1, frozenset([node]), inner + terms)
    else:
        return _Size(
            1, int(not node.is_Rational), frozenset([node] * (not node.is_Rational)), inner
        )
    distinct = min(terms, _choices(len(atoms), degree))
    return _Size(
        distinct, degree, atoms, inner + (terms if node.is_Pow else min(terms, distinct**2))
    )


def _choices(a: int, b: int) -> int:
    """a + b choose a, or a number that is too large to afford."""
    return _HUGE if min(a, b) > 40 else min(math.comb(a + b, min(a, b)), _HUGE)
