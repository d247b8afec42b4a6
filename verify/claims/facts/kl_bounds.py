"""The fact sheet's inequalities for KL: Pinsker, the quadratic bound, and data processing."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from math import prod

from flint import arb
from sympy import Expr, Interval, log, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.notation import conclusion, curve
from verify.evidence.balls import ball, bernoulli_kl, for_each
from verify.evidence.formulas import exact, kl, xlogx
from verify.evidence.inequalities import prove, sufficient
from verify.evidence.intervals import evaluate
from verify.evidence.record import Evidence, Plot
from verify.evidence.symbolic import identity

p, q, a, b, c = symbols("p q a b c", positive=True)
COINS = {p: (0, 1), q: Interval.open(0, 1)}
CHI_SQUARED = (p - q) ** 2 / (q * (1 - q))
BITS_PER_NAT = 1 / log(2)


def _unequal_coins() -> list[dict[str, Fraction]]:
    chances = [Fraction(1, 1000), *(Fraction(i, 20) for i in range(1, 20))]
    return [{"p": p, "q": q} for p in [Fraction(0), *chances] for q in chances if p != q]


def _gap(x: Expr) -> Expr:
    """x − 1 − ln x, which B.6 shows is never negative."""
    return x - 1 - log(x)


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
    yield ctx.rests_on("B.13").arguing(
        "the distance is attained on an event, whose indicator maps μ and τ to two coins"
    )
    yield ctx.rests_on("B.5/nats")
    yield sufficient(prove(factor, "<=", 2 * BITS_PER_NAT))
    yield for_each(
        f"KL(p, q) ≥ {factor} (p − q)² in bits",
        lambda p, q: bernoulli_kl(p, q) - ball(str(factor)) * ball((p - q) ** 2),
        _unequal_coins(),
    ).as_cross_check()


@claim(
    "B.5/nats",
    "Pinsker's inequality for two coins, in nats",
    r"$\ln 2 \cdot D_{KL}(p, q) \ge 2 (p - q)^2$.",
    line=1252,
    twin={"factor": 2.01},
)
def pinsker_in_nats(ctx: Context, factor: float = 2) -> Iterator[Evidence]:
    slack = kl(p, q, "nats") - exact(factor) * (p - q) ** 2
    yield identity(slack.subs(q, p), 0, over=COINS, what="the sides are equal at q = p")
    yield identity(
        slack.diff(q),
        (q - p) * (1 - 2 * exact(factor) * q * (1 - q)) / (q * (1 - q)),
        what=f"their difference has slope (q − p)(1/(q(1 − q)) − {2 * factor}) in q",
    )
    yield prove(
        2 * exact(factor) * q * (1 - q), "<=", 1, over={q: (0, 1)}, tight={q: "1/2"}
    ).arguing("a function that is 0 at p, and whose slope has the sign of q − p, is never negative")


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
    yield identity(
        CHI_SQUARED - kl(p, q, "nats"),
        p * _gap(p / q) + (1 - p) * _gap((1 - p) / (1 - q)),
        over=COINS,
        what="in nats, with g(x) = x − 1 − ln x, the slack (right side less left) is "
        "p g(p/q) + (1 − p) g((1 − p)/(1 − q))",
    )
    yield ctx.rests_on("B.6")
    what = "B.6 says g ≥ 0, which gives the bound in nats; a nat is 1/ln 2 bits"
    yield conclusion(prove(factor, ">=", BITS_PER_NAT, what=what))
    yield for_each(
        "the bound on a grid",
        lambda p, q: evaluate(factor) * ball((p - q) ** 2 / (q * (1 - q))) - bernoulli_kl(p, q),
        _unequal_coins(),
    ).as_cross_check()


@claim(
    "B.13",
    "Data processing",
    r"$D_{KL}(f(\mu) \| f(\tau)) \le D_{KL}(\mu \| \tau)$ for any function $f$, random or not.",
    line=1284,
    twin={"reverse": True},
    note="The same in nats.",
)
def data_processing(ctx: Context, reverse: bool = False) -> Iterator[Evidence]:
    yield identity(
        xlogx(a) - a * log(b),
        a * log(c) + a - b * c + a * _gap(b * c / a),
        what="a ln(a/b) = a ln c + a − bc + a g(bc/a), g(x) = x − 1 − ln x",
    ).arguing(
        "summing over x and y with a = μ(x) Pr[f(x) = y], b = τ(x) Pr[f(x) = y] and "
        "c = f(μ)(y)/f(τ)(y), where the terms a − bc cancel"
    )
    yield ctx.rests_on("B.6")

    grain = ctx.size(3, 5)
    chances = [Fraction(i, grain) for i in range(grain + 1)]

    def power(p: Fraction, q: Fraction) -> Fraction:
        """2 to the power grain² KL(p, q). It is rational, so equality can be decided."""
        pairs = [(p, q), (1 - p, 1 - q)]
        return prod(((a / b) ** int(a * grain**2) for a, b in pairs if a), start=Fraction(1))

    def slack(p: Fraction, q: Fraction, f0: Fraction, f1: Fraction) -> Fraction:
        ratio = power(p, q) / power(p * f1 + (1 - p) * f0, q * f1 + (1 - q) * f0)
        return 1 - ratio if reverse else ratio - 1

    cases = product(chances, chances[1:-1], chances, chances)
    yield for_each(
        f"two coins and a noisy channel, all in steps of 1/{grain}",
        slack,
        (dict(zip(["p", "q", "f0", "f1"], case, strict=True)) for case in cases),
    ).as_cross_check()
