"""Lemma A.1: a bounded ratio of masses bounds the divergence."""

from collections.abc import Iterator

from sympy import Function, Interval, Symbol, log, oo, symbols

from verify.claims.facts import kl_bounds
from verify.claims.facts.kl_bounds import KL, below_square
from verify.claims.facts.kl_identities import SUPPORT
from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.deduction import Statement, Total, deduce, settled, varying
from verify.evidence.formulas import xlogx

t, u, w, mu, nu = symbols("t u w mu nu")
# An index that runs through the outcomes, and the two masses there.
x = Symbol("x")
MU, NU = varying("μ ν", x)
NORMALISED = {Total(MU, x): 1, Total(NU, x): 1}
MASSES = {mu: Interval.open(0, 1), nu: Interval.open(0, 1)}


def ratio_cost(constant: str = "1") -> Statement:
    return Statement(KL, "<=", exact(constant) * t**2 / log(2), {t: (0, "1/4")})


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
    goal, offset = ratio_cost(constant), Function("offset", real=True)(x)
    ratio = 1 + t * offset
    each = deduce(
        Statement(xlogx(ratio), "<=", t * offset + t**2, goal.over),
        below_square().at({kl_bounds.u: ratio}),
        Statement(w**2, "<=", 1, {w: (-1, 1)}).checked().at({w: offset}).times(t**2),
        where={offset: (-1, 1)},
    )
    masses = Statement(Total(NU * ratio, x), "=", 1).given("μ = (1 + t · offset) ν sums to 1")
    divergence = Statement(Total(NU * xlogx(ratio), x) / log(2), "=", KL).given("Definition 2.5")
    proof = deduce(
        goal,
        each.times(NU / log(2)).summed(x),
        -masses.times(1 / log(2)),
        divergence,
        known={Total(NU, x): 1},
        where={offset: (-1, 1)},
    )
    worst = ((1 + t) * log(1 + t) + (1 - t) * log(1 - t)) / (2 * log(2))
    what = "the bound at ν = (1/2, 1/2) and μ = ((1 + t)/2, (1 − t)/2)"
    return settled(
        proof.leaning_on(SUPPORT), prove(worst, "<=", goal.right, over=goal.over, what=what)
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
    edge, small = (1 / (1 + t) - 1) ** 2, {t: (0, "1/4")}
    yield prove(1 / u - 1, ">=", "-2/3", over={u: (1, "5/4")})
    yield prove((1 / (1 + t * w) - 1) ** 2, "<=", edge, over={**small, w: (0, 1)})
    yield prove(edge, "<=", exact(constant) * t**2, over=small)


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
    edge, small = (1 / (1 - t) - 1) ** 2, {t: (0, largest_t)}
    yield prove((1 / (1 - t * w) - 1) ** 2, "<=", edge, over={**small, w: (0, 1)})
    yield prove(edge / 2, "<=", t**2, over=small)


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
    whole = Total(term.subs({mu: MU, nu: NU}), x)
    yield from deduce(Statement(whole, "=", t**2), known=NORMALISED).evidence
