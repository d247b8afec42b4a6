"""A proof of Lemma 5.2 in bits for every m and p; docs/proofs.md tells it in words.

Let f = m E KL(t/m, p) in nats and λ = mp. By symmetry p ≤ 1/2, and the aim is f ≤ ln 2.
At p = 0, t is 0 and so is f.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import comb, factorial

import sympy
from flint import arb, arb_poly
from flint import ctx as arithmetic
from sympy import Add, Expr, exp, log, oo, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.balls import bernoulli_kl
from verify.evidence.formulas import exact, kl, show, xlogx
from verify.evidence.inequalities import prove, side_condition
from verify.evidence.intervals import PRECISION, Interval, Undefined
from verify.evidence.record import Evidence, Verdict
from verify.evidence.subdivision import subdivide
from verify.evidence.symbolic import identity

m, p, lam, t, zeros = symbols("m p lambda t zeros", positive=True)
u, s = symbols("u s", real=True)

# The four cases meet at these two numbers.
MANY, RARE = 45, 5
CASES = ["5.2/one-or-two", "5.2/few", "5.2/rare", "5.2/common"]
_POISSON_TERMS = 24


def central_moment(order: int) -> Expr:
    """E (t − mp)^order for t ~ Bin(m, p), from the moment generating function."""
    generating = exp(-m * p * s) * (1 - p + p * exp(s)) ** m
    return sympy.factor(generating.diff(s, order).subs(s, 0))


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
        yield prove(f / log(2), "<=", bits, over={p: (0, "1/2")}, tight={p: "1/2"})


def _slack_in_bits(size: int, weights: list[arb_poly], bits: str, side: Interval) -> Interval:
    """Around a centre c, f = m E KL(t/m, c) − m KL(p, c): a polynomial, less a small term."""
    c = ((side.low + side.high) / 2).mid()
    if not c > 0:
        raise Undefined
    offset = side.low.union(side.high) - c
    terms = (weight * bernoulli_kl(arb(j) / size, c) for j, weight in enumerate(weights))
    # Expanded about c, the polynomial loses nothing to cancellation on a wide ball.
    main = sum(terms, arb_poly())(arb_poly([c, 1]))(offset)
    small = offset.abs_upper() ** 2 / (c * (1 - c) * arb.const_log2())
    return Interval.between(arb(bits) - size * main, arb(bits) - size * (main - small))


@claim(
    "5.2/few",
    "Lemma 5.2 for few samples",
    rf"$m \, E[D_{{KL}}(t/m, p)] \le 1$ for $3 \le m < {MANY}$ and $p \le 1/2$.",
    uses=["B.11/corrected"],
    line=492,
    twin={"bits": "0.9338"},
)
def few(ctx: Context, bits: str = "1") -> Iterator[Evidence]:
    yield ctx.rests_on("B.11/corrected")
    found = []
    for size in range(3, MANY):
        with arithmetic.workprec(PRECISION):
            heads, tails = arb_poly([0, 1]), arb_poly([1, -1])
            weights = [comb(size, j) * heads**j * tails ** (size - j) for j in range(size + 1)]
        slack = partial(_slack_in_bits, size, weights, bits)
        found.append(subdivide(f"m E KL ≤ {bits} at m = {size}", slack, {p: (0, "1/2")}))
        if found[-1].verdict is not Verdict.PROVED:
            yield found[-1]
            return
    tightest = min(found, key=lambda each: each.margin.value if each.margin else 0)
    summary = f"each m from 3 to {MANY - 1}. The tightest is {tightest.summary}"
    yield replace(tightest, summary=summary).arguing(
        "m E KL(t/m, p) = m E KL(t/m, c) − m KL(p, c) for any centre c"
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
    expected = m * (1 - p)
    yield identity(
        (m * kl(t / m, p, "nats")).subs(m, t + zeros),
        (t * log(t / (m * p)) + zeros * log(zeros / expected)).subs(m, t + zeros),
        over={p: (0, 1)},
        what="f is a term for the ones and a term for the zeros",
    )
    yield ctx.rests_on("B.6")
    yield identity(
        central_moment(2) / expected, p, what="by ln x ≤ x − 1, the zeros give at most Var/E = p"
    )
    # Past the last term, T ln T ≤ T(T − 1), whose tail is at most λ² λ^j/j! with j = last − 1.
    last = _POISSON_TERMS
    head = exp(-lam) * Add(*(xlogx(j) * lam**j / factorial(j) for j in range(2, last + 1)))
    tail = lam ** (last + 1) / factorial(last - 1)
    yield (
        prove(
            head + tail - xlogx(lam) + exact(RARE) / many,
            "<=",
            log(2),
            over={lam: (0, RARE)},
            what=f"E T ln(T/λ) + {RARE}/{many} ≤ ln 2",
        )
        .leaning_on("Bin(m, p) lies below Poisson(mp) in convex order")
        .arguing("the two terms' bounds add, and the Poisson sum's tail is at most λ^25/23!")
    )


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
    cubic = u - u**2 / 2 + u**3 / 3
    above = {u: sympy.Interval.open(-1, oo)}
    yield side_condition(prove(log(1 + u), "<=", cubic, over=above, tight={u: 0}))
    quartic = sympy.Poly((1 + u) * cubic, u)
    # For the ones u = (t − mp)/mp, and for the zeros u = −(t − mp)/m(1 − p).
    bound = Add(
        *(
            mean * coefficient * central_moment(order) * (sign / mean) ** order
            for mean, sign in ((m * p, 1), (m * (1 - p), -1))
            for (order,), coefficient in quartic.terms()
        )
    )
    by_power = sympy.Poly(sympy.cancel(bound.subs(m, 1 / (s * p))), s).terms()
    bound = Add(*(sympy.factor(coefficient) / lam**power for (power,), coefficient in by_power))
    what = f"in nats, by the binomial's first four moments, {show(bound)} ≤ ln 2"
    yield prove(bound, "<=", log(2), over={lam: (least, oo), p: (0, "1/2")}, what=what).arguing(
        "the quartic bounds each of the two terms of KL, and so their means"
    )
