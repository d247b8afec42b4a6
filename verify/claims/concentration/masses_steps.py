"""The printed steps of Lemmas 6.8 and 6.9."""

from collections.abc import Iterator

from sympy import Expr, Interval, oo, sqrt

from verify.claims.concentration.masses import TINY_EPS
from verify.claims.notation import BIASES, DELTA, K_H, K_L, N_MIN, delta, e, eps, n
from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.deduction import Statement, deduce
from verify.evidence.prover.inequalities import side_condition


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
    sigma, least = sqrt(1 - delta**2) / 2, sqrt(exact(square))
    at_zero = Statement(sqrt(3) / sigma, ">=", least, BIASES).checked(decisive=True)
    goal = Statement((sqrt(3) + eps / sqrt(2)) / sigma, ">=", least, BIASES)
    yield from deduce(goal, at_zero).evidence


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
