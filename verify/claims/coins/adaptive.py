"""Lemma A.7: adaptive algorithms, and the arithmetic of its proof."""

from collections.abc import Iterator
from fractions import Fraction

from flint import arb
from sympy import Interval, log, sqrt, symbols

from verify.claims.coins.any_size import RATE, distinct_coins
from verify.claims.coins.one_coin import grid, mixtures_match
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball
from verify.evidence.formulas import log1p_ratio
from verify.evidence.prover.inequalities import sufficient
from verify.models import coin_counts
from verify.models.comparisons import Model

d, delta, r, a = symbols("d delta r a")
MOST_COINS = 64 / r**2
# n and m as shares of their largest values.
of_n, of_m = symbols("n/n_max m/m_max")
SHARES = {of_n: (0, 1), of_m: (0, 1)}


@claim(
    "A.7",
    "Adaptive algorithms",
    r"Let $0 < \delta < 1/3$, $0 \le r < 1/12$, $n \le 64 / r^2$ and $d > 0$. For every adaptive "
    r"algorithm with $q \le \frac{d^4}{4 \cdot 10^5 \delta^2} n$ tosses, the runs on "
    r"$D_n(\delta, 0)$ and $D_n(\delta, r)$ are within $d$ in total variation.",
    uses=["A.1", "A.4", "A.5", "A.6", "B.5", "B.12", "B.13"],
    line=1185,
    twin={"constant": "3"},
    note=r"The verdict rests on A.7/sharp, which gives the distance $0.00673\, d^2$. So $18.1$ "
    r"would do in place of $4 \cdot 10^5$, while $3$ is false. The steps of the printed proof are "
    r"checked beside it.",
)
def adaptive(
    ctx: Context, constant: str = "400000", model: Model = coin_counts
) -> Iterator[Evidence]:
    yield ctx.rests_on("A.7/sharp")
    most = d**4 * MOST_COINS / (exact(constant) * delta**2)
    factor = exact(RATE) * 8 / sqrt(exact(constant))
    yield identity(
        (exact(RATE) * r * delta) ** 2 * most,
        (factor * d**2) ** 2,
        what=f"at the largest n and q, A.7/sharp gives the distance {float(factor):.4g} d²",
    )
    what = "that is at most d for d ≤ 1, and no distance exceeds 1"
    yield sufficient(prove(factor * d**2, "<=", d, over={d: (0, 1)}, what=what))

    # At the edge of the range, n = 64/r², where the lemma is tightest.
    n, bias, tilt = 2**14, Fraction(21, 64), Fraction(1, 16)

    def allowed(q: int) -> arb:
        """The least d for which the lemma allows q tosses."""
        return ball(Fraction(constant) * bias**2 * q / n).root(4)

    yield for_each(
        f"tossing q different coins out of {n} stays within d",
        lambda q: allowed(q) - distinct_coins(bias, tilt, q),
        every(q=(1, 2**7, 3 * 2**12)),
    )
    yield mixtures_match(model, grid(ctx)).as_cross_check()
    steps = ("first-phase", "per-reveal", "reveals/corrected", "second-phase", "total")
    yield from (ctx.rests_on(f"A.7/{step}").as_cross_check() for step in steps)
    yield ctx.rests_on("A.6/corrected").as_cross_check()


@claim(
    "A.7/first-phase",
    "The divergence of the sampling matrix",
    r"For $n \le 64 / r^2$ and $m \le \frac{d^2}{400 \delta^2}$, "
    r"$5 r^2 \delta^2 m n \le 0.8 d^2$.",
    uses=["A.4"],
    line=1192,
    twin={"constant": "0.799"},
)
def first_phase(ctx: Context, constant: str = "0.8") -> Evidence:
    divergence = 5 * r**2 * delta**2 * of_n * MOST_COINS * of_m * d**2 / (400 * delta**2)
    return prove(
        divergence / d**2, "<=", constant, over=SHARES, what=f"5 r² δ² m n ≤ {constant} d²"
    )


@claim(
    "A.7/second-phase",
    "The divergence of all reveals",
    r"For $n \le 64 / r^2$, $16 r^2 \cdot \frac{d^2}{1000} n \le 1.024 d^2$.",
    uses=["A.7/per-reveal", "A.7/reveals", "B.12"],
    line=1219,
    twin={"constant": "1.023"},
)
def second_phase(ctx: Context, constant: str = "1.024") -> Evidence:
    divergence = 16 * r**2 * d**2 / 1000 * of_n * MOST_COINS
    what = f"16 r² d² n/1000 ≤ {constant} d²"
    return prove(divergence / d**2, "<=", constant, over={of_n: SHARES[of_n]}, what=what)


@claim(
    "A.7/total",
    "The sum, and Pinsker's inequality",
    r"$0.8 d^2 + 1.024 d^2 < 2 d^2$, so the distance is at most $d$.",
    uses=["A.7/first-phase", "A.7/second-phase", "B.5"],
    line=1221,
    twin={"constant": "1.824"},
    note="Pinsker's inequality is stated in bits, where it is weaker than in nats.",
)
def total(ctx: Context, constant: str = "2") -> Evidence:
    found = prove(exact("0.8") + exact("1.024"), "<", constant, what=f"0.8 + 1.024 < {constant}")
    return found.leaning_on("Pinsker's inequality (B.5)").arguing(
        "the simulator's divergence is that of its first phase plus that of its reveals"
    )


@claim(
    "A.7/success",
    "Distance bounds the chance of success",
    r"If the runs are within $d < 1/3$, the chance of naming the input is at most "
    r"$\frac{1 + d}{2} \le 1 - d$.",
    line=1171,
    twin={"largest_d": "0.34"},
    note=r"The paper gives $1 - d$ without the middle term. It is right only because $d < 1/3$, "
    r"and it is the middle term that stays below $2/3$.",
)
def success(ctx: Context, largest_d: str = "1/3") -> Iterator[Evidence]:
    yield identity(
        (a + 1 - (a - d)) / 2, (1 + d) / 2, what="the two chances average to at most (1 + d)/2"
    ).arguing(
        "if one input is named with chance a, the other is mistaken for it with a − d or more"
    )
    span = {d: (0, largest_d)}
    yield prove((1 + d) / 2, "<=", 1 - d, over=span, what="(1 + d)/2 ≤ 1 − d")


@claim(
    "A.7/rate",
    "The rate that the appendix announces",
    r"For $n \le 64 / r^2$, a distance above $0.3$ takes $\Omega(\frac{1}{r^2 \delta^2})$ tosses: "
    r"by A.7 if $n r^2 > 1/3$, and otherwise since $-\frac{n}{4} \ln(1 - r^2) \le 0.3^2$.",
    uses=["A.7", "B.5", "B.8"],
    line=1035,
    twin={"split": "0.36"},
    note=r"A.7 gives $\Omega(n / \delta^2)$, which is this rate only if $n = \Omega(1 / r^2)$. "
    r"The paper does not treat smaller $n$. There the claim holds because no number of tosses is "
    r"enough: by Pinsker's inequality even the biases themselves are within $0.3$.",
)
def rate(ctx: Context, split: str = "1/3") -> Iterator[Evidence]:
    yield identity(
        log(1 / (1 - r)) / 2 + log(1 / (1 + r)) / 2,
        -log(1 - r**2) / 2,
        over={r: (0, "1/12")},
        what="one bias diverges by −ln(1 − r²)/2 nats",
    ).arguing("the n biases diverge by n times that, and no run diverges more than they do")
    yield prove(
        exact(split) * log1p_ratio(-(r**2)) / 4,
        "<=",
        exact("0.3") ** 2,
        over={r: Interval.Ropen(0, exact("1/12"))},
        what=f"for n r² ≤ {split}, Pinsker's bound on the squared distance is at most 0.3²",
    ).leaning_on("Pinsker's inequality in nats")
    yield from ctx.argument(f"for n r² > {split}, A.7 at d = 0.3 gives the rate", "A.7")
