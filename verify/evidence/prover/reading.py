"""From SymPy's formulas to forms."""

from collections.abc import Mapping
from contextlib import suppress

import sympy
from flint import fmpq
from sympy import Expr

from verify.evidence.arithmetic.functions import DEFINITIONS, Phi, U, log1p_ratio, xlogx
from verify.evidence.arithmetic.intervals import kind
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import show
from verify.evidence.prover.algebra import functions
from verify.evidence.prover.algebra.forms import Form, number, product, total, variable
from verify.evidence.prover.algebra.functions import log, power, reciprocal
from verify.evidence.prover.goals import Goal, Unsigned
from verify.evidence.work import Stuck


class Undetermined(Unsigned):
    """`node` is an Abs, Min or Max that takes no one branch throughout. `form` decides which."""

    def __init__(self, form: Form, node: Expr) -> None:
        self.form, self.node = form, node


class FormReader:
    """Reads formulas on a goal's region. A symbol is the variable of its name, unless `known`."""

    def __init__(self, goal: Goal, known: Mapping[Expr, Form] | None = None) -> None:
        self._goal, self._sign, self._known = goal, goal.sign, dict(known or {})

    def __call__(self, node: Expr) -> Form:
        if node not in self._known:
            self._known[node] = self._read(node)
        return self._known[node]

    def _read(self, node: Expr) -> Form:
        if node.is_Symbol:
            return variable(str(node))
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
            return self._power(*parts)
        if kind(node) in (sympy.Abs, sympy.Min, sympy.Max):
            return self._branch(node, [parts[0], -parts[0]] if kind(node) is sympy.Abs else parts)
        if len(parts) == 1:
            return self._function(node, parts[0])
        raise Stuck(f"{show(node)} cannot be read")

    def _power(self, base: Form, exponent: Form) -> Form:
        if base.is_zero and exponent.variables:
            with suppress(Undefined):
                if self._goal.region.hull()(exponent).low > 0:
                    return base
            raise Stuck("a power of 0 jumps to 1 where its exponent reaches 0")
        return power(base, exponent, self._sign)

    def _function(self, node: Expr, u: Form) -> Form:
        if node.func in DEFINITIONS:
            return FormReader(self._goal, {U: u})(DEFINITIONS[node.func])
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
                larger = self._goal.sign(other - best, strict=False) > 0
            except Unsigned:
                raise Undetermined(other - best, node) from None
            best = other if larger != (kind(node) is sympy.Min) else best
        return best
