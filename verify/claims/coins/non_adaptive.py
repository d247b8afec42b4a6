"""Lemma A.4: an algorithm that fixes its tosses in advance."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from math import comb, prod

from flint import arb
from sympy import Interval, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.coins.one_coin import Model, grid, mixture, mixtures_match, model_mixture
from verify.evidence import formulas
from verify.evidence.balls import ball, for_each, kl
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove, sufficient
from verify.evidence.record import Curve, Evidence, Plot
from verify.evidence.symbolic import identity
from verify.models import coin_counts, coin_tosses, enumerate_posterior
from verify.models.comparisons import bound, enumeration_agrees, law_of, same_laws

delta, r, low, high = symbols("delta r tau_low tau_high")
DELTAS = {delta: Interval.open(0, exact("1/3"))}
ONE_TOSS = formulas.kl((1 - delta) / 2, (1 + delta) / 2)


@claim(
    "A.4",
    "Non-adaptive algorithms",
    r"For $0 < \delta < 1/3$ and $0 \le r \le 1$, if $q$ tosses are fixed in advance, the "
    r"divergence of the runs on $D_n(\delta, 0)$ from those on $D_n(\delta, r)$ is at most "
    r"$5 r^2 \delta^2 q$.",
    uses=["A.3", "B.8", "B.10"],
    line=1137,
    twin={"constant": "0.76"},
    note=r"The printed proof covers $r < 1/2$ (A.4/range), and A.4/large-r the rest. In nats the "
    "left side is smaller still.",
)
def non_adaptive(
    ctx: Context, constant: str = "5", model: Model = coin_counts
) -> Iterator[Evidence]:
    yield ctx.rests_on("A.3")
    yield ctx.rests_on("A.4/large-r")
    yield (
        sufficient(
            prove(
                ONE_TOSS,
                "<=",
                exact(constant) * delta**2,
                over=DELTAS,
                tight={delta: 0},
                what=f"a toss adds at most r² KL((1 − δ)/2, (1 + δ)/2) ≤ {constant} r² δ²",
            )
        ).arguing("divergence adds over independent parts (B.8, B.10)")
    )

    def divergence(delta: Fraction, r: Fraction, m: int) -> arb:
        even, tilted = (model_mixture(model, delta, bias, m) for bias in (Fraction(0), r))
        return kl(even, tilted)

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        return ball(constant) - divergence(delta, r, m) / ball(r**2 * delta**2 * m)

    cases = grid(ctx, Fraction(31, 64), Fraction(1))
    yield mixtures_match(model, cases).as_cross_check()
    d, bias, tosses = Fraction(21, 64), Fraction(21, 256), [1, 2, 4, 8, 16, 32]
    curves = [
        Curve("divergence", tosses, [float(divergence(d, bias, m)) for m in tosses]),
        Curve(
            "A.4", tosses, [float(Fraction(constant) * bias**2 * d**2 * m) for m in tosses], True
        ),
    ]
    plot = Plot(f"tosses of one coin (δ = {d}, r = {bias})", "bits", curves, logx=True, logy=True)
    what = f"on the NumPyro coin, divergence / (r² δ² m) ≤ {constant}"
    yield for_each(what, slack, cases).as_cross_check().with_plot(plot)


@claim(
    "A.4/runs",
    "A run is a product of mixtures",
    r"Under $D_n(\delta, r)$ the coins' numbers of heads are independent, each with the law "
    r"$\frac{1+r}{2} \mathrm{Bin}(m, \frac{1-\delta}{2}) + \frac{1-r}{2} "
    r"\mathrm{Bin}(m, \frac{1+\delta}{2})$, and all orders of the same heads are equally likely.",
    line=1141,
    twin={"sign": -1},
)
def runs(
    ctx: Context, sign: int = +1, tosses: Model = coin_tosses, model: Model = coin_counts
) -> Iterator[Evidence]:
    d, n, m = Fraction(1, 4), 2, 3

    def claimed(r: Fraction) -> dict[tuple[int, ...], Fraction]:
        each = [p / comb(m, k) for k, p in enumerate(mixture(d, sign * r, m))]
        matrices = product((0, 1), repeat=m * n)
        return {
            M: prod((each[sum(M[i::n])] for i in range(n)), start=Fraction(1)) for M in matrices
        }

    cases = (
        ({"delta": d, "r": r}, law_of(tosses, n, d, r, m).of(lambda o: o["tosses"]), claimed(r))
        for r in (Fraction(0), Fraction(1, 16))
    )
    yield same_laws(f"the law of the sampling matrix at n = {n}, m = {m}", cases)
    bias, many = Fraction(1, 16), 400
    yield enumeration_agrees(
        f"the law of one coin's heads at m = {many}, with its bias summed out",
        enumerate_posterior(bound(model, 1, d, bias, many), ["heads"]),
        {((k,),): p for k, p in enumerate(mixture(d, sign * bias, many))},
    )


@claim(
    "A.4/one-toss",
    "The use of B.11 holds in bits",
    r"For $0 < \delta < 1/3$, $D_\mathrm{KL}(\frac{1 - \delta}{2}, \frac{1 + \delta}{2}) = "
    r"D_\mathrm{KL}(\frac{1 + \delta}{2}, \frac{1 - \delta}{2}) \le "
    r"\frac{4 \delta^2}{1 - \delta^2}$.",
    uses=["B.11"],
    line=1158,
    twin={"constant": "2.88"},
    note=r"B.11 is false in bits, but this instance is true: the best constant is $2 / \ln 2$ "
    "in bits and 2 in nats.",
)
def one_toss(ctx: Context, constant: str = "4") -> Iterator[Evidence]:
    p, q = (1 - delta) / 2, (1 + delta) / 2
    yield identity(ONE_TOSS, formulas.kl(q, p), over=DELTAS, what="the two divergences are equal")
    yield identity((p - q) ** 2 / (q * p), 4 * delta**2 / (1 - delta**2), over=DELTAS)
    claimed = exact(constant) * delta**2 / (1 - delta**2)
    what = f"KL((1 − δ)/2, (1 + δ)/2) ≤ {constant} δ²/(1 − δ²) in bits"
    yield prove(ONE_TOSS, "<=", claimed, over=DELTAS, tight={delta: 0}, what=what)


@claim(
    "A.4/constant",
    "The constant 5",
    r"For $0 < \delta < 1/3$, "
    r"$\frac{1}{2} (\frac{4}{1 - \delta^2} + \frac{4}{1 - \delta^2}) \le 5$.",
    line=1162,
    twin={"constant": "4.49"},
)
def five(ctx: Context, constant: str = "5") -> Evidence:
    return prove((4 / (1 - delta**2) + 4 / (1 - delta**2)) / 2, "<=", constant, over=DELTAS)


@claim(
    "A.4/range",
    "Lemma A.3 applies to r",
    r"Every $r$ for which $D_n(\delta, r)$ exists, $0 \le r \le 1$, is below $1/2$, as Lemma A.3 "
    "requires.",
    uses=["A.3"],
    line=1155,
    severity="range",
    erratum="Lemma A.4 puts no bound on r. It holds all the same (A.4/large-r), and is used only "
    "for r < 1/12.",
)
def range_step(ctx: Context) -> Evidence:
    return prove(r, "<", "1/2", over={r: (0, 1)})


@claim(
    "A.4/range/corrected",
    "Lemma A.3 applies to the r of the parameter table",
    r"Every $r$ with $0 \le r < 1/12$ is below $1/2$.",
    line=1155,
    twin={"largest_r": "0.51"},
)
def range_step_bounded(ctx: Context, largest_r: str = "1/12") -> Evidence:
    return prove(r, "<", "1/2", over={r: Interval.Ropen(0, exact(largest_r))})


@claim(
    "A.4/large-r",
    "Where A.3 does not reach",
    r"For $1/2 \le r \le 1$ the divergence between one coin's two mixtures is at most "
    r"$\frac{r}{2} K \le r^2 K$, where $K = D_\mathrm{KL}(\tau_+ \| \tau_-)$. That is the bound "
    r"that A.3 gives for $r < 1/2$.",
    line=1155,
    twin={"smallest_r": "0.49"},
    note="This step is not in the paper.",
)
def large_r(ctx: Context, smallest_r: str = "1/2") -> Iterator[Evidence]:
    span, share = {r: (smallest_r, 1)}, r / (1 + r)
    tilted = (1 + r) / 2 * low + (1 - r) / 2 * high
    yield identity(
        (low + high) / 2,
        (1 - share) * tilted + share * high,
        over=span,
        what="the even mixture is the tilted one with a share r/(1 + r) of τ₊",
    )
    yield (
        prove(share * (1 + r) / 2, "<=", r**2, over=span, tight={r: "1/2"})
        .leaning_on("divergence is convex in each argument")
        .arguing("applying convexity twice gives the share times (1 + r)/2 times K")
    )
