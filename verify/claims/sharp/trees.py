"""The bound of 6.17/sharp against the best algorithms, where those can be computed."""

from fractions import Fraction
from math import floor
from typing import Any

from flint import arb

from verify.claims.notation import curve
from verify.claims.sharp.two_tilts import CHOICES
from verify.claims.sharp.window import STRETCH
from verify.claims.tools import Context, Evidence, claim, for_each
from verify.evidence.arithmetic.balls import ball, bernoulli_kl
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.arithmetic.tails import binomial_cdf
from verify.evidence.record import Plot
from verify.models import best_path_distances, d_tilted
from verify.models.comparisons import Model
from verify.support.floors import one_bit, path_bits


@claim(
    "6.17/sharp/trees",
    "No small decision tree beats the bound",
    r"The runs of a decision tree under the tilts $\pm r$ are within $\sqrt{K/2}$, where $K$ is "
    r"$\frac{2 r^2 \delta^2}{1 - \delta^2}$ for each next-bit sample, and $\frac{2}{1 - \delta}$ "
    r"times that for each whole one.",
    twin={"share": "0.999"},
    note="One next-bit sample attains the bound as δ falls to 0.",
)
def trees(ctx: Context, share: str = "1", model: Model = d_tilted) -> list[Evidence]:
    return [_best_trees(ctx, share, model, whole) for whole in (False, True)]


def _best_trees(ctx: Context, share: str, model: Model, whole: bool) -> Evidence:
    n, most = ctx.size((3, 4), (4, 5))
    small = (Fraction(1, 64), Fraction(1, 4))
    best = {
        (x, r): best_path_distances(n, float(x), float(r), most, whole=whole, model=model)
        for x, r in ctx.size([small], [small, (Fraction(1, 4), Fraction(3, 4))])
    }

    def allowed(delta: Fraction, r: Fraction, q: int) -> arb:
        nats = q * one_bit(2 * r, delta) * (path_bits(delta) if whole else 1)
        return ball(share) * ball(nats / 2).sqrt()

    def slack(delta: Fraction, r: Fraction, q: int) -> arb:
        return allowed(delta, r, q) - ball(best[delta, r][q])

    samples, kind = range(1, most + 1), "whole" if whole else "next-bit"
    cases: list[dict[str, Any]] = [{"delta": x, "r": r, "q": q} for x, r in best for q in samples]
    reached = [float(1 - slack(**case) / allowed(**case)) for case in cases]
    curves = [
        curve("best decision tree", samples, lambda q: best[small][q]),
        curve("the bound", samples, lambda q: allowed(*small, q), bound=True),
    ]
    label = f"{kind} samples (n = {n}, δ = {small[0]}, r = {small[1]})"
    what = (
        f"the best tree of up to {most} {kind} samples, on the NumPyro model at n = {n}, "
        f"is within the bound, and reaches {min(reached):.0%} to {max(reached):.0%} of it"
    )
    return for_each(what, slack, cases).with_plot(Plot(label, "total variation", curves))


@claim(
    "6.17/sharp/smallest",
    "The bound on its own smallest instance",
    r"At $n = 9$ and $\varepsilon = 1/10$, no test names the tilt with the chance $w$ from as few "
    r"bits on the path as the proof demands.",
    twin={"times": "1.8"},
    note="There r = 1, so all those bits are tosses of one coin, and the majority is the best "
    "test. The twin shows that it needs under 1.8 times the proof's number.",
)
def smallest(ctx: Context, times: str = "1") -> Evidence:
    choice = CHOICES[0]
    bias = Fraction(str(STRETCH)) / 30
    right = evaluate(choice.right)
    needed = bernoulli_kl(right, 1 - right, "nats") / ball(one_bit(2, bias))
    # An odd number has no ties, and is no worse than the even one before it.
    bits = floor(float(needed * ball(times))) | 1
    return for_each(
        "the majority of that many bits is right with chance below w",
        lambda bits: right - binomial_cdf(bits, (1 - bias) / 2, bits // 2),
        [{"bits": bits}],
        strict=True,
    ).arguing("between two coins of opposite bias, no test beats the majority")
