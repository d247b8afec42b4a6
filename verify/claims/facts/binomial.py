"""The binomial law as weights of a sum, with its moments."""

from functools import cache
from math import comb

import sympy
from sympy import Expr, symbols
from sympy.functions.combinatorial.numbers import stirling

from verify.evidence.deduction import Known, Total, varying

m, p = symbols("m p", positive=True)
# For t ~ Bin(m, p), an index that runs through the values of t/m, and the chance of each.
share = symbols("share", nonnegative=True)
(CHANCE,) = varying("Bin", share, zero=True)

BINOMIAL_THEOREM = "the binomial theorem"


def mean(term: Expr) -> Expr:
    """The expectation of a function of `share`."""
    return Total(CHANCE * term, share)


@cache
def _raw_moment(order: int) -> Expr:
    """E t^order. By the binomial theorem, E t(t − 1)…(t − j + 1) = m(m − 1)…(m − j + 1) p^j."""
    terms = (stirling(order, j) * sympy.ff(m, j) * p**j for j in range(order + 1))
    return sympy.expand(sympy.Add(*terms))


def central_moment(order: int) -> Expr:
    """E (t − mp)^order."""
    terms = (comb(order, j) * _raw_moment(j) * (-m * p) ** (order - j) for j in range(order + 1))
    return sympy.factor(sympy.expand(sympy.Add(*terms)))


def moments(most: int) -> Known:
    """The means of the first powers of `share`."""
    return {mean(share**k): sympy.expand(_raw_moment(k) / m**k) for k in range(most + 1)}
