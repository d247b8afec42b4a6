"""Lemmas 6.8 to 6.12 without the Berry-Esseen step, down to where they stop being true.

docs/proofs.md tells the proofs in words. Each joins a bound for all large n to a check of every
smaller n.
"""

from collections.abc import Iterator

from flint import arb
from flint import ctx as arithmetic
from sympy import Interval, Symbol, exp, log, oo, sqrt

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.concentration.gap import no_inside_l
from verify.claims.concentration.likelihood_ratio import SPREAD, least_log_ratio
from verify.claims.concentration.masses import COUPLING, TINY_EPS, inside_l, outside_h
from verify.claims.notation import (
    DELTA,
    K_H,
    K_L,
    R,
    attained,
    e,
    eps,
    heads,
    last_inside_l,
    mass,
    n,
    r,
)
from verify.evidence.balls import ball, for_each
from verify.evidence.formulas import Phi, exact, kl, log1p_ratio
from verify.evidence.inequalities import prove, side_condition, sufficient
from verify.evidence.intervals import evaluate
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity
from verify.evidence.tails import ZUBKOV_SEROV, binomial_cdf

a, q = Symbol("a", positive=True), Symbol("q", positive=True)

# Where each bound for all n takes over from the check of every n.
_FAIR_FROM, _LOW_FROM, _RATIO_FROM = 1100, 300_000, 103_000


def _fair_tail(ctx: Context, n_min: int, exponent: float) -> Iterator[Evidence]:
    """Pr[Bin(n, 1/2) < k_H] ≤ e^exponent for every n ≥ n_min."""
    yield from map(ctx.rests_on, ["6.8/monotone", "B.5/nats"])
    # The tail is at most G(k_H + 1), and by Pinsker √(2n KL(k/n, 1/2)) ≥ 2 (n/2 − k)/√n.
    tail = Phi((2 * (K_H + 1 - n / 2) / sqrt(n)).expand())
    large = prove(tail, "<=", e(exponent), over={n: (_FAIR_FROM, oo)})
    yield (
        sufficient(large)
        .leaning_on(ZUBKOV_SEROV)
        .arguing("k is binomial, and Pinsker's inequality bounds G(k_H + 1)")
    )
    bound = e(exponent)
    yield for_each(
        f"the tail itself at each n from {n_min} to {_FAIR_FROM:,}",
        lambda n: evaluate(bound) - outside_h(n, 0),
        ({"n": size} for size in range(n_min, _FAIR_FROM + 1)),
        exhaustive=True,
    )


@claim(
    "6.8/extended",
    "μ is concentrated on H from n = 97",
    r"$\mu(H_\mu) \ge 1 - e^{-8}$ for $n \ge 97$ and $0 < \delta < 1$.",
    uses=["B.5"],
    line=823,
    twin={"n_min": 96},
    note="It fails at n = 96 for small ε.",
)
def mass_of_h(ctx: Context, n_min: int = 97) -> Iterator[Evidence]:
    *premises, each_n = _fair_tail(ctx, n_min, -8)
    yield from premises
    yield each_n.leaning_on(COUPLING).arguing(
        "k is binomial, whatever the signs, and Pinsker's inequality bounds G(k_H + 1)"
    )


def least_low_tail(first: int, last: int, p: arb) -> tuple[arb, int]:
    """A floor under Pr[Bin(n, p) ≤ k_L] for first ≤ n ≤ last, and the n that sets it.

    Adding one trial, or admitting one more success, changes the tail by a single term.
    """
    k, q = last_inside_l(first), 1 - p
    tail = binomial_cdf(first, p, k)
    term = arb.bin_uiui(first, k) * p**k * q ** (first - k)
    least, where = tail, first
    for size in range(first + 1, last + 1):
        tail -= p * term
        term *= q * size / (size - k)
        if last_inside_l(size) > k:
            k += 1
            term *= p * (size - k + 1) / (q * k)
            tail += term
        elif not tail > least:  # A step that admits a success cannot lower the tail.
            least, where = least.min(tail), size
    return least, where


@claim(
    "6.9/extended",
    "μ gives L some mass from n = 65,628",
    r"$\mu(L_\mu) > e^{-14.57}$ for $n \ge 65628$ and $0 < \varepsilon < 1/2000$.",
    line=842,
    twin={"n_min": 65_627},
    note="It fails at n = 65,627 for ε near 1/2000.",
)
def mass_of_l(ctx: Context, n_min: int = 65_628) -> Iterator[Evidence]:
    bound = e(-14.57)
    yield ctx.rests_on("6.8/monotone")
    yield for_each(
        "μ(L) itself, summed at the first few n, exceeds the bound",
        lambda n, eps: inside_l(n, eps) - evaluate(bound),
        [{"n": size, "eps": exact(0.000499999)} for size in range(n_min, n_min + 10)],
        strict=True,
    ).as_cross_check()

    # The tail is at least G(k_L − 1). With a = (k_L − 1)/n and a ≤ q ≤ 1 − a, the slope below is
    # at most (q − a)/(a(1 − a)), so that 2 KL(a, p) ≤ (p − a)²/(a(1 − a)).
    slope = "KL(a, q) has slope (q − a)/(q(1 − q)) in q"
    yield identity(kl(a, q, "nats").diff(q), (q - a) / (q * (1 - q)), what=slope)
    offset = (1 / exact(2) - (K_L - 1) / n).expand()
    large = {n: (_LOW_FROM, oo), eps: TINY_EPS}
    what = "with a = (k_L − 1)/n and p = (1 + δ)/2, p ≤ 1 − a"
    inside = prove(DELTA / 2 * sqrt(n), "<=", (offset * sqrt(n)).expand(), over=large, what=what)
    yield side_condition(inside)
    deviations = ((DELTA / 2 + offset) * sqrt(n)).expand() / sqrt(1 / exact(4) - offset**2)
    what = "so μ(L) ≥ G(k_L − 1) ≥ Φ(−(p − a) √(n/(a(1 − a)))) > e^-14.57"
    large_n = prove(Phi(-deviations), ">", bound, over=large, what=what)
    yield sufficient(large_n).leaning_on(ZUBKOV_SEROV)

    # The chance of a success is largest at the smallest n and the largest ε.
    with arithmetic.workprec(96):
        least, where = least_low_tail(n_min, _LOW_FROM, heads(n_min, TINY_EPS.end))
    each_n = for_each(
        f"a recurrence puts a floor under μ(L) at each n from {n_min:,} to {_LOW_FROM:,}, "
        "and the lowest exceeds e^-14.57",
        lambda n: least - evaluate(bound),
        [{"n": where}],
        strict=True,
        exhaustive=True,
    )
    yield (
        sufficient(each_n)
        .leaning_on(COUPLING)
        .arguing(
            "k is binomial, whatever the signs; the bound on the slope integrates to 2 KL(a, p) ≤ "
            "(p − a)²/(a(1 − a))"
        )
    )


@claim(
    "6.10/extended",
    "μ′ outweighs μ on L from n = 101,401",
    r"$\mu'(x) \ge e^{7.19} \mu(x)$ for $x \in L_\mu$, $n \ge 101401$ and $0 < \delta < 1$.",
    line=865,
    twin={"n_min": 101_400},
    note="It fails at n = 101,400 for small ε.",
)
def ratio_on_l(ctx: Context, n_min: int = 101_401) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.8/monotone", "6.10/denominator"])
    odds, biases = log(1 + r) - log(1 - r), {r: Interval.open(0, 1)}
    series = 2 * r + 2 * r**3 / 3
    even = -n * r**2 / 2 * log1p_ratio(-(r**2))
    what = "ln(2^n μ′) at k_L is (n/2) ln(1 − r²) + √(6n) ln((1 + r)/(1 − r))"
    yield identity(log(2**n * mass(K_L, -r)), even + SPREAD * odds, over=biases, what=what)
    yield side_condition(prove(odds, ">=", series, over={r: (0, "1/2")}, tight={r: 0}))
    floor = (even + SPREAD * series).subs(r, R).expand()
    yield sufficient(prove(floor, ">=", 7.19, over={n: (_RATIO_FROM, oo)}))
    yield for_each(
        f"the least of ln(2^n μ′) on L at each n from {n_min:,} to {_RATIO_FROM:,}",
        lambda n: least_log_ratio(n, 0) - ball("7.19"),
        ({"n": size} for size in range(n_min, _RATIO_FROM + 1)),
        exhaustive=True,
    ).arguing("the ratio is least at the largest k of L, where the series bounds it")


@claim(
    "6.11/extended",
    "Yes-instances land in H at every n",
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ for $n \ge 1$ and $0 < \delta < 1$.",
    uses=["B.5"],
    line=893,
    twin={"exponent": -8},
)
def yes_in_h(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    return _fair_tail(ctx, 1, exponent)


@claim(
    "6.12/extended",
    "No-instances land in L almost always",
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge 0.99$ for $n \ge 64$ and $0 < \delta < 1$.",
    line=905,
    twin={"chance": "0.9991"},
    note="That is every n at which D_no exists. The paper's e^-7.38 is 0.0006.",
)
def no_in_l(ctx: Context, chance: str = "0.99") -> Iterator[Evidence]:
    yield ctx.rests_on("6.8/monotone")
    room = (K_L - n * (1 - R) / 2).expand()
    yield side_condition(prove((room / sqrt(n)).expand(), ">", 0, what="k_L is above the mean"))
    hoeffding = prove(1 - exp((-2 * room**2 / n).expand()), ">=", chance)
    yield (
        attained(sufficient(hoeffding), "every n")
        .leaning_on("Hoeffding's inequality")
        .arguing("k is binomial, whatever the signs")
    )
    yield for_each(
        "the chance itself",
        lambda n: no_inside_l(n) - ball(chance),
        [{"n": size} for size in (65, 100, 10**3, 10**4, 10**5, 10**9)],
    ).as_cross_check()


@claim(
    "4.6/extended",
    "The concentration gap from n = 64",
    r"Lemma 4.6 holds for $n \ge 64$ and $0 < \varepsilon < 1/150$, with $0.99$ for $e^{-7.38}$.",
    uses=["6.4"],
    line=412,
    twin={"n_min": 63},
)
def concentration_gap(ctx: Context, n_min: int = 64) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ["6.4", "6.11/extended", "6.12/extended"])
    yield prove(R, "<=", 1, over={n: (n_min, oo)}, tight={n: 64}, what="D_no exists")
