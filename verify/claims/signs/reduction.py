"""Lemma 6.14: a mass estimator tells two coin sequences apart. Its arithmetic is elsewhere."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.signs.independence import (
    DELTA,
    SIZES,
    biases,
    chance_of_plus,
    independent,
    seeing,
    strings,
)
from verify.evidence.record import Evidence
from verify.models import coin_counts, d_no, d_yes, enumerate_posterior, prefixes
from verify.models.comparisons import LawPair, Model, bound, enumeration_agrees, law_of, same_laws
from verify.models.exact import Outcome


@claim(
    "6.14",
    "Lower bound for marginal prefix samples",
    r"Let $n \ge 4.5 \cdot 10^{16}$ and $\varepsilon < e^{-11}$. An algorithm that estimates "
    r"$\mu(x)$ within a factor $1 \pm \varepsilon$, with probability above $1 - e^{-20}$, for all "
    r"$x$ in a set of mass above $1 - e^{-20}$, takes in expectation at least "
    r"$\frac{n^2}{2.8 \cdot 10^{25} \varepsilon^2}$ marginal prefix samples on the path of $x$.",
    uses=["6.2", "6.13", "A.7"],
    line=960,
)
def marginal_lower_bound(ctx: Context) -> list[Evidence]:
    return ctx.argument(
        "an estimator separates D_yes from D_no (6.13); its samples on the path are tosses of the "
        "coins, and the others carry no information; cut off by Markov's inequality, it would be "
        "a decision tree that beats A.7",
        "6.2",
        "6.13",
        "A.7",
        *ctx.steps(),
    )


def _path_signs(ctx: Context, no: Model, oriented: bool) -> Evidence:
    """Whether the path's signs, times 2x_i - 1 if oriented, are iid given x as D_n(delta, r)."""

    def signs(x: str, outcome: Outcome) -> tuple[int, ...]:
        return tuple(outcome[f"s_{x[:i]}"] ^ (oriented and x[i] == "0") for i in range(len(x)))

    def cases() -> Iterator[LawPair]:
        for n, r in product(SIZES, biases(ctx)):
            for x in strings(n):
                found = law_of(no, n, DELTA, r).given(seeing(x)).of(partial(signs, x))
                yield {"n": n, "r": r, "x": x}, found, independent([(1 - r) / 2] * n)

    return same_laws("the path's signs given x (1 stands for +1), for n ≤ 3 and every x", cases())


@claim(
    "6.14/signs",
    "The signs on the path, as printed",
    r"Under $D_\mathrm{no}$ the signs $s_{x_{1..i-1}}$ on the path of $x$ are iid and independent "
    r"of $x$, each $+1$ with probability $\frac{1-r}{2}$.",
    line=968,
    severity="false",
    erratum=r"Given $x$, the sign $s_{x_{1..i-1}}$ is $+1$ with probability $\frac{1-r}{2}$ only "
    r"where $x_i = 1$; where $x_i = 0$ the probability is $\frac{1+r}{2}$. At $n = 1$, $r = 1/2$, "
    r"$x = 0$ it is $3/4$, not $1/4$. In lines 966 to 970 use $(2x_i - 1) s_{x_{1..i-1}}$ in its "
    r"place, so that $p_i = \mu(x_i \mid x_{1..i-1})$ as in the overview, and let a toss of coin "
    r"$i$ be whether the sampled bit equals $x_i$. The reduction is then exact, and Lemma 6.14 "
    r"holds with the same constant.",
)
def printed_signs(ctx: Context, no: Model = d_no) -> Evidence:
    return _path_signs(ctx, no, oriented=False)


@claim(
    "6.14/signs/corrected",
    "The oriented signs on the path",
    r"Under $D_\mathrm{no}$ the products $(2x_i - 1) s_{x_{1..i-1}}$ are iid and independent of "
    r"$x$, each $+1$ with probability $\frac{1-r}{2}$.",
    line=968,
    twin={"oriented": False},
)
def oriented_signs(ctx: Context, no: Model = d_no, oriented: bool = True) -> Iterator[Evidence]:
    yield _path_signs(ctx, no, oriented)
    for x in ctx.size([], ["011"]):
        r, path = Fraction(1, 2), [x[:i] for i in range(len(x))]
        yield enumeration_agrees(
            f"the path's signs given x = {x}, with the others summed out",
            enumerate_posterior(bound(no, len(x), DELTA, r), [f"s_{w}" for w in path], seeing(x)),
            independent([chance_of_plus(w, x, r) for w in path]),
        )


@claim(
    "6.14/signs-to-coins",
    "The oracle's answers are coin tosses",
    r"Under $D_\mathrm{yes}$ and $D_\mathrm{no}$, $x$ is uniform. Given $x$, the events that a "
    r"sample under $x_{1..i-1}$ equals $x_i$ are tosses of the coins $D_n(\delta, 0)$ and "
    r"$D_n(\delta, r)$. The samples off the path are independent of them, with one law under both.",
    uses=["6.2"],
    line=964,
    defines=["4.5"],
    twin={"oriented": False},
)
def reduction(
    ctx: Context,
    yes: Model = d_yes,
    no: Model = d_no,
    coins: Model = coin_counts,
    oriented: bool = True,
) -> Evidence:
    sizes = ctx.size([(1, 4), (2, 3)], [(1, 16), (2, 6), (3, 1)])

    def view(n: int, m: int, outcome: Outcome) -> tuple[Any, ...]:
        """All that an algorithm can see: x, the heads on the path, and the answers off it."""
        x = "".join(str(outcome[f"x_{i}"]) for i in range(1, n + 1))
        ones = [outcome[f"ones_{x[:i]}"] for i in range(n)]
        heads = tuple(m - k if oriented and b == "0" else k for k, b in zip(ones, x, strict=True))
        return x, heads, tuple(outcome[f"ones_{w}"] for w in prefixes(n) if not x.startswith(w))

    def heads(n: int, r: Fraction, m: int) -> dict[tuple[int, ...], Fraction]:
        return law_of(coins, n, DELTA, r, m).of(lambda o: o["heads"]) if n else {(): Fraction(1)}

    def cases() -> Iterator[LawPair]:
        for (n, m), r in product(sizes, (Fraction(0), Fraction(1, 2))):
            law = law_of(no, n, DELTA, r, m) if r else law_of(yes, n, DELTA, m)
            on, off = heads(n, r, m), heads(2**n - 1 - n, Fraction(0), m)
            claimed = {(x, a, b): on[a] * off[b] / 2**n for x, a, b in product(strings(n), on, off)}
            yield {"n": n, "m": m, "r": r}, law.of(partial(view, n, m)), claimed

    reach = ", ".join(f"({n}, {m})" for n, m in sizes)
    return same_laws(
        f"the joint law of x and m answers under every prefix, at (n, m) = {reach}", cases()
    )
