"""Lemma 6.13: an estimator tells D_yes from D_no."""

from collections.abc import Iterator
from fractions import Fraction

from sympy import Expr, Symbol, oo

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.notation import EPS_MAX, K_H, e, eps, last_outside_h
from verify.claims.notation import n as length
from verify.evidence.balls import for_each
from verify.evidence.inequalities import Relation, prove
from verify.evidence.record import Evidence

YES_REJECTED = eps + e(-8) + 2 * e(-20)


def rejection_gap(exponent: float, eps_max: Expr = EPS_MAX) -> Evidence:
    """The last step of the proof, and the only one that depends on how small ε is."""
    return prove(e(-7.39) - YES_REJECTED, ">", e(exponent), over={eps: (0, eps_max)})


@claim(
    "6.13",
    "An estimator is a distinguisher",
    r"For $n \ge 4.5 \cdot 10^{16}$ and $\varepsilon \le e^{-11}$, take an algorithm that "
    r"estimates $\mu(x)$ within $1 \pm \varepsilon$ with probability over $1 - e^{-20}$, on a set "
    r"of mass over $1 - e^{-20}$. Its behaviours on $D_{yes}$ and $D_{no}$ are more than "
    r"$e^{-8.25}$ apart.",
    uses=["6.4", "6.5", "6.8", "6.9", "6.10"],
    line=924,
    defines=["2.10"],
    twin={"exponent": 0},
)
def estimator_distinguishes(ctx: Context, exponent: float = -8.25) -> Iterator[Evidence]:
    yield from ctx.argument(
        "accept if the estimate is at least (1 − ε) p_H; union bounds give the two rejection rates",
        *["6.4", "6.5", "6.8", "6.9", "6.10"],
        *["6.13/threshold/corrected", "6.13/good-mass", "6.13/no-rejected"],
    )
    yield rejection_gap(exponent)


@claim(
    "6.13/threshold",
    "Correct estimates on H are accepted",
    r"If $x \in H_\mu$, every estimate in $(1 \pm \varepsilon)\mu(x)$ is greater than "
    r"$(1 - \varepsilon) p_H$.",
    line=931,
    severity="slip",
    erratum="When k_H is a whole number, some x has μ(x) = p_H, and the correct estimate "
    "(1 − ε) p_H is rejected. Accept estimates that are at least (1 − ε) p_H.",
)
def threshold_step(ctx: Context) -> Evidence:
    sizes = [12 * j * j for j in (10**8, 10**9)]

    def above_threshold(n: int, k: int) -> Fraction:
        return Fraction(str(k - K_H.subs(length, n)))

    return for_each(
        "the least k in H exceeds k_H",
        above_threshold,
        [{"n": n, "k": last_outside_h(n) + 1} for n in sizes],
        strict=True,
    ).arguing("the lowest correct estimate is (1 − ε) μ(x), and μ(x) = p_H at k = k_H")


@claim(
    "6.13/threshold/corrected",
    "Correct estimates are accepted on H and rejected on L",
    r"Every estimate in $(1 \pm \varepsilon)\mu(x)$ is at least $(1 - \varepsilon) p_H$ if "
    r"$x \in H_\mu$, and below it if $x \in L_\mu$.",
    uses=["6.4"],
    line=931,
    twin={"relation": ">"},
)
def threshold_step_inclusive(ctx: Context, relation: Relation = ">=") -> Iterator[Evidence]:
    ratio = Symbol("mu(x)/p_H", positive=True)
    what = f"the lowest correct estimate, divided by (1 − ε) p_H, is {relation} 1"
    yield prove(ratio, relation, 1, over={ratio: (1, oo)}, what=what)
    yield ctx.rests_on("6.4").arguing(
        "a correct estimate is at least (1 − ε) p_H on H, and at most (1 + ε) p_L on L"
    )


@claim(
    "6.13/good-mass",
    "Good elements of L under μ′",
    r"$e^{7.19} (e^{-14.57} - e^{-20}) \ge e^{-7.385}$.",
    uses=["6.9", "6.10"],
    line=945,
    twin={"exponent": -7.384},
)
def good_mass_step(ctx: Context, exponent: float = -7.385) -> Evidence:
    return prove(e(7.19) * (e(-14.57) - e(-20)), ">=", e(exponent))


@claim(
    "6.13/no-rejected",
    "No-instances are rejected",
    r"$e^{-7.385} (1 - e^{-20}) \ge e^{-7.39}$.",
    line=953,
    twin={"exponent": -7.385},
)
def no_rejected_step(ctx: Context, exponent: float = -7.39) -> Evidence:
    return prove(e(-7.385) * (1 - e(-20)), ">=", e(exponent))


@claim(
    "6.13/gap",
    "The two rejection rates differ",
    r"$e^{-7.39} - (\varepsilon + e^{-8} + 2e^{-20}) > e^{-8.25}$ for $\varepsilon \le e^{-11}$.",
    line=957,
    twin={"exponent": -8.234},
)
def gap_step(ctx: Context, exponent: float = -8.25) -> Evidence:
    return rejection_gap(exponent)
