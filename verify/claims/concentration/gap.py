"""Lemmas 6.11 and 6.12, their summary 4.6, and the overview's use of it."""

from collections.abc import Iterator

from flint import arb

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.concentration.masses import outside_h
from verify.claims.notation import EPS_MAX, N_MIN, conclusion, e, eps, last_inside_l
from verify.evidence.balls import for_each
from verify.evidence.inequalities import prove, side_condition
from verify.evidence.intervals import evaluate
from verify.evidence.record import Evidence
from verify.evidence.tails import binomial_cdf

_SIZES = [{"n": N_MIN}, {"n": 10**30}]


def no_inside_l(n: int) -> arb:
    """The chance that x is in L under D_no, for n > 64."""
    return binomial_cdf(n, (1 - 8 / arb(n).sqrt()) / 2, last_inside_l(n))


def _yes_truth(exponent: float) -> Evidence:
    # A uniform x has the law of k that μ has at ε = 0.
    return for_each(
        "the chance of missing H under D_yes, enclosed as by Zubkov and Serov",
        lambda n: evaluate(e(exponent)) - outside_h(n, 0),
        _SIZES,
    ).as_cross_check()


@claim(
    "6.11",
    "Yes-instances land in H",
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ for $n \ge 4.5 \cdot 10^{16}$ and "
    r"$\varepsilon \le e^{-11}$.",
    uses=["6.5", "6.8"],
    line=892,
    twin={"exponent": -8.24},
)
def yes_in_h(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.5", "6.8", "6.11/sum"])
    yield conclusion(prove(-7.95, "<=", exponent, what="U(H) ≥ μ(H) − ε is within the bound"))
    yield _yes_truth(exponent)


@claim(
    "6.11/sum",
    "The tail and the distance from uniform",
    r"$1 - e^{-8} - \varepsilon \ge 1 - e^{-7.95}$ for $\varepsilon \le e^{-11}$.",
    line=896,
    twin={"exponent": -7.952},
)
def yes_sum(ctx: Context, exponent: float = -7.95) -> Evidence:
    return prove(e(-8) + eps, "<=", e(exponent), over={eps: (0, EPS_MAX)})


@claim(
    "6.12",
    "No-instances land in L",
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge e^{-7.38}$ for $n \ge 4.5 \cdot 10^{16}$ and "
    r"$\varepsilon \le e^{-11}$.",
    uses=["6.9", "6.10"],
    line=904,
    twin={"exponent": -0.0009},
    note="The true chance is 0.999: see 6.12/extended.",
)
def no_in_l(ctx: Context, exponent: float = -7.38) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.9", "6.10", "6.12/product"])
    yield side_condition(prove(EPS_MAX, "<", "1/2000", what="e^-11 is in the range of 6.9"))
    yield conclusion(prove(-7.38, ">=", exponent, what="μ′(L) ≥ e^7.19 μ(L) is within the bound"))
    yield for_each(
        "the chance itself, enclosed as by Zubkov and Serov",
        lambda n: no_inside_l(n) - evaluate(e(exponent)),
        _SIZES,
    ).as_cross_check()


@claim(
    "6.12/product",
    "The ratio times the mass",
    r"$e^{7.19} \cdot e^{-14.57} \ge e^{-7.38}$.",
    line=911,
    twin={"exponent": -7.3799},
    note="An equality.",
)
def no_product(ctx: Context, exponent: float = -7.38) -> Evidence:
    what = f"exp(7.19) exp(-14.57) ≥ exp({exponent})"
    return prove(e(7.19) * e(-14.57), ">=", e(exponent), what=what)


@claim(
    "4.6",
    "The concentration gap",
    r"For large $n$ and small $\varepsilon$: $(1 + \varepsilon) p_L < (1 - \varepsilon) p_H$, "
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ and "
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge e^{-7.38}$.",
    uses=["6.4", "6.11", "6.12"],
    line=411,
    twin={"exponent": -8.24},
    note="With p_H and p_L as in Definition 6.3.",
)
def concentration_gap(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.4", "6.11", "6.12"])
    yield side_condition(prove(EPS_MAX, "<", "1/150", what="e^-11 is in the range of 6.4"))
    yield conclusion(prove(-7.95, "<=", exponent, what="those lemmas give the stated bound"))
    yield _yes_truth(exponent)


GAP = e(-7.38) - e(-7.95) - 4 * e(-20)


@claim(
    "4.6/difference",
    "The overview's difference of probabilities",
    r"With $a = \Pr[\mathcal{A}(D_{yes}) \ge (1 - \varepsilon) p_H]$: "
    r"$a - a \ge (e^{-7.38} - e^{-7.95}) - 4e^{-20}$.",
    uses=["4.6"],
    line=430,
    severity="slip",
    erratum="D_yes stands twice, so the difference is 0. The second should be D_no.",
)
def overview_difference(ctx: Context) -> Evidence:
    return prove(0, ">=", GAP)


@claim(
    "4.6/difference/corrected",
    "The overview's difference, between D_yes and D_no",
    r"$\Pr[\mathcal{A}(D_{yes}) \ge (1 - \varepsilon) p_H] "
    r"- \Pr[\mathcal{A}(D_{no}) \ge (1 - \varepsilon) p_H] > e^{-8.25}$.",
    uses=["6.13"],
    line=430,
    twin={"exponent": 0},
    note="The overview charges e^-20 for bad elements under D_yes and D_no, but their mass is "
    "bounded under μ only. The proof of 6.13 accounts for that, so this rests on it.",
)
def overview_difference_corrected(ctx: Context, exponent: float = -8.25) -> Iterator[Evidence]:
    yield from ctx.argument("this is the distinguisher in the proof of 6.13", "6.13")
    yield prove(-8.25, ">=", exponent, what="6.13 gives the stated bound")


@claim(
    "4.6/arithmetic",
    "The overview's arithmetic",
    r"$(e^{-7.38} - e^{-7.95}) - 4e^{-20} \ge e^{-8.25}$.",
    line=431,
    twin={"exponent": -8.21},
)
def overview_arithmetic(ctx: Context, exponent: float = -8.25) -> Evidence:
    return prove(GAP, ">=", e(exponent))
