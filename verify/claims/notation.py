"""The notation of Definitions 6.1 and 6.3, and the true values of what section 6 bounds.

k(x) counts the marginals (1 + δ)/2 along x. It is Bin(n, (1 + δ)/2) under μ, Bin(n, 1/2) in
D_yes, and Bin(n, (1 − r)/2) in D_no.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import isqrt
from typing import SupportsFloat

from flint import arb, ctx
from sympy import Expr, Interval, Symbol, exp, log, oo, sqrt, symbols

from verify.checking.runner import Context
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.deduction import Fact, Statement
from verify.evidence.formulas import exact
from verify.evidence.record import Curve, Evidence, Margin

n, eps, delta, r = symbols("n eps delta r", positive=True)
k = symbols("k", real=True)

DELTA = sqrt(2) * eps / sqrt(n)
R = 8 / sqrt(n)
K_H = n / 2 - sqrt(3) * sqrt(n)
K_L = n / 2 - sqrt(6) * sqrt(n)

N_MIN = 45 * 10**15
EPS_MAX = exp(-11)
PAPER_RANGE = {n: (N_MIN, oo), eps: Interval.Lopen(0, EPS_MAX)}
BIASES = {delta: Interval.open(0, 1)}

# The masses of H and L under μ, and their chances under D_yes and D_no.
MU_H, MU_L, YES_H, NO_L = (Symbol(name, real=True) for name in ("μ(H)", "μ(L)", "yes(H)", "no(L)"))


def e(exponent: float) -> Expr:
    """e to a decimal power, exactly."""
    return exp(exact(exponent))


def mass(k: Expr, bias: Expr) -> Expr:
    """The mass of a string with k marginals (1 + bias)/2 and n − k marginals (1 − bias)/2."""
    return 2**-n * (1 + bias) ** k * (1 - bias) ** (n - k)


def log_mass(k: Expr, bias: Expr) -> Expr:
    """ln(2^n mass)."""
    return k * log(1 + bias) + (n - k) * log(1 - bias)


def last_outside_h(n: int) -> int:
    """The largest whole k < k_H."""
    return (n - isqrt(12 * n) - 1) // 2


def last_inside_l(n: int) -> int:
    """The largest whole k ≤ k_L."""
    return (n - isqrt(24 * n - 1) - 1) // 2


def heads(n: int, eps: Expr | int) -> arb:
    """(1 + δ)/2."""
    return (1 + arb(2).sqrt() * evaluate(exact(eps)) / arb(n).sqrt()) / 2


def attained(evidence: Evidence, at: str) -> Evidence:
    """Evidence on a constant, told where in the claim's range that constant is reached."""
    return replace(evidence, margin=evidence.margin and Margin(evidence.margin.value, at))


def premise(ctx: Context, id: str, statement: Statement) -> Fact:
    """Another claim as a fact. Pass the very statement that its check concludes."""
    return statement.by(id, ctx.rests_on(id))


def curve(
    label: str, xs: Iterable[SupportsFloat], y: Callable[..., SupportsFloat], *, bound: bool = False
) -> Curve:
    """A line of a plot, computed with enough precision for n near 1e20."""
    points = list(xs)
    with ctx.workprec(128):
        return Curve(label, [float(x) for x in points], [float(y(x)) for x in points], bound)
