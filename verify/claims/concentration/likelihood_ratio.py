"""Lemma 6.10: on L, μ′ is far larger than μ."""

from collections.abc import Iterator

from flint import arb
from sympy import Expr, Interval, log, oo, sqrt

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.notation import (
    BIASES,
    K_L,
    N_MIN,
    R,
    conclusion,
    delta,
    heads,
    last_inside_l,
    mass,
    n,
    r,
)
from verify.evidence.balls import ball, for_each
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity

SPREAD = sqrt(6) * sqrt(n)


def least_log_ratio(n: int, eps: Expr | int) -> arb:
    """The least of ln(μ′(x)/μ(x)) over L, which is at the largest k there."""
    k, p, q = last_inside_l(n), heads(n, eps), (1 - 8 / arb(n).sqrt()) / 2
    return k * (q / p).log() + (n - k) * ((1 - q) / (1 - p)).log()


@claim(
    "6.10",
    "μ′ outweighs μ on L",
    r"$\mu'(x) \ge e^{7.19} \mu(x)$ for $x \in L_\mu$, $n \ge 3 \cdot 10^{10}$ and "
    r"$\varepsilon > 0$.",
    uses=["C.3"],
    line=864,
    twin={"exponent": "7.1925"},
    note="For every ε at which μ exists with full support, that is, δ < 1.",
)
def ratio_on_l(ctx: Context, exponent: str = "7.19") -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.8/monotone", "6.10/numerator", "C.3", "6.10/denominator"])
    yield conclusion(prove(7.19, ">=", exponent, what=f"on L, 2^n μ′ > e^{exponent} and 2^n μ < 1"))
    yield for_each(
        "the least log-ratio itself",
        lambda n, eps: least_log_ratio(n, eps) - ball(exponent),
        [{"n": n, "eps": eps} for n in (3 * 10**10, N_MIN) for eps in (exact(1e-9), 1, 1000)],
    ).as_cross_check()


@claim(
    "6.10/numerator",
    "μ′ at the threshold",
    r"At $k = k_L$, $2^n \mu'(x) = (1 - r^2)^{n/2} \left(1 - \frac{2r}{1 + r}\right)^{-\sqrt{6n}} "
    r"\ge (1 - 64/n)^{n/2} \, e^{16\sqrt{6}/(1 + 8/\sqrt{n})}$.",
    uses=["B.6"],
    line=872,
    twin={"gain": 17},
)
def numerator_step(ctx: Context, gain: int = 16) -> Iterator[Evidence]:
    loss, biases = 2 * r / (1 + r), {r: Interval.open(0, 1)}
    regrouped = (1 - r**2) ** (n / 2) * (1 - loss) ** -SPREAD
    yield identity(log(2**n * mass(K_L, -r)), log(regrouped), over=biases, what="regrouping")
    yield prove(log(1 + r) - log(1 - r), ">=", loss, over=biases, tight={r: 0})
    yield identity(
        (log(1 - r**2) * n / 2 + loss * SPREAD).subs(r, R),
        log(1 - 64 / n) * n / 2 + gain * sqrt(6) / (1 + 8 / sqrt(n)),
        over={n: (65, oo)},
        what="substituting r",
    ).arguing("multiplying the bound on the logarithm by √(6n) and adding the rest")


@claim(
    "6.10/denominator",
    "μ at the threshold",
    r"At $k = k_L$, $2^n \mu(x) = (1 - \delta^2)^{n/2} "
    r"\left(\frac{1 - \delta}{1 + \delta}\right)^{\sqrt{6n}} < 1$.",
    line=885,
    twin={"sign": -1},
)
def denominator_step(ctx: Context, sign: int = 1) -> Iterator[Evidence]:
    bases = 1 - delta**2, (1 - sign * delta) / (1 + sign * delta)
    regrouped = bases[0] ** (n / 2) * bases[1] ** SPREAD
    yield identity(
        log(2**n * mass(K_L, delta)), log(regrouped), over=BIASES, what="regrouping"
    ).arguing("a product of positive powers of numbers below 1 is below 1")
    for base in bases:
        yield prove(base, "<", 1, over=BIASES, tight={delta: 0})
