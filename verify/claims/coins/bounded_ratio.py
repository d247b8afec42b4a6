"""Lemma A.1: a bounded ratio of masses bounds the divergence."""

from collections.abc import Iterator

from sympy import Interval, log, oo, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove, side_condition
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity

t, u, mu, nu = symbols("t u mu nu")
MASSES = {mu: Interval.open(0, 1), nu: Interval.open(0, 1)}


@claim(
    "A.1",
    "A bounded ratio bounds the divergence",
    r"If $0 \le t \le 1/4$ and $\mu(x) \in (1 \pm t) \nu(x)$ for all $x$, then "
    r"$D_\mathrm{KL}(\mu \| \nu) \le t^2 / \ln 2$.",
    uses=["B.7", "B.9"],
    line=1041,
    twin={"constant": "0.505"},
    note=r"In nats the bound reads $t^2$.",
)
def bounded_ratio(ctx: Context, constant: str = "1") -> Iterator[Evidence]:
    yield side_condition(
        prove((u * log(u)).diff(u, 2), ">", 0, over={u: ("3/4", "5/4")}, what="u ln u is convex")
    )
    yield prove(
        ((1 + t) * log(1 + t) + (1 - t) * log(1 - t)) / (2 * log(2)),
        "<=",
        exact(constant) * t**2 / log(2),
        over={t: (0, "1/4")},
        tight={t: 0},
        what="the bound at its worst case, ν = (1/2, 1/2) and μ = ((1 + t)/2, (1 − t)/2),",
    ).arguing(
        "μ/ν has mean 1 under ν, so a convex function of it has its largest mean when it is 1 ± t"
    )


@claim(
    "A.1/above",
    "Where μ exceeds ν",
    r"For $0 \le t \le 1/4$ and $1 \le u \le 1 + t$: $1/u - 1 \ge -2/3$, so B.7 applies, and "
    r"$(1/u - 1)^2 \le (\frac{1}{1+t} - 1)^2 \le t^2$.",
    uses=["B.7"],
    line=1051,
    twin={"constant": "0.99"},
)
def above(ctx: Context, constant: str = "1") -> Iterator[Evidence]:
    yield prove(1 / u - 1, ">=", "-2/3", over={u: (1, "5/4")})
    yield prove(
        ((1 / u - 1) ** 2).diff(u),
        ">=",
        0,
        over={u: (1, "5/4")},
        tight={u: 1},
        what="(1/u − 1)² grows",
    )
    yield prove(
        (1 / (1 + t) - 1) ** 2, "<=", exact(constant) * t**2, over={t: (0, "1/4")}, tight={t: 0}
    ).arguing("a growing function is largest at the top of its range")


@claim(
    "A.1/below",
    "Where ν exceeds μ",
    r"For $0 \le t \le 1/4$ and $1 - t \le u \le 1$: "
    r"$\frac{1}{2} (1/u - 1)^2 \le \frac{1}{2} (\frac{1}{1-t} - 1)^2 \le t^2$.",
    uses=["B.9"],
    line=1061,
    twin={"largest_t": "0.3"},
)
def below(ctx: Context, largest_t: str = "1/4") -> Iterator[Evidence]:
    span = {u: (1 - exact(largest_t), 1)}
    yield prove(
        ((1 / u - 1) ** 2).diff(u), "<=", 0, over=span, tight={u: 1}, what="(1/u − 1)² falls"
    )
    yield prove(
        (1 / (1 - t) - 1) ** 2 / 2, "<=", t**2, over={t: (0, largest_t)}, tight={t: 0}
    ).arguing("a falling function is largest at the bottom of its range")


@claim(
    "A.1/sum",
    "The linear terms cancel",
    r"$\mu(x) (-\frac{\nu(x) - \mu(x)}{\mu(x)} + t^2) = \mu(x) - \nu(x) + t^2 \mu(x)$, "
    r"which sums to $t^2$.",
    line=1070,
    twin={"sign": +1},
)
def linear_terms(ctx: Context, sign: int = -1) -> Iterator[Evidence]:
    term = mu - nu + t**2 * mu
    yield identity(mu * (sign * (nu - mu) / mu + t**2), term, over={**MASSES, t: (0, oo)})
    yield identity(
        term.subs({mu: 1, nu: 1}), t**2, what="being linear in μ and ν, it sums to t²"
    ).arguing("summing over x puts 1 for μ and for ν")
