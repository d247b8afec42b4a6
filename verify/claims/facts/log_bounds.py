"""The fact sheet's three bounds on the logarithm, each with equality at 0."""

import math

from sympy import Interval, Symbol, log, oo

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.notation import curve
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove
from verify.evidence.record import Evidence, Plot

x = Symbol("x", real=True)


@claim(
    "B.6",
    "The logarithm's tangent",
    r"$-\ln(1 + x) \ge -x$ for $x > -1$.",
    line=1255,
    twin={"slope": 1.001},
)
def tangent(ctx: Context, slope: float = 1) -> Evidence:
    above = {x: Interval.open(-1, oo)}
    return prove(-log(1 + x), ">=", -exact(slope) * x, over=above, tight={x: 0})


@claim(
    "B.7",
    "A parabola above the logarithm",
    r"$-\ln(1 + x) \le -x + x^2$ for $x \ge -2/3$.",
    line=1259,
    twin={"low": "-0.6839"},
    note="It holds down to x = −0.6838.",
)
def parabola(ctx: Context, low: str = "-2/3") -> Evidence:
    xs = [i / 50 for i in range(-42, 41)]
    lines = [
        curve("−ln(1 + x)", xs, lambda x: -math.log1p(x)),
        curve("−x + x²", xs, lambda x: -x + x**2, bound=True),
    ]
    found = prove(-log(1 + x), "<=", -x + x**2, over={x: (low, oo)}, tight={x: 0})
    return found.with_plot(Plot("x", "value", lines))


@claim(
    "B.9",
    "A closer parabola for positive x",
    r"$-\ln(1 + x) \le -x + x^2/2$ for $x \ge 0$.",
    line=1267,
    twin={"curvature": 0.499},
)
def half_parabola(ctx: Context, curvature: float = 0.5) -> Evidence:
    return prove(-log(1 + x), "<=", -x + exact(curvature) * x**2, over={x: (0, oo)}, tight={x: 0})
