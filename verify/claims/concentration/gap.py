"""Lemmas 6.11 and 6.12, their summary 4.6, and the overview's use of it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from flint import arb
from sympy import Expr, Symbol

from verify.claims.concentration.likelihood_ratio import weighed
from verify.claims.concentration.masses import heavy_mass, light_mass, outside_h
from verify.claims.concentration.separation import apart
from verify.claims.concentration.uniformity import DISTANCE, within_eps
from verify.claims.notation import (
    DELTA,
    EPS_MAX,
    MU_H,
    MU_L,
    N_MIN,
    NO_L,
    PAPER_RANGE,
    YES_H,
    delta,
    e,
    eps,
    last_inside_l,
    premise,
)
from verify.claims.tools import Context, Evidence, claim, for_each, prove
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.arithmetic.tails import binomial_cdf
from verify.evidence.deduction import Fact, Statement, Total, deduce, settled, varying

_SIZES = [{"n": N_MIN}, {"n": 10**30}]


def over_the_signs(goal: Statement, each: Fact) -> Fact:
    """A floor under a chance that holds for every choice of the signs holds for its mean."""
    signs = Symbol("s")
    (prior,), (chance,) = varying("Pr", signs), varying("chance", signs, zero=True)
    terms = each.at({each.statement.left: chance}).times(prior).summed(signs)
    return deduce(
        goal, terms, known={Total(prior, signs): 1, Total(prior * chance, signs): goal.left}
    )


def moved_by(under_uniform: Expr, under_mu: Expr) -> Fact:
    """One event's chances for a uniform x and under μ."""
    apart = Statement(under_uniform, ">=", under_mu - DISTANCE)
    return apart.cited("the variational formula for total variation")


def no_inside_l(n: int) -> arb:
    """The chance that x is in L under D_no, for n > 64."""
    return binomial_cdf(n, (1 - 8 / arb(n).sqrt()) / 2, last_inside_l(n))


def _yes_truth(exponent: float) -> Evidence:
    """A uniform x has the law of k that μ has at ε = 0."""
    return for_each(
        "the chance of missing H under D_yes, enclosed as by Zubkov and Serov",
        lambda n: evaluate(e(exponent)) - outside_h(n, 0),
        _SIZES,
    )


def yes_chance(exponent: float = -7.95) -> Statement:
    return Statement(YES_H, ">=", 1 - e(exponent), PAPER_RANGE)


@claim(
    "6.11",
    "Yes-instances land in H",
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ for $n \ge 4.5 \cdot 10^{16}$ and "
    r"$\varepsilon \le e^{-11}$.",
    uses=["6.5", "6.8"],
    line=892,
    twin={"exponent": -8.24},
)
def yes_in_h(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    goal, uniform = yes_chance(exponent), Symbol("U(H)", real=True)
    each = deduce(
        Statement(uniform, ">=", goal.right, goal.over),
        moved_by(uniform, MU_H),
        premise(ctx, "6.5", within_eps()),
        premise(ctx, "6.8", heavy_mass()).at({delta: DELTA}),
    )
    return settled(over_the_signs(goal, each), _yes_truth(exponent))


@claim(
    "6.11/sum",
    "The tail and the distance from uniform",
    r"$1 - e^{-8} - \varepsilon \ge 1 - e^{-7.95}$ for $\varepsilon \le e^{-11}$.",
    line=896,
    twin={"exponent": -7.952},
)
def yes_sum(ctx: Context, exponent: float = -7.95) -> Evidence:
    return prove(e(-8) + eps, "<=", e(exponent), over={eps: (0, EPS_MAX)})


def no_chance(exponent: float = -7.38) -> Statement:
    return Statement(NO_L, ">=", e(exponent), PAPER_RANGE)


@claim(
    "6.12",
    "No-instances land in L",
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge e^{-7.38}$ for $n \ge 4.5 \cdot 10^{16}$ and "
    r"$\varepsilon \le e^{-11}$.",
    uses=["6.9", "6.10"],
    line=904,
    twin={"exponent": -0.0009},
    note="The true chance is 0.999: see 6.12/extended.",
)
def no_in_l(ctx: Context, **changes: Any) -> Iterator[Evidence]:
    goal, tilted = no_chance(**changes), Symbol("μ′(L)", real=True)
    ratio = weighed(ctx, MU_L, tilted).at({delta: DELTA})
    each = deduce(
        Statement(tilted, ">=", goal.right, goal.over),
        ratio,
        premise(ctx, "6.9", light_mass()).times(ratio.statement.right / MU_L),
    )
    truth = for_each(
        "the chance itself, enclosed as by Zubkov and Serov",
        lambda n: no_inside_l(n) - evaluate(goal.right),
        _SIZES,
    )
    return settled(over_the_signs(goal, each), truth)


@claim(
    "6.12/product",
    "The ratio times the mass",
    r"$e^{7.19} \cdot e^{-14.57} \ge e^{-7.38}$.",
    line=911,
    twin={"exponent": -7.3799},
    note="An equality.",
)
def no_product(ctx: Context, exponent: float = -7.38) -> Evidence:
    what = f"exp(7.19) exp(-14.57) ≥ exp({exponent})"
    return prove(e(7.19) * e(-14.57), ">=", e(exponent), what=what)


@claim(
    "4.6",
    "The concentration gap",
    r"For large $n$ and small $\varepsilon$: $(1 + \varepsilon) p_L < (1 - \varepsilon) p_H$, "
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ and "
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge e^{-7.38}$.",
    uses=["6.4", "6.11", "6.12"],
    line=411,
    twin={"exponent": -8.24},
    note="With p_H and p_L as in Definition 6.3.",
)
def concentration_gap(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    parts = [
        deduce(replace(apart(), over=PAPER_RANGE), premise(ctx, "6.4", apart())),
        deduce(
            Statement(YES_H, ">=", 1 - e(exponent), PAPER_RANGE), premise(ctx, "6.11", yes_chance())
        ),
        deduce(Statement(NO_L, ">=", e(-7.38), PAPER_RANGE), premise(ctx, "6.12", no_chance())),
    ]
    return settled((each for part in parts for each in part.evidence), _yes_truth(exponent))


GAP = e(-7.38) - e(-7.95) - 4 * e(-20)


@claim(
    "4.6/difference",
    "The overview's difference of probabilities",
    r"With $a = \Pr[\mathcal{A}(D_{yes}) \ge (1 - \varepsilon) p_H]$: "
    r"$a - a \ge (e^{-7.38} - e^{-7.95}) - 4e^{-20}$.",
    uses=["4.6"],
    line=430,
    severity="slip",
    erratum="D_yes stands twice, so the difference is 0. The second should be D_no.",
)
def overview_difference(ctx: Context) -> Evidence:
    return prove(0, ">=", GAP)


@claim(
    "4.6/arithmetic",
    "The overview's arithmetic",
    r"$(e^{-7.38} - e^{-7.95}) - 4e^{-20} \ge e^{-8.25}$.",
    line=431,
    twin={"exponent": -8.21},
)
def overview_arithmetic(ctx: Context, exponent: float = -8.25) -> Evidence:
    return prove(GAP, ">=", e(exponent))
