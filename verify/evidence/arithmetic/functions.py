"""Functions that SymPy lacks, and those of its own that are read through their definitions."""

from typing import Any

import sympy
from sympy import Expr, Function, S, Symbol, exp, log, pi, sqrt


class Phi(Function):
    """The standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return exp(-(self.args[0] ** 2) / 2) / sqrt(2 * pi)

    def _eval_rewrite_as_erf(self, x: Expr, **hints: Any) -> Expr:
        return (1 + sympy.erf(x / sqrt(2))) / 2


class xlogx(Function):
    """x ln x, which is 0 at 0."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return S.Zero if x in (0, 1) else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return log(self.args[0]) + 1

    def _eval_rewrite_as_log(self, x: Expr, **hints: Any) -> Expr:
        return x * log(x)


class log1p_ratio(Function):
    """ln(1 + x)/x, which is 1 at 0. It keeps n ln(1 + c/n) bounded as n grows without end."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return S.One if x == 0 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        x = self.args[0]
        return (1 / (1 + x) - self) / x

    def _eval_rewrite_as_log(self, x: Expr, **hints: Any) -> Expr:
        return log(1 + x) / x


U = Symbol("u")

# Functions that are read through their definitions, in terms of U.
DEFINITIONS: dict[type, Expr] = {
    sympy.cosh: (exp(U) + exp(-U)) / 2,
    sympy.sinh: (exp(U) - exp(-U)) / 2,
    sympy.tanh: 1 - 2 / (exp(2 * U) + 1),
    sympy.coth: 1 + 2 / (exp(2 * U) - 1),
    sympy.sech: 2 / (exp(U) + exp(-U)),
    sympy.csch: 2 / (exp(U) - exp(-U)),
    sympy.atanh: (log(1 + U) - log(1 - U)) / 2,
    sympy.asinh: log(U + sqrt(U**2 + 1)),
    sympy.acosh: log(U + sqrt(U**2 - 1)),
    sympy.erf: 2 * Phi(sqrt(2) * U) - 1,
    sympy.erfc: 2 * Phi(-sqrt(2) * U),
    sympy.re: U,  # SymPy writes Abs(exp(x)) as exp(re(x)).
    sympy.im: S.Zero,
}
