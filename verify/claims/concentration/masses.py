"""Lemmas 6.8 and 6.9: how much mass μ gives to H and to L."""

from collections.abc import Iterator
from typing import Any

from flint import arb
from sympy import Expr, Interval, Rational, oo, sqrt

from verify.claims.concentration.berry_esseen import near_normal, normal_tail
from verify.claims.concentration.counting import (
    AT_MOST,
    HALF,
    UNDER,
    chance_of_h,
    chance_of_l,
    fairer,
)
from verify.claims.notation import (
    BIASES,
    DELTA,
    EPS_MAX,
    K_H,
    K_L,
    MU_H,
    MU_L,
    N_MIN,
    curve,
    delta,
    e,
    eps,
    heads,
    last_inside_l,
    last_outside_h,
    n,
    premise,
)
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.arithmetic.tails import binomial_cdf
from verify.evidence.deduction import Statement, deduce, settled
from verify.evidence.formulas import show
from verify.evidence.record import Plot

HEAVY = (
    r"Each bit of $x \sim \mu$ has chance $(1 \pm \delta)/2$ given those before it, where "
    r"$\delta = \varepsilon \sqrt{2/n}$, and $k$ counts the bits that have the larger one."
)
TINY_EPS = Interval.open(0, Rational(1, 2000))


def outside_h(n: int, eps: Expr | int) -> arb:
    """1 − μ(H)."""
    return binomial_cdf(n, heads(n, eps), last_outside_h(n))


def inside_l(n: int, eps: Expr | int) -> arb:
    """μ(L)."""
    return binomial_cdf(n, heads(n, eps), last_inside_l(n))


def _sizes(low: int, high: int) -> list[int]:
    return [round(10 ** (i / 4)) for i in range(4 * low, 4 * high + 1)]


def heavy_mass(exponent: float = -8) -> Statement:
    return Statement(MU_H, ">=", 1 - e(exponent), {n: (2.2e8, oo), **BIASES})


@claim(
    "6.8",
    "μ is concentrated on H",
    r"$\mu(H_\mu) \ge 1 - e^{-8}$ for $n \ge 2.2 \cdot 10^8$.",
    uses=["6.7", "C.1"],
    line=822,
    twin={"exponent": -8.24},
    note=rf"{HEAVY} $H_\mu$ holds the heavy strings, those with "
    r"$k \ge k_H = n/2 - \sqrt{3n}$. Proved for every δ < 1, by comparison with a fair "
    "coin: see 6.8/range.",
)
def mass_of_h(ctx: Context, **changes: Any) -> Iterator[Evidence]:
    goal, normal = heavy_mass(**changes), normal_tail(HALF, K_H)
    fair, bound = normal + 1 / sqrt(n), 1 - goal.right
    proof = deduce(
        goal,
        chance_of_h(ctx, MU_H, (1 + delta) / 2),
        fairer(UNDER, K_H, HALF, (1 + delta) / 2),
        premise(ctx, "6.7", near_normal(UNDER(HALF, K_H) - normal, HALF)),
        Statement(fair, "<=", bound, {n: goal.over[n]}).checked(),
    )
    sizes = _sizes(2, 11)
    lines = [
        curve("1 − μ(H), ε = e^-11", sizes, lambda n: outside_h(n, EPS_MAX)),
        curve("Berry-Esseen bound", sizes, lambda size: evaluate(fair.subs(n, size)), bound=True),
        curve("the lemma", sizes, lambda n: evaluate(bound), bound=True),
    ]
    truth = for_each(
        "the tail itself, enclosed as by Zubkov and Serov",
        lambda n, eps: evaluate(bound) - outside_h(n, eps),
        every(n=(220_000_000, N_MIN, 10**30), eps=(EPS_MAX, 1)),
    )
    return settled(proof, truth.with_plot(Plot("n", "mass", lines, logx=True, logy=True)))


def light_mass(exponent: float = -14.57) -> Statement:
    return Statement(MU_L, ">", e(exponent), {n: (N_MIN, oo), eps: TINY_EPS})


@claim(
    "6.9",
    "μ gives L some mass",
    r"$\mu(L_\mu) > e^{-14.57}$ for $n \ge 4.5 \cdot 10^{16}$ and $0 < \varepsilon < 1/2000$.",
    uses=["6.7", "C.2"],
    line=841,
    twin={"exponent": -14.549},
    note=rf"{HEAVY} $L_\mu$ holds the light strings, those with "
    r"$k \le k_L = n/2 - \sqrt{6n}$.",
)
def mass_of_l(ctx: Context, **changes: Any) -> Iterator[Evidence]:
    goal, heavy = light_mass(**changes), (1 + DELTA) / 2
    normal = normal_tail(heavy, K_L)
    floor = Statement(normal - 1 / sqrt(n), ">", goal.right, goal.over)
    proof = deduce(
        goal,
        chance_of_l(ctx, MU_L, (1 + delta) / 2).at({delta: DELTA}),
        premise(ctx, "6.7", near_normal(normal - AT_MOST(heavy, K_L), heavy)),
        floor.checked(what=f"Φ(α/σ) − 1/√n > {show(goal.right)}"),
    )
    sizes, worst = _sizes(4, 18), exact("0.000499")
    bound = floor.left.subs(eps, worst)
    lines = [
        curve("μ(L), ε = 0.000499", sizes, lambda n: inside_l(n, worst)),
        curve("Berry-Esseen bound", sizes[-20:], lambda x: evaluate(bound.subs(n, x)), bound=True),
        curve("the lemma", sizes, lambda n: evaluate(goal.right), bound=True),
    ]
    truth = for_each(
        "μ(L) itself, enclosed as by Zubkov and Serov, exceeds the bound",
        lambda n, eps: inside_l(n, eps) - evaluate(goal.right),
        every(n=(N_MIN, 10**30), eps=(EPS_MAX, worst)),
        strict=True,
    )
    return settled(proof, truth.with_plot(Plot("n", "mass", lines, logx=True)))
