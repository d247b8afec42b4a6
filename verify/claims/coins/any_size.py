"""Adaptive algorithms on any number of coins: what holds, and what line 1188 believes."""

from collections.abc import Iterator
from fractions import Fraction
from math import floor
from typing import Any

from flint import arb
from sympy import Interval, sqrt, symbols

from verify.claims.sharp.information import FACTORISES, LEANINGS, posterior_mean, z
from verify.claims.tools import Context, Evidence, claim, exact, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball
from verify.evidence.arithmetic.tails import binomial_cdf
from verify.evidence.record import Curve, Plot
from verify.models import best_distances, coin_counts
from verify.models.comparisons import Model
from verify.support.floors import one_bit

delta, r, h = symbols("delta r h")
# The distance after q tosses is at most RATE·r·delta·√q.
RATE = "0.5313"


def distinct_coins(delta: Fraction, r: Fraction, q: int) -> arb:
    """A distance that tossing q different coins attains: one event's chances, subtracted."""
    cut = floor(q * (1 - r * delta / 2) / 2)
    return binomial_cdf(q, (1 - r * delta) / 2, cut) - binomial_cdf(q, "1/2", cut)


@claim(
    "A.7/sharp",
    "Adaptive algorithms, on any number of coins",
    r"Let $0 < \delta < 1/3$ and $0 \le r < 1/12$. For every $n$, the runs of an adaptive "
    r"algorithm with $q$ tosses on $D_n(\delta, 0)$ and $D_n(\delta, r)$ are within "
    r"$0.5313\, r \delta \sqrt{q}$ in total variation.",
    twin={"rate": "0.499"},
    note=r"One toss attains $r \delta / 2$. The proof needs neither the simulator nor A.1 to A.6.",
)
def any_size(ctx: Context, rate: str = RATE, model: Model = coin_counts) -> Iterator[Evidence]:
    yield from ctx.argument(
        "along any decision tree the tosses' divergences add up, each given the history before it",
        "A.7/sharp/posterior",
        "6.17/sharp/one-bit",
    )
    yield prove(
        (one_bit(2 / (1 + sqrt(1 - r**2)), delta) / 2 / delta**2).powsimp(),
        "<=",
        exact(rate) ** 2,
        over={delta: Interval.open(0, exact("1/3")), r: Interval.Ropen(0, exact("1/12"))},
        what=f"half the nats of one toss are at most ({rate} r δ)²",
    ).leaning_on("the chain rule for KL", "Pinsker's inequality in nats")
    yield _best_trees(ctx, rate, model)


def _best_trees(ctx: Context, rate: str, model: Model) -> Evidence:
    bias, most, shown = Fraction(1, 16), ctx.size(7, 12), (2**14, Fraction(1, 64))
    more = [(n, Fraction(k, 64)) for n in (1, 2, 4, 2**14) for k in (1, 21)]
    settings = ctx.size([shown, (2, Fraction(21, 64))], more)
    best = {(n, x): best_distances(n, float(x), float(bias), most, model) for n, x in settings}

    def allowed(delta: Fraction, q: int) -> arb:
        return ball(rate) * ball(bias * delta) * ball(q).sqrt()

    def slack(n: int, delta: Fraction, q: int) -> arb:
        return allowed(delta, q) - ball(best[n, delta][q])

    tosses = list(range(1, most + 1))
    cases: list[dict[str, Any]] = [{"n": n, "delta": x, "q": q} for n, x in best for q in tosses]
    reached = [float(1 - slack(**c) / allowed(c["delta"], c["q"])) for c in cases]
    n, x = shown
    curves = [
        Curve("best decision tree", tosses, [float(each) for each in best[shown][1:]]),
        Curve("A.7/sharp", tosses, [float(allowed(x, q)) for q in tosses], bound=True),
        Curve("A.7", tosses, [float(400_000 * x**2 * q / n) ** 0.25 for q in tosses], bound=True),
    ]
    plot = Plot(f"tosses q (n = {n}, δ = {x}, r = {bias})", "total variation", curves, logy=True)
    what = (
        f"the best of all decision trees of up to {most} tosses of the NumPyro coin is within the "
        f"bound, and reaches {min(reached):.0%} to {max(reached):.0%} of it"
    )
    return for_each(what, slack, cases).with_plot(plot)


@claim(
    "A.7/sharp/posterior",
    "The posteriors under the two inputs stay close",
    r"Given any history, the means of a coin's sign under $D_n(\delta, 0)$ and $D_n(\delta, r)$ "
    r"differ by at most $g = \frac{2r}{1 + \sqrt{1 - r^2}}$.",
    twin={"share": "0.999"},
)
def posterior_gap(ctx: Context, share: str = "1") -> Iterator[Evidence]:
    yield ctx.rests_on("6.17/sharp/posterior")
    # h = g/2 makes everything rational, and r runs over [0, 1] as h does.
    bias, root = 2 * h / (1 + h**2), (1 - h**2) / (1 + h**2)
    yield identity(root**2, 1 - bias**2, what="r = 2h/(1 + h²) has √(1 − r²) = (1 − h²)/(1 + h²)")
    yield identity(2 * bias / (1 + root), 2 * h, what="so g = 2h")
    difference = posterior_mean(0, z) - posterior_mean(-bias, z)
    rest = (z - h) ** 2
    yield identity(
        difference,
        exact(share) * 2 * h * (1 - z**2) / (1 - z**2 + rest),
        what=f"the means differ by {share} g (1 − z²)/(1 − z² + (z − h)²)",
    ).arguing(FACTORISES)
    yield prove(1 - z**2, ">=", 0, over=LEANINGS, what="the fraction lies between 0 and 1")


@claim(
    "A.7/belief",
    "Lemma A.7 for every n",
    r"Lemma A.7 holds without $n \le 64 / r^2$, perhaps with another constant than $4 \cdot 10^5$.",
    line=1188,
    erratum=r"The paper offers this as a belief, and nothing uses it. At $r = 1/16$, "
    r"$\delta = 1/4$, $d = 1/2$ and $n = 4 \cdot 10^{10}$ it allows $10^5$ tosses, and tossing "
    r"that many different coins gives the distance $0.9865$. The distance does not depend on $n$, "
    r"so a larger $n$ defeats any other constant. What holds for every $n$ is "
    r"$\Omega(d^2 / (r^2 \delta^2))$.",
    severity="false",
)
def belief(ctx: Context) -> Evidence:
    d, bias, tilt, n = Fraction(1, 2), Fraction(1, 4), Fraction(1, 16), 4 * 10**10
    q = floor(d**4 * n / (400_000 * bias**2))
    return for_each(
        "tossing q different coins gives a distance of at most d",
        lambda n, d, delta, r, q: ball(d) - distinct_coins(delta, r, q),
        [{"n": n, "d": d, "delta": bias, "r": tilt, "q": q}],
    ).arguing("that distance does not depend on n, so n can grow with any other constant")


@claim(
    "A.7/belief/corrected",
    "The bound that holds for every n",
    r"Let $0 < \delta < 1/3$ and $0 < r < 1/12$. For every $n$, the runs of an adaptive algorithm "
    r"with $q \le \frac{3.54\, d^2}{r^2 \delta^2}$ tosses are within $d$.",
    line=1188,
    twin={"constant": "3.55"},
    note="The twin is past what A.7/sharp gives. One toss rules out any constant above 4.",
)
def belief_corrected(ctx: Context, constant: str = "3.54") -> Iterator[Evidence]:
    yield ctx.rests_on("A.7/sharp")
    yield prove(exact(RATE) ** 2 * exact(constant), "<=", 1, what=f"{RATE}² · {constant} ≤ 1")
