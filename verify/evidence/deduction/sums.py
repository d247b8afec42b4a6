"""Sums over a finite set of any size, with the rules that hold whatever the set is.

>>> from sympy import Symbol
>>> x = Symbol("x")
>>> mu, tau = varying("mu tau", x)
>>> linear(Total(3 * mu - tau, x), {Total(mu, x): 1, Total(tau, x): 1})
2
"""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy import Add, Expr, Function, Mul, Symbol, log

from verify.evidence.formulas import exact
from verify.evidence.rewriting.expanding import expanded, factored

Known = Mapping[Expr, Any]


def varying(names: str, *indices: Expr, zero: bool = False) -> list[Expr]:
    """Unknown functions of some indices. They are positive, or may also be `zero`."""
    sign = {"nonnegative" if zero else "positive": True}
    return [Function(name, **sign)(*indices) for name in names.split()]


class Total(Expr):
    """`Total(term, x)` is the sum of the term over the finite set that the index x runs through."""

    is_commutative = True

    def __new__(cls, term: Any, index: Symbol) -> "Total":
        return super().__new__(cls, sympy.sympify(term, strict=True), index)

    @property
    def free_symbols(self) -> set[Symbol]:
        term, index = self.args
        return set(term.free_symbols) - {index}

    def _eval_is_real(self) -> bool:
        return True

    def _eval_is_extended_negative(self) -> bool | None:
        return False if self.args[0].is_nonnegative else None

    def _sympystr(self, printer: Any) -> str:
        term, index = map(printer.doprint, self.args)
        return f"Σ_{index} [{term}]"


def linear(formula: Expr, known: Known | None = None) -> Expr:
    """The formula multiplied out, with each sum split and its constant factors taken outside.

    `known` gives the values of sums of one term, such as the 1 that masses add up to.
    """
    values = {exact(total): exact(value) for total, value in (known or {}).items()}

    def split(term: Expr, index: Symbol) -> Expr:
        parts = []
        for part in Add.make_args(_expanded(term)):
            pulled = Mul.make_args(sympy.factor_terms(part))
            factors = sympy.sift(pulled, lambda factor: index in factor.free_symbols)
            total = Total(_expanded(Mul(*factors[True])), index)
            parts.append(Mul(*factors[False]) * values.get(total, total))
        return Add(*parts)

    return _expanded(formula.replace(Total, split))


def _expanded(formula: Expr) -> Expr:
    """SymPy splits a logarithm only at factors that it knows to be positive."""
    return expanded(formula.replace(log, lambda inside: log(factored(inside))))
