"""Lemma 6.5: μ is near uniform."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb
from typing import Any

from flint import arb
from sympy import Function, S, Symbol

from verify.claims.facts.kl_bounds import KL, TV, pinskers_bound
from verify.claims.facts.kl_identities import adds_up
from verify.claims.notation import BIASES, DELTA, delta, eps, heads, n, premise
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each
from verify.evidence.arithmetic.balls import ball
from verify.evidence.deduction import STEP, Statement, Total, deduce, induction, settled, varying
from verify.evidence.formulas import kl

DISTANCE = Symbol("TV(μ, U)", nonnegative=True)
bias = Symbol("b", real=True)


def _distance_from_uniform(n: int, eps: Fraction) -> arb:
    """Both masses depend on x through k(x) alone, whatever the signs."""
    p = heads(n, exact(eps))
    gaps = (comb(n, k) * abs(p**k * (1 - p) ** (n - k) - arb(2) ** -n) for k in range(n + 1))
    return sum(gaps, arb(0)) / 2


def within_eps(factor: str = "1") -> Statement:
    return Statement(DISTANCE, "<=", exact(factor) * eps, {DELTA: BIASES[delta]})


@claim(
    "6.5",
    "μ is near uniform",
    r"$d_{TV}(\mu, \mathcal{U}) \le \varepsilon$ for every choice of the signs.",
    uses=["B.5", "B.11", "B.12"],
    line=777,
    twin={"factor": "0.7"},
    note="The case of B.11 that it needs holds in bits: see 6.5/edge.",
)
def near_uniform(ctx: Context, factor: str = "1") -> Iterator[Evidence]:
    w, first_bits = Symbol("w"), Function("KL", nonnegative=True)
    (weight,), signed = varying("μ", w, zero=True), Function("sδ", real=True)(w)
    next_bit = Total(weight * kl((1 + signed) / 2, "1/2"), w)
    edge = premise(ctx, "6.5/edge", one_edge()).at({bias: signed})
    square = Statement(signed**2, "=", delta**2).given("Definition 6.1")
    masses, biases = {Total(weight, w): 1}, {signed: (-1, 1)}
    whole = induction(
        Statement(first_bits(n), "<=", n * delta**2, BIASES),
        n,
        [-Statement(first_bits(0), "=", 0).given("the divergence of no bits is 0")],
        [
            -premise(ctx, "B.12", adds_up(first_bits(STEP + 1), first_bits(STEP), next_bit)),
            edge.times(weight).summed(w),
            -square.times(weight).summed(w),
        ],
        known=masses,
        where=biases,
    )
    goal = within_eps(factor)
    scale = 1 / (2 * (DISTANCE + goal.right))
    pinsker = premise(ctx, "B.5", pinskers_bound()).at({KL: first_bits(n), TV: DISTANCE})
    proof = deduce(
        goal,
        whole.at({delta: DELTA}).times(scale),
        pinsker.times(scale),
        known=masses,
        where={**biases, n: S.Naturals},
    )
    truth = for_each(
        f"the distance itself, over ε, is at most {factor}",
        lambda n, eps: ball(factor) - _distance_from_uniform(n, eps) / ball(eps),
        every(n=range(1, ctx.size(41, 301)), eps=[Fraction(1, k) for k in (2, 150, 60_000)]),
    )
    return settled(proof, truth)


def one_edge(factor: float = 1) -> Statement:
    return Statement(kl((1 + bias) / 2, "1/2"), "<=", exact(factor) * bias**2, {bias: (-1, 1)})


@claim(
    "6.5/edge",
    "One edge's KL from a fair coin",
    r"$D_{KL}\left(\frac{1 \pm \delta}{2}, \frac{1}{2}\right) \le \delta^2$ "
    r"for $0 \le \delta \le 1$.",
    uses=["B.11"],
    line=781,
    twin={"factor": 0.999},
    note="In bits there is equality at δ = 0 and δ = 1. In nats there is room to spare.",
)
def edge_step(ctx: Context, **changes: Any) -> Evidence:
    return one_edge(**changes).check(what="KL((1 + b)/2, 1/2) against b², with b = ±δ,")
