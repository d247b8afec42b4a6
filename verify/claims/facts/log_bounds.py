"""The fact sheet's three bounds on the logarithm, each with equality at 0."""

import math
from typing import Any

from sympy import Expr, Interval, Symbol, log, oo

from verify.claims.notation import curve, premise
from verify.claims.tools import Context, Evidence, claim, exact, prove
from verify.evidence.deduction import Fact, Statement
from verify.evidence.record import Plot

x = Symbol("x", real=True)


def above_tangent(slope: float = 1) -> Statement:
    return Statement(-log(1 + x), ">=", -exact(slope) * x, {x: Interval.open(-1, oo)})


def tangent_at(ctx: Context, ratio: Expr) -> Fact:
    """−ln(ratio) ≥ 1 − ratio."""
    return premise(ctx, "B.6", above_tangent()).at({x: ratio - 1})


@claim(
    "B.6",
    "The logarithm's tangent",
    r"$-\ln(1 + x) \ge -x$ for $x > -1$.",
    line=1255,
    twin={"slope": 1.001},
)
def tangent(ctx: Context, **changes: Any) -> Evidence:
    return above_tangent(**changes).check()


def below_parabola(low: str = "-2/3") -> Statement:
    return Statement(-log(1 + x), "<=", -x + x**2, {x: (low, oo)})


@claim(
    "B.7",
    "A parabola above the logarithm",
    r"$-\ln(1 + x) \le -x + x^2$ for $x \ge -2/3$.",
    line=1259,
    twin={"low": "-0.6839"},
    note="It holds down to x = −0.6838.",
)
def parabola(ctx: Context, **changes: Any) -> Evidence:
    xs = [i / 50 for i in range(-42, 41)]
    lines = [
        curve("−ln(1 + x)", xs, lambda x: -math.log1p(x)),
        curve("−x + x²", xs, lambda x: -x + x**2, bound=True),
    ]
    found = below_parabola(**changes).check()
    return found.with_plot(Plot("x", "value", lines))


@claim(
    "B.9",
    "A closer parabola for positive x",
    r"$-\ln(1 + x) \le -x + x^2/2$ for $x \ge 0$.",
    line=1267,
    twin={"curvature": 0.499},
)
def half_parabola(ctx: Context, curvature: float = 0.5) -> Evidence:
    return prove(-log(1 + x), "<=", -x + exact(curvature) * x**2, over={x: (0, oo)})
