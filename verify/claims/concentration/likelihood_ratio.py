"""Lemma 6.10: on L, μ′ is far larger than μ."""

from collections.abc import Iterator
from typing import Any

from flint import arb
from sympy import Expr, Interval, Symbol, exp, log, oo, sqrt

from verify.claims.concentration.counting import fewer, lighter
from verify.claims.facts.log_bounds import tangent_at
from verify.claims.facts.lookups import ratio_constant
from verify.claims.notation import (
    BIASES,
    K_L,
    N_MIN,
    R,
    delta,
    heads,
    k,
    last_inside_l,
    log_mass,
    n,
    premise,
    r,
)
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, identity
from verify.evidence.arithmetic.balls import ball
from verify.evidence.deduction import Fact, Statement, Total, deduce, settled, varying

SPREAD = sqrt(6) * sqrt(n)
# An index that runs through L, and the two masses there.
LIGHT = Symbol("x")
MU, MU_PRIME = varying("μ μ′", LIGHT)


def least_log_ratio(n: int, eps: Expr | int) -> arb:
    """The least of ln(μ′(x)/μ(x)) over L, which is at the largest k there."""
    k, p, q = last_inside_l(n), heads(n, eps), (1 - 8 / arb(n).sqrt()) / 2
    return k * (q / p).log() + (n - k) * ((1 - q) / (1 - p)).log()


def outweighs(exponent: str = "7.19", n_min: float = 3e10) -> Statement:
    return Statement(log(MU_PRIME / MU), ">=", exponent, {n: (n_min, oo), **BIASES})


def ratio_from_threshold(ctx: Context, goal: Statement, *floor: Fact, top: Expr = K_L) -> Fact:
    """A bound on ln(μ′/μ) throughout L, from facts that put ln(2^n μ′) above it at k = `top`.

    `top` is k_L, or k_L less its fractional part.
    """
    there = log_mass(top - fewer, -R) - log_mass(top - fewer, delta)
    monotone = premise(ctx, "6.8/monotone", lighter())
    return deduce(
        goal,
        Statement(goal.left, "=", there).given("Definition 6.1, at an x in L"),
        monotone.at({k: n - top + fewer, delta: R}),
        monotone.at({k: top}),
        monotone.at({k: K_L, fewer: K_L - top}),
        premise(ctx, "6.10/denominator", denominator()),
        *floor,
    )


def weighed(ctx: Context, under_mu: Expr, under_mu_prime: Expr) -> Fact:
    """Lemma 6.10 summed over a part of L, whose two masses are given."""
    lemma = premise(ctx, "6.10", outweighs())
    masses = "the definition of a set's mass"
    return deduce(
        Statement(under_mu_prime, ">=", exp(outweighs().right) * under_mu, outweighs().over),
        lemma.through(exp).times(MU).summed(LIGHT),
        Statement(Total(MU, LIGHT), "=", under_mu).given(masses).times(exp(outweighs().right)),
        Statement(under_mu_prime, "=", Total(MU_PRIME, LIGHT)).given(masses),
    )


@claim(
    "6.10",
    "μ′ outweighs μ on L",
    r"$\mu'(x) \ge e^{7.19} \mu(x)$ for $x \in L_\mu$, $n \ge 3 \cdot 10^{10}$ and "
    r"$\varepsilon > 0$.",
    uses=["C.3"],
    line=864,
    twin={"exponent": "7.1925"},
    note="For every ε at which μ exists with full support, that is, δ < 1.",
)
def ratio_on_l(ctx: Context, exponent: str = "7.19") -> Iterator[Evidence]:
    truth = for_each(
        "the least log-ratio itself",
        lambda n, eps: least_log_ratio(n, eps) - ball(exponent),
        every(n=(3 * 10**10, N_MIN), eps=(exact(1e-9), 1, 1000)),
    )
    at_threshold = (
        premise(ctx, "6.10/numerator", numerator()),
        premise(ctx, "C.3", ratio_constant()),
    )
    return settled(ratio_from_threshold(ctx, outweighs(exponent), *at_threshold), truth)


def numerator(gain: int = 16) -> Statement:
    floor = n / 2 * log(1 - 64 / n) + gain * sqrt(6) / (1 + 8 / sqrt(n))
    return Statement(log_mass(K_L, -R), ">=", floor, {n: (65, oo)})


@claim(
    "6.10/numerator",
    "μ′ at the threshold",
    r"At $k = k_L$, $2^n \mu'(x) = (1 - r^2)^{n/2} \left(1 - \frac{2r}{1 + r}\right)^{-\sqrt{6n}} "
    r"\ge (1 - 64/n)^{n/2} \, e^{16\sqrt{6}/(1 + 8/\sqrt{n})}$.",
    uses=["B.6"],
    line=872,
    twin={"gain": 17},
)
def numerator_step(ctx: Context, **changes: Any) -> Iterator[Evidence]:
    goal, loss, biases = numerator(**changes), 2 * r / (1 + r), {r: Interval.open(0, 1)}
    regrouped = (1 - r**2) ** (n / 2) * (1 - loss) ** -SPREAD
    yield identity(log_mass(K_L, -r), log(regrouped), over=biases, what="regrouping")
    floor = Statement(log_mass(K_L, -r), ">=", log(1 - r**2) * n / 2 + loss * SPREAD, biases)
    parts = Statement(
        log_mass(K_L, -r), "=", log(1 - r**2) * n / 2 - log(1 - loss) * SPREAD, biases
    )
    in_r = deduce(floor, parts.checked(), tangent_at(ctx, 1 - loss).times(SPREAD))
    substituted = Statement(floor.right.subs(r, R), "=", goal.right, goal.over)
    same = substituted.checked(what="substituting r", decisive=True)
    yield from deduce(goal, in_r.at({r: R}), same).evidence


def denominator() -> Statement:
    return Statement(log_mass(K_L, delta), "<", 0, BIASES)


@claim(
    "6.10/denominator",
    "μ at the threshold",
    r"At $k = k_L$, $2^n \mu(x) = (1 - \delta^2)^{n/2} "
    r"\left(\frac{1 - \delta}{1 + \delta}\right)^{\sqrt{6n}} < 1$.",
    line=885,
    twin={"sign": -1},
)
def denominator_step(ctx: Context, sign: int = 1) -> Iterator[Evidence]:
    bases = 1 - delta**2, (1 - sign * delta) / (1 + sign * delta)
    logarithm = n / 2 * log(bases[0]) + SPREAD * log(bases[1])
    regrouped = Statement(log_mass(K_L, delta), "=", logarithm, BIASES)
    even, odd = (Statement(log(base), "<", 0, BIASES).checked() for base in bases)
    same = regrouped.checked(what="regrouping", decisive=True)
    facts = same, even.times(n / 2), odd.times(SPREAD)
    yield from deduce(denominator(), *facts).evidence
