"""From SymPy's formulas to forms."""

from collections.abc import Mapping

import sympy
from flint import fmpq
from sympy import Expr

from verify.evidence.arithmetic.functions import DEFINITIONS, Phi, U, log1p_ratio, xlogx
from verify.evidence.arithmetic.intervals import kind
from verify.evidence.formulas import show
from verify.evidence.prover.algebra import functions
from verify.evidence.prover.algebra.forms import Form, number, product, total
from verify.evidence.prover.algebra.functions import Sign, log, power, reciprocal
from verify.evidence.prover.goals import Unsigned
from verify.evidence.work import Stuck


class Undetermined(Unsigned):
    """`node` is an Abs, Min or Max that takes no one branch throughout. `form` decides which."""

    def __init__(self, form: Form, node: Expr) -> None:
        self.form, self.node = form, node


class Reader:
    """Reads formulas on one region.

    Args:
        known: the form of each symbol.
        sign: proves the sign of a form that has no zero.
        weak_sign: the same for a form that may touch 0.
    """

    def __init__(self, known: Mapping[Expr, Form], sign: Sign, weak_sign: Sign) -> None:
        self._known, self._sign, self._weak_sign = dict(known), sign, weak_sign

    def __call__(self, node: Expr) -> Form:
        if node not in self._known:
            self._known[node] = self._read(node)
        return self._known[node]

    def _read(self, node: Expr) -> Form:
        if node.is_Rational:
            return number(fmpq(node.p, node.q))
        if node in (sympy.pi, sympy.E):
            return functions.PI if node is sympy.pi else functions.exp(number(1))
        if node is sympy.GoldenRatio:
            return self((1 + sympy.sqrt(5)) / 2)
        parts = [self(part) for part in node.args]
        if node.is_Add or node.is_Mul:
            return total(parts) if node.is_Add else product(parts)
        if node.is_Pow:
            return power(parts[0], parts[1], self._sign)
        if kind(node) in (sympy.Abs, sympy.Min, sympy.Max):
            return self._branch(node, [parts[0], -parts[0]] if kind(node) is sympy.Abs else parts)
        if len(parts) == 1:
            return self._function(node, parts[0])
        raise Stuck(f"{show(node)} cannot be read")

    def _function(self, node: Expr, u: Form) -> Form:
        if node.func in DEFINITIONS:
            return Reader({U: u}, self._sign, self._weak_sign)(DEFINITIONS[node.func])
        if node.func is sympy.log:
            return log(u, self._sign)
        if node.func is xlogx:
            return u if u.is_zero else u * log(u, self._sign)
        if node.func is log1p_ratio:
            return u + 1 if u.is_zero else log(u + 1, self._sign) * reciprocal(u, self._sign)
        if node.func is Phi:
            return functions.erfc(-u * self(sympy.sqrt(2)) / 2) / 2
        if node.func in (sympy.exp, sympy.atan):
            return functions.exp(u) if node.func is sympy.exp else functions.atan(u)
        raise Stuck(f"{show(node)} cannot be read")

    def _branch(self, node: Expr, options: list[Form]) -> Form:
        best, *others = options
        for other in others:
            try:
                larger = self._weak_sign(other - best) > 0
            except Unsigned:
                raise Undetermined(other - best, node) from None
            best = other if larger != (kind(node) is sympy.Min) else best
        return best
