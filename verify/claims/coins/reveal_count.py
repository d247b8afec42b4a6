"""Observation A.5 and its use in Lemma A.7: few coins are tossed more than m times."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement

from sympy import Interval, S, oo, symbols

from verify.claims.tools import Context, Evidence, claim, exact, for_each, identity, prove
from verify.evidence.deduction import Fact, Statement, Total, deduce, settled, varying

m, q, revealed = symbols("m q revealed", nonnegative=True)


def _counted() -> Fact:
    """The coins that are tossed more than m times number at most q/(m + 1)."""
    often, seldom = symbols("often seldom")
    (extra,), (tosses,) = varying("extra", often, zero=True), varying("tosses", seldom, zero=True)
    total = Statement(q, "=", Total(m + 1 + extra, often) + Total(tosses, seldom))
    return deduce(
        Statement(revealed, "<=", q / (m + 1)),
        total.given("q counts the tosses of both kinds of coin").times(1 / (m + 1)),
        Statement(Total(S.One, often), "=", revealed).given("the number of coins revealed"),
    )


def threshold(d: Fraction, delta: Fraction) -> int:
    """The simulator's m."""
    return math.floor(d**2 / (400 * delta**2))


@claim(
    "A.5",
    "Few coins are tossed often",
    r"With $q \le \frac{d^2}{1000} m n$ tosses, at most $\frac{d^2}{1000} n$ coins are tossed "
    r"more than $m$ times.",
    line=1177,
    twin={"share": "0.83"},
    note=r"At $m = 0$ it allows no toss, and holds trivially.",
)
def few_high_columns(ctx: Context, share: str = "1") -> Iterator[Evidence]:
    def slack(m: int, tosses: tuple[int, ...]) -> Fraction:
        # The least d that allows these tosses has d^2 n/1000 = q/m.
        return Fraction(share) * sum(tosses) / m - sum(count > m for count in tosses)

    few = symbols("d²n/1000", positive=True)
    budget = Statement(q, "<=", few * m).given("the hypothesis on q").times(1 / (m + 1))
    proof = deduce(Statement(revealed, "<=", exact(share) * few), _counted(), budget)
    n, most = ctx.size((4, 6), (6, 9))
    splits = combinations_with_replacement(range(most + 1), n)
    cases = ({"m": m, "tosses": tosses} for tosses in splits for m in range(1, most))
    what = f"every split of up to {most} tosses each among {n} coins"
    return settled(proof, for_each(what, slack, cases))


@claim(
    "A.7/reveals",
    "The number of reveals, as printed",
    r"If $q \le \frac{d^4}{4 \cdot 10^5 \delta^2} n$ and "
    r"$m = \lfloor \frac{d^2}{400 \delta^2} \rfloor$, then $q \le \frac{d^2}{1000} m n$.",
    uses=["A.5"],
    line=1218,
    erratum=r"The step ignores the floor in $m$. At $n = 1$, $d = 0.9$, $\delta = 0.0012806$ the "
    r"lemma allows $q = 1$, while $m = 1234$ and the step needs $q \le 0.99954$. Whenever "
    r"$d < 20 \delta$, $m = 0$ and the step allows no toss at all, however large $n$ is. Count the "
    r"reveals as at most $q / (m + 1)$ instead: that gives the same $\frac{d^2}{1000} n$, so "
    r"Lemma A.7 holds with the same constants.",
    severity="false",
)
def printed_reveals(ctx: Context) -> Iterator[Evidence]:
    for n, d, delta in ((1, "0.9", "0.0012806"), (10**6, "1/2", "1/32")):
        m = threshold(Fraction(d), Fraction(delta))
        q = math.floor(Fraction(d) ** 4 * n / (400_000 * Fraction(delta) ** 2))
        yield for_each(
            "the most tosses that A.7 allows satisfy q ≤ d² m n/1000",
            lambda n, d, delta, m, q: Fraction(d) ** 2 * m * n / 1000 - q,
            [{"n": n, "d": d, "delta": delta, "m": m, "q": q}],
        )


@claim(
    "A.7/reveals/corrected",
    "The number of reveals",
    r"If $q \le \frac{d^4}{4 \cdot 10^5 \delta^2} n$ and "
    r"$m = \lfloor \frac{d^2}{400 \delta^2} \rfloor$, at most "
    r"$\frac{q}{m + 1} \le \frac{d^2}{1000} n$ coins are revealed.",
    line=1218,
    twin={"divisor": "1001"},
)
def reveals(ctx: Context, divisor: str = "1000") -> Iterator[Evidence]:
    yield from _counted().evidence
    d, delta, n, fraction = symbols("d delta n fraction")
    unrounded = d**2 / (400 * delta**2)
    yield identity(
        d**4 * n / (400_000 * delta**2),
        unrounded * d**2 * n / 1000,
        what="the largest q is d²/(400 δ²) times d² n/1000",
    )
    # d^2/(400 delta^2) = m + fraction, and (m + fraction)/(m + 1) is written to stay bounded.
    yield prove(
        1 - (1 - fraction) / (m + 1),
        "<=",
        1000 / exact(divisor),
        over={m: (0, oo), fraction: Interval.Ropen(0, 1)},
        what=f"with d²/(400 δ²) = m + fraction, (m + fraction)/(m + 1) ≤ 1000/{divisor}",
    )
