"""Theorem 6.6 and Lemma 6.7: the normal approximation behind the concentration lemmas."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import product
from math import isqrt

from flint import arb, fmpz_poly
from sympy import Expr, Symbol, sqrt

from verify.claims.notation import n
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball
from verify.evidence.arithmetic.tails import binomial_cdf, normal_cdf
from verify.evidence.deduction import Statement, deduce, settled
from verify.evidence.formulas import Phi
from verify.evidence.record import Verdict

BERRY_ESSEEN = "the Berry-Esseen theorem (6.6), known with constant 0.4748 (Shevtsova, 2011)"

p = Symbol("p", positive=True)
MIDDLE = {p: ("1/3", "2/3")}
VARIANCE = p * (1 - p)
THIRD_MOMENT = p * (1 - p) ** 3 + (1 - p) * p**3


def _moment(weights: Sequence[int], order: int, about: Fraction) -> Fraction:
    terms = (w * abs(x - about) ** order for x, w in enumerate(weights))
    return sum(terms, Fraction()) / sum(weights)


def _normal_error(weights: Sequence[int], n: int) -> arb:
    """The largest gap, over all t, between Φ and the law of a standardised sum of n draws.

    A draw is x with chance proportional to weights[x]. The gap peaks at an atom or just before.
    """
    mean = _moment(weights, 1, Fraction())
    deviation = ball(n * _moment(weights, 2, mean)).sqrt()
    below, gaps = arb(0), []
    for x, ways in enumerate((fmpz_poly(list(weights)) ** n).coeffs()):
        normal = normal_cdf(ball(x - n * mean) / deviation)
        through = below + arb(ways) / sum(weights) ** n
        gaps += [abs(below - normal), abs(through - normal)]
        below = through
    return reduce(arb.max, gaps)


@claim(
    "6.6",
    "The Berry-Esseen theorem",
    r"For iid $X_i$ with mean 0, variance $\sigma^2 > 0$ and $E|X_i|^3 = \rho$: "
    r"$\left|\Pr\left[\sum_i X_i \le t \sigma \sqrt{n}\right] - \Phi(t)\right| "
    r"\le \frac{\rho}{2 \sigma^3 \sqrt{n}}$.",
    line=786,
    twin={"constant": "0.39"},
    note="A cited theorem, searched for a counterexample and not proved here.",
)
def berry_esseen(ctx: Context, constant: str = "1/2") -> Evidence:
    def slack(weights: tuple[int, ...], n: int) -> arb:
        mean = _moment(weights, 1, Fraction())
        scale = ball(_moment(weights, 3, mean)) / ball(_moment(weights, 2, mean)).sqrt() ** 3
        return ball(constant) - _normal_error(weights, n) * arb(n).sqrt() / scale

    most = ctx.size(4, 8)
    laws = list(product(range(1, most + 1), range(most + 1), range(1, most + 1)))
    found = for_each(
        f"the constant needed, over all t, is at most {constant} on three-point laws",
        slack,
        every(weights=laws, n=(1, 2, 3, 5, 10, ctx.size(40, 200))),
    )
    verdict = Verdict.TESTED if found.verdict.holds else found.verdict
    return replace(found, verdict=verdict, method="search in ball arithmetic")


def near_normal(gap: Expr, chance: Expr, error: str = "1") -> Statement:
    """Lemma 6.7, for the gap between a tail of Bin(n, chance) and its `normal_tail`."""
    return Statement(gap, "<=", exact(error) / sqrt(n), {chance: MIDDLE[p]})


def normal_tail(chance: Expr, threshold: Expr) -> Expr:
    """Φ(α/σ), where the threshold is np + α√n."""
    alpha = ((threshold - n * chance) / sqrt(n)).expand()
    return Phi(alpha / sqrt((chance * (1 - chance)).expand()))


@claim(
    "6.7",
    "Berry-Esseen for the binomial",
    r"For $1/3 \le p \le 2/3$, $\Pr[\mathrm{Bin}(n, p) < np + \alpha\sqrt{n}] "
    r"\in \Phi(\alpha/\sqrt{p(1 - p)}) \pm 1/\sqrt{n}$, and likewise for $\le$, $>$ and $\ge$.",
    uses=["6.6"],
    line=790,
    twin={"error": "0.39"},
)
def binomial_form(ctx: Context, error: str = "1") -> Iterator[Evidence]:
    constant, gap = THIRD_MOMENT / (2 * sqrt(VARIANCE) ** 3), Symbol("|tail − Φ|", real=True)
    proof = deduce(
        near_normal(gap, p, error),
        Statement(gap, "<=", constant / sqrt(n)).cited(BERRY_ESSEEN),
        Statement(constant, "<=", error, MIDDLE)
        .checked(what=f"ρ/2σ³ ≤ {error}")
        .times(1 / sqrt(n)),
    )
    coins = for_each(
        f"√n times the largest error over all α is at most {error}",
        lambda p, n: (
            ball(error) - _normal_error([int(12 * (1 - p)), int(12 * p)], n) * arb(n).sqrt()
        ),
        every(p=[Fraction(i, 12) for i in range(4, 9)], n=range(1, ctx.size(41, 301))),
    )
    return settled(proof, coins)


@claim(
    "6.7/moments",
    "A coin's Berry-Esseen constant",
    r"$\frac{\rho}{2\sigma^3} = \frac{p^2 + (1 - p)^2}{2\sqrt{p(1 - p)}} \le 1$ "
    r"for $1/3 \le p \le 2/3$.",
    line=814,
    twin={"bound": 0.589},
)
def moments_step(ctx: Context, bound: float = 1) -> Iterator[Evidence]:
    squares = p**2 + (1 - p) ** 2
    yield identity(THIRD_MOMENT, VARIANCE * squares)
    yield prove(squares / (2 * sqrt(VARIANCE)), "<=", bound, over=MIDDLE)


def _upper_tail(sign: int) -> Evidence:
    def slack(n: int, alpha: int) -> arb:
        root = arb(n).sqrt()  # For a fair coin σ = 1/2 and ρ/σ³ = 1.
        above = 1 - binomial_cdf(n, "1/2", n // 2 + alpha * isqrt(n))
        return 1 / (2 * root) - abs(above - normal_cdf(arb(2 * sign * alpha)))

    return for_each(
        f"a fair coin's upper tail against Φ({'−' * (sign < 0)}α/σ)",
        slack,
        every(n=[j * j for j in range(4, 42, 2)], alpha=(1, 0, -1)),
    )


@claim(
    "6.7/upper-tail",
    "The upper tail, as printed in the proof",
    r"$\Pr[\mathrm{Bin}(n, p) > np + \alpha\sqrt{n}] "
    r"= \Phi(\alpha/\sigma) \pm \frac{\rho}{2\sigma^3\sqrt{n}}$.",
    uses=["6.6"],
    line=810,
    severity="slip",
    erratum="A minus sign is lost: it should be Φ(−α/σ), as in the lemma's statement.",
)
def upper_tail_step(ctx: Context) -> Evidence:
    return _upper_tail(1)


@claim(
    "6.7/upper-tail/corrected",
    "The upper tail, with its sign",
    r"$\Pr[\mathrm{Bin}(n, p) > np + \alpha\sqrt{n}] "
    r"= \Phi(-\alpha/\sigma) \pm \frac{\rho}{2\sigma^3\sqrt{n}}$.",
    uses=["6.6"],
    line=810,
    twin={"sign": 1},
)
def upper_tail_with_sign(ctx: Context, sign: int = -1) -> Iterator[Evidence]:
    yield identity(1 - Phi(p), Phi(sign * p), what="1 − Φ(t) = Φ(−t)").leaning_on(BERRY_ESSEEN)
    yield _upper_tail(sign).as_cross_check()
