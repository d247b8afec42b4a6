"""Lemma 6.2: x says nothing of the signs off its path."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import product

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.record import Evidence
from verify.models import d_no, d_yes, enumerate_posterior, prefixes, sample_by_rejection
from verify.models.comparisons import (
    LawPair,
    Masses,
    Model,
    bound,
    enumeration_agrees,
    law_of,
    same_laws,
    sampling_agrees,
)

DELTA = Fraction(1, 4)
SIZES = (1, 2, 3)


def biases(ctx: Context) -> list[Fraction]:
    """The values of r to check."""
    return [Fraction(k, 16) for k in ctx.size((8, 1), (8, 1, 0, 3, 15))]


def strings(n: int) -> list[str]:
    return ["".join(bits) for bits in product("01", repeat=n)]


def seeing(x: str) -> dict[str, int]:
    """x as values of the models' sites."""
    return {f"x_{i}": int(bit) for i, bit in enumerate(x, 1)}


def chance_of_plus(w: str, x: str, r: Fraction) -> Fraction:
    """Pr[s_w = +1 | x] under D_no, by Bayes' rule."""
    return (1 - (2 * int(x[len(w)]) - 1) * r) / 2 if x.startswith(w) else Fraction(1, 2)


def independent(chances: list[Fraction]) -> Masses:
    """The law of independent bits with these chances of a 1."""
    law: dict[tuple[int, ...], Fraction] = {(): Fraction(1)}
    for p in chances:
        law = {(*bits, b): mass * (p if b else 1 - p) for bits, mass in law.items() for b in (0, 1)}
    return law


@claim(
    "6.2",
    "Signs off the path are independent of x",
    r"Under $D_\mathrm{yes}$ and under $D_\mathrm{no}$, given $x$, the signs $s_w$ of the strings "
    r"$w$ that are not prefixes of $x$ are independent and uniform on $\{+1, -1\}$.",
    line=719,
    twin={"path_too": True},
    note=r"With $r = 8/\sqrt{n}$ the models exist only for $n \ge 64$, so $r$ is free here.",
)
def off_path_signs(
    ctx: Context, yes: Model = d_yes, no: Model = d_no, path_too: bool = False
) -> Iterator[Evidence]:
    def cases() -> Iterator[LawPair]:
        for n in SIZES:
            laws = {"D_yes": law_of(yes, n, DELTA)}
            laws |= {f"D_no with r = {r}": law_of(no, n, DELTA, r) for r in biases(ctx)}
            for (name, law), x in product(laws.items(), strings(n)):
                sites = [f"s_{w}" for w in prefixes(n) if path_too or not x.startswith(w)]
                uniform = independent([Fraction(1, 2)] * len(sites))
                case = {"model": name, "x": x, "signs": ", ".join(sites)}
                yield case, law.given(seeing(x)).marginal(*sites), uniform

    yield (exact := same_laws("the joint posterior of those signs, for n ≤ 3 and every x", cases()))
    if not exact.verdict.holds:
        return

    x, r = "101", Fraction(1, 2)
    watched = [w for w in prefixes(3) if not x.startswith(w)]
    yield enumeration_agrees(
        f"the same posterior under D_no at x = {x}, with the path's signs summed out",
        enumerate_posterior(bound(no, 3, DELTA, r), [f"s_{w}" for w in watched], seeing(x)),
        independent([chance_of_plus(w, x, r) for w in watched]),
    )

    for x in ctx.size([], ["101100"]):
        draws = sample_by_rejection(ctx.key(), bound(no, len(x), DELTA, r), seeing(x), 600_000)
        plus = {f"s_{w} = +1": (draws[f"s_{w}"], chance_of_plus(w, x, r)) for w in prefixes(len(x))}
        yield sampling_agrees(f"every sign under D_no given x = {x}", plus, ctx.alpha())


def _likelihood(ctx: Context, no: Model, factor: Callable[[int], int]) -> Evidence:
    """Whether Pr[x | signs] is the product of (1 - factor(x_i) s r)/2 along the path."""

    def cases() -> Iterator[LawPair]:
        for n, r in product(SIZES, biases(ctx)):
            sites, bits = [f"s_{w}" for w in prefixes(n)], list(seeing("0" * n))
            law = law_of(no, n, DELTA, r)
            joint = law.marginal(*sites, *bits)
            for plus, prior in law.marginal(*sites).items():
                s = {w: 2 * b - 1 for w, b in zip(prefixes(n), plus, strict=True)}
                found, claimed = {}, {}
                for x in strings(n):
                    found[x] = joint.get((*plus, *map(int, x)), Fraction()) / prior
                    terms = ((1 - factor(int(x[i])) * s[x[:i]] * r) / 2 for i in range(n))
                    claimed[x] = math.prod(terms, start=Fraction(1))
                yield {"n": n, "r": r, "signs": list(s.values())}, found, claimed

    return same_laws("the law of x given every sign, for n ≤ 3", cases())


@claim(
    "6.2/likelihood",
    "The mass of x under μ′, as printed",
    r"$\mu'(x) = \prod_{i=1}^n \frac{1 - s_{x_{1..i-1}} r}{2}$.",
    line=728,
    severity="slip",
    erratum=r"Each factor is $\mu'(1 \mid x_{1..i-1})$, which is right only where $x_i = 1$: it "
    r"lacks the sign $2x_i - 1$. At $n = 1$, $r = 1/2$, $s = -1$ the formula gives $3/4$ to both "
    r"strings, but $\mu'(0) = 1/4$. Line 401 has the right formula. The proof needs only that "
    r"$\mu'(x)$ depends on the path's signs alone, so Lemma 6.2 holds.",
)
def printed_likelihood(ctx: Context, no: Model = d_no) -> Evidence:
    return _likelihood(ctx, no, lambda bit: 1)


@claim(
    "6.2/likelihood/corrected",
    "The mass of x under μ′",
    r"$\mu'(x) = \prod_{i=1}^n \frac{1 - (2x_i - 1) s_{x_{1..i-1}} r}{2}$.",
    line=728,
    twin={"direction": -1},
)
def likelihood(ctx: Context, no: Model = d_no, direction: int = 1) -> Evidence:
    return _likelihood(ctx, no, lambda bit: direction * (2 * bit - 1))
