"""Lemmas 6.8 and 6.9: how much mass μ gives to H and to L."""

from collections.abc import Iterator

from flint import arb
from sympy import Expr, Interval, Rational, log, oo, sqrt

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.notation import (
    BIASES,
    DELTA,
    EPS_MAX,
    K_H,
    K_L,
    N_MIN,
    conclusion,
    curve,
    delta,
    e,
    eps,
    heads,
    k,
    last_inside_l,
    last_outside_h,
    mass,
    n,
)
from verify.evidence.balls import for_each
from verify.evidence.formulas import Phi, exact
from verify.evidence.inequalities import Relation, prove, side_condition, sufficient
from verify.evidence.intervals import evaluate
from verify.evidence.record import Evidence, Plot
from verify.evidence.symbolic import identity
from verify.evidence.tails import binomial_cdf

COUPLING = "a binomial's lower tail shrinks as its chance of success grows"
HEAVY = (
    r"Each bit of $x \sim \mu$ has chance $(1 \pm \delta)/2$ given those before it, where "
    r"$\delta = \varepsilon \sqrt{2/n}$, and $k$ counts the bits that have the larger one."
)
TINY_EPS = Interval.open(0, Rational(1, 2000))


def outside_h(n: int, eps: Expr | int) -> arb:
    """1 − μ(H)."""
    return binomial_cdf(n, heads(n, eps), last_outside_h(n))


def inside_l(n: int, eps: Expr | int) -> arb:
    """μ(L)."""
    return binomial_cdf(n, heads(n, eps), last_inside_l(n))


def _deviations(root: int) -> Expr:
    """How many standard deviations n/2 − √(root n) lies below the mean of k."""
    return (sqrt(root) + eps / sqrt(2)) / (sqrt(1 - DELTA**2) / 2)


def _standardised(threshold: Expr, root: int) -> Iterator[Evidence]:
    p = (1 + DELTA) / 2
    yield identity(
        threshold,
        n * p - (sqrt(root) + eps / sqrt(2)) * sqrt(n),
        what=f"the threshold is (√{root} + ε/√2) √n below the mean of k",
    )
    yield identity(
        p * (1 - p), (1 - DELTA**2) / 4, what="one bit adds a variance of σ² = (1 − δ²)/4"
    )


def _sizes(low: int, high: int) -> list[int]:
    return [round(10 ** (i / 4)) for i in range(4 * low, 4 * high + 1)]


@claim(
    "6.8",
    "μ is concentrated on H",
    r"$\mu(H_\mu) \ge 1 - e^{-8}$ for $n \ge 2.2 \cdot 10^8$.",
    uses=["6.7", "C.1"],
    line=822,
    twin={"exponent": -8.24},
    note=rf"{HEAVY} $H_\mu$ holds the heavy strings, those with "
    r"$k \ge k_H = n/2 - \sqrt{3n}$. Proved for every δ < 1, by comparison with a fair "
    "coin: see 6.8/range.",
)
def mass_of_h(ctx: Context, exponent: float = -8) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.8/monotone", "6.7"])
    fair = Phi(-_deviations(3).subs(eps, 0)) + 1 / sqrt(n)
    yield (
        sufficient(prove(fair, "<=", e(exponent), over={n: (2.2e8, oo)}))
        .leaning_on(COUPLING)
        .arguing("k is binomial, whatever the signs, and Lemma 6.7 bounds the fair coin's tail")
    )
    sizes = _sizes(2, 11)
    lines = [
        curve("1 − μ(H), ε = e^-11", sizes, lambda n: outside_h(n, EPS_MAX)),
        curve("Berry-Esseen bound", sizes, lambda size: evaluate(fair.subs(n, size)), bound=True),
        curve("the lemma", sizes, lambda n: evaluate(e(exponent)), bound=True),
    ]
    truth = for_each(
        "the tail itself, enclosed as by Zubkov and Serov",
        lambda n, eps: evaluate(e(exponent)) - outside_h(n, eps),
        [{"n": size, "eps": x} for size in (220_000_000, N_MIN, 10**30) for x in (EPS_MAX, 1)],
    )
    yield truth.as_cross_check().with_plot(Plot("n", "mass", lines, logx=True, logy=True))


@claim(
    "6.8/monotone",
    "Mass grows with k",
    r"For $0 < \delta < 1$, $2^{-n} (1 + \delta)^k (1 - \delta)^{n - k}$ increases with $k$. "
    r"So $H_\mu = \{k \ge k_H\}$ and $L_\mu = \{k \le k_L\}$, and $\mu'$ decreases with $k$.",
    line=826,
    twin={"relation": "<"},
)
def monotone_step(ctx: Context, relation: Relation = ">") -> Iterator[Evidence]:
    growth = log(1 + delta) - log(1 - delta)
    yield identity(log(mass(k + 1, delta) / mass(k, delta)), growth, over=BIASES, what="one step")
    yield prove(growth, relation, 0, over=BIASES, tight={delta: 0}).arguing(
        "a mass that grows at each step of k passes p_H at k_H, and p_L at k_L"
    )


@claim(
    "6.8/range",
    "Lemma 6.7 applies to k",
    r"$(1 + \delta)/2 \le 2/3$ for $n \ge 2.2 \cdot 10^8$ and $\delta < 1$, as Lemma 6.7 requires.",
    uses=["6.7"],
    line=832,
    severity="range",
    erratum="Lemma 6.8 puts no bound on ε, so δ may pass 1/3. "
    "The lemma holds all the same, and is used only for ε ≤ e^-11.",
)
def range_step(ctx: Context) -> Evidence:
    # Up to ε = 10,000, δ stays below 1 and μ exists.
    return prove((1 + DELTA) / 2, "<=", "2/3", over={n: (2.2e8, oo), eps: Interval.Lopen(0, 10**4)})


@claim(
    "6.8/range/corrected",
    "Lemma 6.7 applies to k when ε is bounded",
    r"$(1 + \delta)/2 \le 2/3$ for $n \ge 2.2 \cdot 10^8$ and $\varepsilon \le 1$.",
    line=832,
    twin={"eps_max": 3500},
)
def range_step_bounded(ctx: Context, eps_max: int = 1) -> Evidence:
    return prove((1 + DELTA) / 2, "<=", "2/3", over={n: (2.2e8, oo), eps: (0, eps_max)})


@claim(
    "6.8/deviations",
    "k_H in standard deviations",
    r"$k_H$ lies $\frac{\sqrt{3} + \varepsilon/\sqrt{2}}{\sqrt{1 - \delta^2}/2} \ge 2\sqrt{3}$ "
    "standard deviations below the mean.",
    line=831,
    twin={"square": 12.01},
)
def high_deviations(ctx: Context, square: float = 12) -> Iterator[Evidence]:
    yield from _standardised(K_H, 3)
    # Dropping ε/√2 only lowers the left side, and leaves δ free of n.
    lowered = 2 * sqrt(3) / sqrt(1 - delta**2)
    yield prove(lowered, ">=", sqrt(exact(square)), over=BIASES, tight={delta: 0}).arguing(
        "dropping ε/√2 only lowers the left side"
    )


@claim(
    "6.8/sum",
    "The tail and its error",
    r"$e^{-8.23} + 1/\sqrt{n} \le e^{-8}$ for $n \ge 2.2 \cdot 10^8$.",
    uses=["C.1"],
    line=837,
    twin={"n_min": 2.1e8},
)
def high_sum(ctx: Context, n_min: float = 2.2e8) -> Evidence:
    return prove(e(-8.23) + 1 / sqrt(n), "<=", e(-8), over={n: (n_min, oo)})


@claim(
    "6.9",
    "μ gives L some mass",
    r"$\mu(L_\mu) > e^{-14.57}$ for $n \ge 4.5 \cdot 10^{16}$ and $0 < \varepsilon < 1/2000$.",
    uses=["6.7", "C.2"],
    line=841,
    twin={"exponent": -14.549},
    note=rf"{HEAVY} $L_\mu$ holds the light strings, those with "
    r"$k \le k_L = n/2 - \sqrt{6n}$.",
)
def mass_of_l(ctx: Context, exponent: float = -14.57) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.8/monotone", "6.7", "6.9/deviations", "C.2", "6.9/tail"])
    chain = f"μ(L) = Pr[k ≤ k_L] ≥ Φ(−4.9) − 1/√n > e^{exponent}"
    yield conclusion(prove(-14.57, ">=", exponent, what=chain))
    sizes, worst = _sizes(4, 18), exact("0.000499")
    normal = Phi(-_deviations(6).subs(eps, worst)) - 1 / sqrt(n)
    lines = [
        curve("μ(L), ε = 0.000499", sizes, lambda n: inside_l(n, worst)),
        curve("Berry-Esseen bound", sizes[-20:], lambda x: evaluate(normal.subs(n, x)), bound=True),
        curve("the lemma", sizes, lambda n: evaluate(e(exponent)), bound=True),
    ]
    truth = for_each(
        "μ(L) itself, enclosed as by Zubkov and Serov, exceeds the bound",
        lambda n, eps: inside_l(n, eps) - evaluate(e(exponent)),
        [{"n": size, "eps": x} for size in (N_MIN, 10**30) for x in (EPS_MAX, worst)],
        strict=True,
    )
    yield truth.as_cross_check().with_plot(Plot("n", "mass", lines, logx=True))


@claim(
    "6.9/deviations",
    "k_L in standard deviations",
    r"$k_L$ lies $\frac{\sqrt{6} + \varepsilon/\sqrt{2}}{\sqrt{1 - \delta^2}/2} \le 4.9$ standard "
    r"deviations below the mean, and $\delta < 1/\sqrt{n}$, for $n \ge 4.5 \cdot 10^{16}$ and "
    r"$\varepsilon < 1/2000$.",
    line=855,
    twin={"most": 4.8996},
)
def low_deviations(ctx: Context, most: float = 4.9) -> Iterator[Evidence]:
    over = {n: (N_MIN, oo), eps: TINY_EPS}
    yield from _standardised(K_L, 6)
    yield side_condition(prove(DELTA * sqrt(n), "<", 1, over={eps: TINY_EPS}, what="δ √n < 1"))
    applies = "Lemma 6.7 applies: (1 + δ)/2 ≤ 2/3"
    yield side_condition(prove((1 + DELTA) / 2, "<=", "2/3", over=over, what=applies))
    what = f"(√6 + ε/√2)/σ ≤ {most}"
    yield prove(_deviations(6), "<=", most, over=over, what=what)


@claim(
    "6.9/tail",
    "The tail less its error",
    r"$e^{-14.56} - 1/\sqrt{n} \ge e^{-14.56} - \frac{1}{2.12 \cdot 10^8} > e^{-14.57}$ "
    r"for $n \ge 4.5 \cdot 10^{16}$.",
    uses=["C.2"],
    line=859,
    twin={"root": 2.11e8},
    note="This step alone is the reason for so large an n: see 6.9/extended.",
)
def low_tail(ctx: Context, root: float = 2.12e8) -> Iterator[Evidence]:
    yield side_condition(prove(sqrt(n), ">=", root, over={n: (N_MIN, oo)}))
    what = f"e^-14.56 − 1/{root:.3g} > e^-14.57"
    yield prove(e(-14.56) - 1 / exact(root), ">", e(-14.57), what=what)
