"""A proof of Lemma 5.2 in bits for every m and p; docs/proofs/repairs.md tells it in words.

Let f = m E KL(t/m, p) in nats and λ = mp. Four cases show f ≤ ln 2 for 0 < p ≤ 1/2.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import comb, factorial

import sympy
from flint import arb, arb_poly
from flint import ctx as arithmetic
from sympy import Add, Expr, Function, Symbol, exp, log, oo, symbols

from verify.claims.facts.binomial import (
    BINOMIAL_THEOREM,
    CHANCE,
    central_moment,
    m,
    mean,
    moments,
    p,
    share,
)
from verify.claims.facts.kl_bounds import below_square, split_coin, u
from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.arithmetic.intervals import PRECISION
from verify.evidence.arithmetic.operations import Bounds, Undefined
from verify.evidence.deduction import Fact, Statement, Total, deduce, varying
from verify.evidence.formulas import kl, show, xlogx
from verify.evidence.prover.inequalities import side_condition
from verify.evidence.prover.subdivision import subdivide
from verify.evidence.record import Verdict

lam, s = symbols("lambda s", positive=True)

# The four cases meet at these two numbers.
MANY, RARE = 45, 5
_POISSON_TERMS = 24
_LOW = sympy.Interval.Lopen(0, exact("1/2"))
CASES = {
    "5.2/one-or-two": {m: sympy.FiniteSet(1, 2), p: _LOW},
    "5.2/few": {m: (3, MANY - 1), p: _LOW},
    "5.2/rare": {m: (MANY, oo), p: _LOW, m * p: (0, RARE)},
    "5.2/common": {p: _LOW, m * p: (RARE, oo)},
}
F = m * mean(kl(share, p, "nats"))
# The ratios of the ones and of the zeros to their means.
_ONES, _ZEROS = share / p, (1 - share) / (1 - p)
_POISSON = Function("E T ln(T/λ)", real=True)
_SHARES = {share: (0, 1)}


def within_a_bit(case: str) -> Statement:
    return Statement(F, "<=", log(2), CASES[case])


def _averaged(fact: Fact, weight: Expr) -> Fact:
    return fact.times(weight * CHANCE).summed(share)


@claim(
    "5.2/one-or-two",
    "Lemma 5.2 for one or two samples",
    r"$m \, E[D_{KL}(t/m, p)] \le 1$ for $m \in \{1, 2\}$ and $p \le 1/2$, with equality at "
    r"$p = 1/2$.",
    line=492,
    twin={"bits": 0.9999},
)
def one_or_two(ctx: Context, bits: float = 1) -> Iterator[Evidence]:
    entropy = -xlogx(p) - xlogx(1 - p)
    for size, f in ((1, entropy), (2, 2 * entropy - 4 * p * (1 - p) * log(2))):
        terms = (
            comb(size, j) * p**j * (1 - p) ** (size - j) * kl(exact(j) / size, p, "nats")
            for j in range(size + 1)
        )
        yield identity(size * Add(*terms), f, over={p: (0, 1)}, what=f"the sum at m = {size}")
        yield prove(f / log(2), "<=", bits, over={p: (0, "1/2")})


def _mean_negentropy(size: int) -> arb_poly:
    """E [s ln s + (1 − s) ln(1 − s)] for s = t/m, as a polynomial in p."""
    heads, tails, total = arb_poly([0, 1]), arb_poly([1, -1]), arb_poly()
    for j in range(1, size):
        s = arb(j) / size
        weight = comb(size, j) * heads**j * tails ** (size - j)
        total += weight * (s * s.log() + (1 - s) * (1 - s).log())
    return total


def _slack_in_bits(size: int, negentropy: arb_poly, bits: str, side: Bounds) -> Bounds:
    """Around a centre c, f = m E KL(t/m, c) − m KL(p, c): a polynomial, less a small term."""
    c = ((side.low + side.high) / 2).mid()
    if not c > 0:
        raise Undefined
    offset = side.low.union(side.high) - c
    polynomial = negentropy - arb_poly([(1 - c).log(), (c / (1 - c)).log()])
    # Expanded about c, the polynomial loses nothing to cancellation on a wide ball.
    main = polynomial(arb_poly([c, 1]))(offset) / arb.const_log2()
    small = offset.abs_upper() ** 2 / (c * (1 - c) * arb.const_log2())
    return Bounds.between(arb(bits) - size * main, arb(bits) - size * (main - small))


@claim(
    "5.2/few",
    "Lemma 5.2 for few samples",
    rf"$m \, E[D_{{KL}}(t/m, p)] \le 1$ for $3 \le m < {MANY}$ and $p \le 1/2$.",
    uses=["B.5/nats", "B.11/corrected"],
    line=492,
    twin={"bits": "0.9338"},
)
def few(ctx: Context, bits: str = "1") -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["B.5/nats", "B.11/corrected"])
    c = Symbol("c", positive=True)
    polynomial = mean(xlogx(share) + xlogx(1 - share)) - p * log(c) - (1 - p) * log(1 - c)
    centred = Statement(F, "=", m * (polynomial - kl(p, c, "nats")))
    coins = {x: sympy.Interval.open(0, 1) for x in (p, c)}
    entropy = Statement(kl(p, p, "nats"), "=", 0, {p: coins[p]}).checked().times(m)
    what = "m E KL(t/m, p) = m E KL(t/m, c) − m KL(p, c)"
    split = deduce(replace(centred, over=coins), entropy, known=moments(1), what=what)
    yield from split.leaning_on(BINOMIAL_THEOREM).evidence
    found = []
    for size in range(3, MANY):
        with arithmetic.workprec(PRECISION):
            slack = partial(_slack_in_bits, size, _mean_negentropy(size), bits)
        found.append(subdivide(f"m E KL ≤ {bits} at m = {size}", slack, {p: (0, "1/2")}))
        if found[-1].verdict is not Verdict.PROVED:
            yield found[-1]
            return
    tightest = min(found, key=lambda each: each.margin.value if each.margin else 0)
    summary = f"each m from 3 to {MANY - 1}. The tightest is {tightest.summary}"
    yield replace(tightest, summary=summary)


def _poisson_bound() -> Fact:
    """E T ln(T/λ) for a Poisson T: the first terms of the series, and a bound on the others."""
    last, beyond = _POISSON_TERMS, Symbol("j", nonnegative=True)
    head = exp(-lam) * Add(*(xlogx(j) * lam**j / factorial(j) for j in range(2, last + 1)))
    count, (chance,) = last + 1 + beyond, varying("Poisson", beyond)
    falling = sympy.Mul(*(count - j for j in range(last + 1))) / factorial(last - 1)
    tail, most = Total(chance * xlogx(count), beyond), lam ** (last + 1) / factorial(last - 1)
    term = deduce(Statement(xlogx(count), "<=", falling), below_square().at({u: count}))
    moment = Statement(Total(chance * falling, beyond), "<=", most)
    return deduce(
        Statement(_POISSON(lam), "<=", head + most - xlogx(lam)),
        Statement(head + tail - xlogx(lam), "=", _POISSON(lam)).given("its series, with E T = λ"),
        term.times(chance).summed(beyond),
        moment.cited("the factorial moments of Poisson(λ) are the powers of λ"),
        what=f"E T ln(T/λ) is at most its first {last} terms plus {show(most)}",
    )


@claim(
    "5.2/rare",
    "Lemma 5.2 when few ones are expected",
    rf"For $m \ge {MANY}$ and $\lambda = mp \le {RARE}$, with $T$ Poisson of mean $\lambda$: "
    rf"$m \ln 2 \cdot E[D_{{KL}}(t/m, p)] \le E[T \ln(T/\lambda)] + {RARE}/{MANY} \le \ln 2$.",
    uses=["B.6"],
    line=492,
    twin={"many": 44},
)
def rare(ctx: Context, many: int = MANY) -> Iterator[Evidence]:
    poisson, goal = _poisson_bound(), within_a_bit("5.2/rare")
    total = Statement(poisson.statement.right + exact(RARE) / many, "<=", log(2), {lam: (0, RARE)})
    series = total.checked(what=f"E T ln(T/λ) + {RARE}/{many} ≤ ln 2", decisive=True)
    yield side_condition(prove(xlogx(s).diff(s, 2), ">", 0, over={s: (0, oo)}, what="convexity"))
    ones = Statement(m * p * mean(xlogx(_ONES)), "<=", _POISSON(m * p))
    few_ones = deduce(Statement(m * p, "<=", RARE, goal.over)).times(1 / exact(MANY))
    many_trials = deduce(Statement(m, ">=", MANY, goal.over)).times(p / MANY)
    proof = deduce(
        goal,
        _averaged(split_coin(share, p), m),
        ones.cited("Bin(m, p) lies below Poisson(mp) in convex order"),
        poisson.at({lam: m * p}),
        series.at({lam: m * p}),
        _averaged(below_square().at({u: _ZEROS}), m * (1 - p)),
        few_ones,
        many_trials,
        known=moments(2),
        where=_SHARES,
        what="m E KL ≤ ln 2 in nats",
    )
    yield from proof.leaning_on(BINOMIAL_THEOREM).evidence


@claim(
    "5.2/common",
    "Lemma 5.2 when many ones are expected",
    rf"For $p \le 1/2$ and $\lambda = mp \ge {RARE}$, "
    r"the bound on $m \, E[D_{KL}(t/m, p)]$ that follows from "
    r"$x \ln x \le u + u^2/2 - u^3/6 + u^4/3$, with $u = x - 1$, is at most 1.",
    line=492,
    twin={"least": 4},
)
def common(ctx: Context, least: int = RARE) -> Iterator[Evidence]:
    v = u - 1
    quartic = v + v**2 / 2 - v**3 / 6 + v**4 / 3
    term = Statement(xlogx(u), "<=", quartic, {u: (0, oo)}).checked()
    sides = (_ONES, m * p), (_ZEROS, m * (1 - p))
    means = Add(
        *(
            size * coefficient * central_moment(order) * (sign / size) ** order
            for (_, size), sign in zip(sides, (1, -1), strict=True)
            for (order,), coefficient in sympy.Poly(quartic.subs(u, 1 + s), s).terms()
        )
    )
    by_power = sympy.Poly(sympy.cancel(means.subs(m, 1 / (s * p))), s).terms()
    bound = Add(*(sympy.factor(coefficient) / lam**power for (power,), coefficient in by_power))
    total = Statement(bound, "<=", log(2), {lam: (least, oo), p: (0, "1/2")})
    what = f"in nats, by the binomial's first four moments, {total}"
    proof = deduce(
        within_a_bit("5.2/common"),
        _averaged(split_coin(share, p), m),
        *(_averaged(term.at({u: x}), size) for x, size in sides),
        total.checked(what=what, decisive=True).at({lam: m * p}),
        known=moments(4),
        where=_SHARES,
        what="m E KL ≤ ln 2 in nats",
    )
    yield from proof.leaning_on(BINOMIAL_THEOREM).evidence
