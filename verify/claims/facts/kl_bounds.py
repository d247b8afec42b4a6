"""The fact sheet's inequalities for KL: Pinsker, the quadratic bound, and data processing."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from math import prod
from typing import Any

from flint import arb
from sympy import Expr, Interval, log, oo, symbols

from verify.claims.facts.kl_identities import SUPPORT, divergence, x, y
from verify.claims.facts.log_bounds import tangent_at
from verify.claims.notation import curve
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, prove
from verify.evidence.arithmetic.balls import ball, bernoulli_kl
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.deduction import Fact, Statement, Total, deduce, exchange, settled, varying
from verify.evidence.formulas import kl, xlogx
from verify.evidence.record import Plot

q = symbols("q", positive=True)
p, u, KL, TV = symbols("p u KL TV", nonnegative=True)
COINS = {p: (0, 1), q: Interval.open(0, 1)}
CHI_SQUARED = (p - q) ** 2 / (q * (1 - q))
BITS_PER_NAT = 1 / log(2)


def _unequal_coins() -> list[dict[str, Fraction]]:
    chances = [Fraction(1, 1000), *(Fraction(i, 20) for i in range(1, 20))]
    return [{"p": p, "q": q} for p in [Fraction(0), *chances] for q in chances if p != q]


def pinskers_bound(factor: float = 2) -> Statement:
    return Statement(KL, ">=", exact(factor) * TV**2)


@claim(
    "B.5",
    "Pinsker's inequality",
    r"$D_{KL}(\mu \| \tau) \ge 2 \, d_{TV}(\mu, \tau)^2$.",
    line=1251,
    defines=["2.4"],
    twin={"factor": 2.9},
    note="In bits the best factor is 2/ln 2 = 2.885. The printed 2 is the best one in nats.",
)
def pinsker(ctx: Context, factor: float = 2) -> Iterator[Evidence]:
    # The sums run over the support of τ. If μ has mass outside it, KL is infinite.
    (mu,), (tau,) = varying("mu", x, zero=True), varying("tau", x)
    gap, spread, root = abs(mu - tau), 2 * mu + 4 * tau, symbols("root", real=True)
    rational = Statement(xlogx(u) - u + 1, ">=", 3 * (u - 1) ** 2 / (2 * u + 4), {u: (0, oo)})
    square = deduce(Statement(root**2, ">=", 0)).at({root: TV * spread - 3 * gap})
    term = tau * xlogx(mu / tau)
    each = deduce(
        Statement(term - mu + tau, ">=", 2 * TV * gap - TV**2 * spread / 3),
        rational.checked().at({u: mu / tau}).times(tau),
        square.times(1 / (3 * spread)),
    )
    proof = deduce(
        pinskers_bound(factor),
        each.summed(x).times(BITS_PER_NAT),
        known={
            Total(mu, x): 1,
            Total(tau, x): 1,
            Total(gap, x): 2 * TV,
            Total(term, x): KL * log(2),
        },
    )
    coins = for_each(
        f"KL(p, q) ≥ {factor} (p − q)² in bits",
        lambda p, q: bernoulli_kl(p, q) - ball(str(factor)) * ball((p - q) ** 2),
        [*_unequal_coins(), *every(p=[Fraction(1, 2)], q=(0, 1))],
    )
    return settled(proof.leaning_on(SUPPORT), coins)


def pinsker_on_coins(factor: float = 2) -> Statement:
    return Statement(kl(p, q, "nats"), ">=", exact(factor) * (p - q) ** 2, COINS)


@claim(
    "B.5/nats",
    "Pinsker's inequality for two coins, in nats",
    r"$\ln 2 \cdot D_{KL}(p, q) \ge 2 (p - q)^2$.",
    line=1252,
    twin={"factor": 2.01},
)
def pinsker_in_nats(ctx: Context, **changes: Any) -> Evidence:
    return pinsker_on_coins(**changes).check(what="KL(p, q) in nats against (p − q)²")


@claim(
    "B.11",
    "The quadratic bound on KL",
    r"$D_{KL}(p, q) \le \frac{(p - q)^2}{q(1 - q)}$ for $p, q \in [0, 1]$.",
    line=1275,
    same_as="5.2/quadratic",
    severity="false",
    erratum="The bound holds in nats, but Definition 2.5 takes KL in bits. "
    "Its right side is also undefined at q = 0 and q = 1.",
    note="D_KL(p, q) is the divergence between coins with chances p and q of heads. Lemmas 5.2, "
    "6.5 and A.4 cite this bound, and each is proved here without it.",
)
def quadratic_bound(ctx: Context) -> Evidence:
    qs = [i / 100 for i in range(1, 61)]
    lines = [
        curve("KL(0, q)", qs, lambda q: bernoulli_kl(0, str(q))),
        curve("printed bound", qs, lambda q: q / (1 - q), bound=True),
        curve("corrected bound", qs, lambda q: q / (1 - q) / arb.const_log2(), bound=True),
    ]
    what = "KL(p, q) ≤ (p − q)²/(q(1 − q)) in bits"
    found = prove(kl(p, q), "<=", CHI_SQUARED, over=COINS, what=what)
    return found.with_plot(Plot("q", "bits", lines))


@cache
def below_square() -> Fact:
    return Statement(xlogx(u), "<=", u * (u - 1), {u: (0, oo)}).checked()


def split_coin(p: Expr, q: Expr) -> Fact:
    """KL(p, q) in nats is a term for the ones and a term for the zeros."""
    terms = q * xlogx(p / q) + (1 - q) * xlogx((1 - p) / (1 - q))
    return Statement(terms, "=", kl(p, q, "nats"), {p: (0, 1), q: Interval.open(0, 1)}).checked()


def below_chi_squared(factor: Expr = BITS_PER_NAT) -> Statement:
    return Statement(kl(p, q), "<=", factor * CHI_SQUARED, COINS)


@claim(
    "B.11/corrected",
    "The quadratic bound on KL, in bits",
    r"$D_{KL}(p, q) \le \frac{(p - q)^2}{q(1 - q) \ln 2}$ for $p \in [0, 1]$ and $q \in (0, 1)$.",
    uses=["B.6"],
    line=1276,
    twin={"factor": exact(1.44)},
    note="The factor 1/ln 2 = 1.4427 is the best one: take p = 0 and q near 0.",
)
def quadratic_bound_in_bits(ctx: Context, factor: Expr = BITS_PER_NAT) -> Iterator[Evidence]:
    ones = below_square().at({u: p / q})
    zeros = below_square().at({u: (1 - p) / (1 - q)})
    proof = deduce(
        below_chi_squared(factor),
        split_coin(p, q).times(BITS_PER_NAT),
        ones.times(q * BITS_PER_NAT),
        zeros.times((1 - q) * BITS_PER_NAT),
    )
    grid = for_each(
        "the bound on a grid",
        lambda p, q: evaluate(factor) * ball((p - q) ** 2 / (q * (1 - q))) - bernoulli_kl(p, q),
        _unequal_coins(),
    )
    return settled(proof, grid)


@claim(
    "B.13",
    "Data processing",
    r"$D_{KL}(f(\mu) \| f(\tau)) \le D_{KL}(\mu \| \tau)$ for any function $f$, random or not.",
    line=1284,
    twin={"reverse": True},
    note="The same in nats.",
)
def data_processing(ctx: Context, reverse: bool = False) -> Iterator[Evidence]:
    (mu, tau), (f_mu, f_tau) = varying("mu tau", x), varying("f_mu f_tau", y)
    # The sums run over the supports of μ and f(μ). The rest of f(τ) comes from outside the first.
    (chance,), (rest,) = varying("chance", x, y, zero=True), varying("rest", y, zero=True)
    before, after = divergence(mu, tau, x), divergence(f_mu, f_tau, y)
    each = tangent_at(ctx, tau * f_mu / (mu * f_tau)).times(mu * chance)
    proof = deduce(
        Statement(after, ">=" if reverse else "<=", before),
        each.summed(x).summed(y),
        -exchange(chance * mu * log(mu / tau), x, y),
        known={
            Total(chance, y): 1,
            Total(mu * chance, x): f_mu,
            Total(tau * chance, x): f_tau - rest,
        },
    )

    grain = ctx.size(3, 5)
    chances = [Fraction(i, grain) for i in range(grain + 1)]

    def power(p: Fraction, q: Fraction) -> Fraction:
        """2 to the power grain² KL(p, q). It is rational, so equality can be decided."""
        pairs = [(p, q), (1 - p, 1 - q)]
        return prod(((a / b) ** int(a * grain**2) for a, b in pairs if a), start=Fraction(1))

    def slack(p: Fraction, q: Fraction, f0: Fraction, f1: Fraction) -> Fraction:
        ratio = power(p, q) / power(p * f1 + (1 - p) * f0, q * f1 + (1 - q) * f0)
        return 1 - ratio if reverse else ratio - 1

    cases = every(p=chances, q=chances[1:-1], f0=chances, f1=chances)
    channels = for_each(f"two coins and a noisy channel, all in steps of 1/{grain}", slack, cases)
    return settled(proof.leaning_on(SUPPORT), channels)
