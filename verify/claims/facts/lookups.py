"""Appendix C: the three calculations that the paper leaves to WolframAlpha."""

from collections.abc import Iterator
from typing import Any

from sympy import exp, log, oo, sqrt

from verify.claims.notation import e, n
from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.deduction import Statement
from verify.evidence.formulas import Phi, log1p_ratio

GAIN = 16 * sqrt(6) / (1 + 8 / sqrt(n))


@claim(
    "C.1",
    "The normal tail at 2√3",
    r"$\Phi(-2\sqrt{3}) \le e^{-8.23}$.",
    line=1291,
    defines=["B.3", "B.4"],
    twin={"exponent": -8.2321},
)
def upper_lookup(ctx: Context, exponent: float = -8.23) -> Evidence:
    return prove(Phi(-2 * sqrt(3)), "<=", e(exponent))


@claim(
    "C.2",
    "The normal tail at 4.9",
    r"$\Phi(-4.9) \ge e^{-14.56}$.",
    line=1300,
    twin={"exponent": -14.5511},
)
def lower_lookup(ctx: Context, exponent: float = -14.56) -> Evidence:
    return prove(Phi(exact(-4.9)), ">=", e(exponent))


def ratio_constant(n_min: float = 3e10) -> Statement:
    return Statement(n / 2 * log(1 - 64 / n) + GAIN, ">", 7.19, {n: (n_min, oo)})


@claim(
    "C.3",
    "The likelihood ratio's constant",
    r"$(1 - 64/n)^{n/2} \, e^{16\sqrt{6}/(1 + 8/\sqrt{n})} > e^{7.19}$ "
    r"for $n \ge 3 \cdot 10^{10}$.",
    line=1309,
    twin={"n_min": 2.9164e10},
)
def ratio_lookup(ctx: Context, **changes: Any) -> Iterator[Evidence]:
    goal = ratio_constant(**changes)
    bounded = GAIN - 32 * log1p_ratio(-64 / n)
    what = "the left side's logarithm exceeds 7.19"
    yield identity(log((1 - 64 / n) ** (n / 2) * exp(GAIN)), goal.left, over=goal.over)
    yield identity(goal.left, bounded, over=goal.over)
    yield prove(bounded, ">", goal.right, over=goal.over, what=what)
