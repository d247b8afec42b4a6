"""From masses to a binomial: k(x) decides whether x is in H or in L, and k is binomial."""

from collections.abc import Iterator
from typing import Any

from sympy import Expr, Function, Rational, log, oo, symbols

from verify.claims.notation import BIASES, K_H, K_L, delta, k, log_mass, mass, n
from verify.claims.tools import Context, Evidence, claim, identity
from verify.evidence.deduction import (
    POSITIVE,
    STEP,
    Fact,
    Statement,
    Total,
    deduce,
    induction,
    varying,
)
from verify.evidence.prover.inequalities import Relation

# Pr[Bin(n, p) < K] and Pr[Bin(n, p) ≤ K], as functions of p and K.
UNDER, AT_MOST = Function("Under", real=True), Function("AtMost", real=True)
HALF = Rational(1, 2)

fewer = symbols("fewer", nonnegative=True)
GROWTH = log(1 + delta) - log(1 - delta)


def growth(relation: Relation = ">") -> Statement:
    return Statement(GROWTH, relation, 0, BIASES)


def lighter() -> Statement:
    """A string with fewer heavy marginals has no more mass."""
    return Statement(log_mass(k - fewer, delta), "<=", log_mass(k, delta), BIASES)


@claim(
    "6.8/monotone",
    "Mass grows with k",
    r"For $0 < \delta < 1$, $2^{-n} (1 + \delta)^k (1 - \delta)^{n - k}$ increases with $k$. "
    r"So $H_\mu = \{k \ge k_H\}$ and $L_\mu = \{k \le k_L\}$, and $\mu'$ decreases with $k$.",
    line=826,
    twin={"relation": "<"},
)
def monotone_step(ctx: Context, relation: Relation = ">") -> Iterator[Evidence]:
    yield identity(log(2**n * mass(k, delta)), log_mass(k, delta), over=BIASES, what="ln(2^n μ)")
    step = growth(relation).checked(decisive=True)
    if not step.evidence[0].verdict.holds:
        yield from step.evidence
    else:
        strictly = Statement(lighter().left, "<", lighter().right, {**BIASES, fewer: POSITIVE})
        yield from deduce(strictly, step.times(fewer)).evidence
        yield from deduce(lighter(), step.weakened().times(fewer)).evidence


@claim(
    "6.8/binomial",
    "k is binomial",
    r"Whatever the signs, $k(x)$ is $\mathrm{Bin}(n, \frac{1 + \delta}{2})$ under $\mu$, "
    r"$\mathrm{Bin}(n, \frac{1}{2})$ for a uniform $x$, and $\mathrm{Bin}(n, \frac{1 - r}{2})$ "
    r"under $\mu'$.",
    line=828,
    twin={"direction": -1},
)
def binomial_count(ctx: Context, direction: int = 1) -> Iterator[Evidence]:
    # The three laws give a 1 the chance (1 + s b)/2, with b = δ, 0 and −r.
    b, w, z = symbols("b w z", real=True)
    plus, weight = varying("plus mass·z^k", w, STEP, zero=True)
    generating, heavy = Function("E z^k", real=True), (1 + direction * b) / 2

    def one_more_bit(s: int) -> Expr:
        return sum((1 + side * s * b) / 2 * z ** int(side == s) for side in (1, -1))

    factor = 1 - heavy + heavy * z
    yield identity(one_more_bit(1), factor, what="under a sign +1, a bit multiplies E z^k by this")
    longer = Total(weight * (plus * one_more_bit(1) + (1 - plus) * one_more_bit(-1)), w)
    proof = induction(
        Statement(generating(n), "=", factor**n),
        n,
        [Statement(generating(0), "=", 1).given("the empty prefix has k = 0")],
        [Statement(generating(STEP + 1), "=", longer).given("Definition 6.1")],
        weight=factor,
        known={Total(weight, w): generating(STEP)},
    )
    yield from proof.leaning_on("the uniqueness theorem for generating functions").evidence


def _as_binomial(ctx: Context, statement: Statement) -> Fact:
    premises = "6.8/monotone", "6.8/binomial"
    return statement.by(" and ".join(premises), *map(ctx.rests_on, premises))


def chance_of_h(ctx: Context, chance: Expr, heavy: Expr) -> Fact:
    """The chance of H, under a law that makes each marginal the heavy one with chance `heavy`."""
    return _as_binomial(ctx, Statement(chance, "=", 1 - UNDER(heavy, K_H), BIASES))


def chance_of_l(ctx: Context, chance: Expr, heavy: Expr) -> Fact:
    """The same for L."""
    return _as_binomial(ctx, Statement(chance, "=", AT_MOST(heavy, K_L), BIASES))


def fairer(tail: Any, threshold: Expr, low: Expr, high: Expr) -> Fact:
    """A lower tail is no larger at a `high` chance of success than at a `low` one."""
    order = Statement(tail(high, threshold), "<=", tail(low, threshold), {high - low: (0, oo)})
    return order.cited("the stochastic order of binomials by their chance of success")
