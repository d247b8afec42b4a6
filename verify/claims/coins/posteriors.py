"""The proof of Lemma A.7: revealing a coin says little about r."""

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce

from flint import arb
from sympy import Interval, symbols

from verify.claims.coins.bounded_ratio import ratio_cost, t
from verify.claims.coins.one_coin import grid, model_posterior, posterior, posteriors_match
from verify.claims.facts.kl_bounds import KL
from verify.claims.notation import premise
from verify.claims.tools import Context, Evidence, claim, exact, for_each, identity, prove
from verify.evidence.arithmetic.balls import ball, bernoulli_kl
from verify.evidence.deduction import Statement, deduce
from verify.evidence.record import Curve, Plot
from verify.models import coin_counts, coin_tosses, enumerate_posterior, sample_posterior
from verify.models.comparisons import (
    LawPair,
    Model,
    bound,
    enumeration_agrees,
    law_of,
    same_laws,
    sampling_agrees,
)

r, z, low, high = symbols("r z tau_low tau_high")
# The two posteriors agree within a factor 1 ± WIDTH r.
WIDTH = "3"
BIASES = {r: Interval.Ropen(0, exact("1/12"))}


def _both_posteriors(
    model: Model, delta: Fraction, r: Fraction, m: int
) -> list[tuple[Fraction, Fraction]]:
    """The model's Pr[p = (1 - delta)/2 | k] under D_n(delta, 0) and D_n(delta, r), for each k."""
    even, tilted = (model_posterior(model, delta, bias, m) for bias in (Fraction(0), r))
    return list(zip(even, tilted, strict=True))


@claim(
    "A.7/posterior",
    "The posterior of a coin's bias",
    r"Under $D_n(\delta, r)$, given the sampling matrix and other coins' biases, "
    r"$p_i = \frac{1-\delta}{2}$ with probability "
    r"$\frac{(1+r) \tau_-(k_i)}{(1+r) \tau_-(k_i) + (1-r) \tau_+(k_i)}$, where $k_i$ counts the "
    r"coin's heads.",
    line=1200,
    twin={"sign": -1},
)
def bias_posterior(
    ctx: Context, sign: int = +1, model: Model = coin_counts, tosses: Model = coin_tosses
) -> Iterator[Evidence]:
    yield posteriors_match(ctx, model)
    delta, r, m = Fraction(1, 4), Fraction(1, 16), 3

    def histories() -> Iterator[LawPair]:
        joint = law_of(tosses, 2, delta, r, m).marginal("tosses", "high")
        for matrix, (first, other) in joint:
            masses = [joint.get((matrix, (b, other)), Fraction()) for b in (0, 1)]
            chance = posterior(delta, sign * r, m)[sum(matrix[::2])]
            has, claimed = masses[first] / sum(masses), 1 - chance if first else chance
            yield {"M": matrix, "other coin": other}, {first: has}, {first: claimed}

    found = same_laws("it is the same given all of M and the other of two coins", histories())
    yield found
    if not found.verdict.holds:
        return

    m, heads = 400, [196, 199, 200, 201, 204]
    chances = [posterior(delta, r, m)[k] for k in heads]
    yield enumeration_agrees(
        f"the posterior after {heads[1]} heads of {m}",
        enumerate_posterior(bound(model, 1, delta, r, m), ["high"], {"heads": heads[1]}),
        {((0,),): chances[1], ((1,),): 1 - chances[1]},
    )
    n = ctx.size(1_000, 10_000)
    seen = {"heads": heads * (n // len(heads))}
    draws = sample_posterior(ctx.key(), bound(model, n, delta, r, m), seen, 1_000)["high"]
    events = {
        f"low after {k} heads": (draws[:, i :: len(heads)] == 0, chances[i])
        for i, k in enumerate(heads)
    }
    yield sampling_agrees(f"the biases of {n:,} coins tossed {m} times", events, ctx.alpha())


def _ratio(ctx: Context, model: Model, sign: int, width: str) -> Iterator[Evidence]:
    """The ratio of the two posteriors of p = (1 + sign delta)/2."""
    own = high if sign > 0 else low
    even = own / (low + high)
    tilted = (1 - sign * r) * own / ((1 + r) * low + (1 - r) * high)
    ratio = (1 + r * z) / (1 - sign * r)
    what = f"with z = (τ₋ − τ₊)/(τ₋ + τ₊), the ratio is {ratio}"
    yield identity(
        even / tilted, ratio.subs(z, (low - high) / (low + high)), over=BIASES, what=what
    )
    # Dividing by r takes out the equality at r = 0.
    excess, span = ((ratio - 1) / r).cancel(), {**BIASES, z: (-1, 1)}
    yield prove(excess, "<=", width, over=span, what=f"(ratio − 1)/r ≤ {width}")
    yield prove(-excess, "<=", width, over=span, what=f"(1 − ratio)/r ≤ {width}")

    def slack(delta: Fraction, r: Fraction, m: int) -> Fraction:
        pairs = _both_posteriors(model, delta, r, m)
        ratios = [(1 - a) / (1 - b) if sign > 0 else a / b for a, b in pairs]
        return Fraction(width) - max(abs(each - 1) for each in ratios) / r

    yield posteriors_match(ctx, model).as_cross_check()
    what = f"on the NumPyro coin, |ratio − 1|/r ≤ {width} for every k"
    yield for_each(what, slack, grid(ctx)).as_cross_check()


@claim(
    "A.7/ratio-low",
    "The ratio of the posteriors of a low coin",
    r"For $0 \le r < 1/12$, the posterior of $p_i = \frac{1-\delta}{2}$ under $D_n(\delta, 0)$ "
    r"over that under $D_n(\delta, r)$ lies in $\frac{1 \pm r}{1 + r} \subseteq [1 - 3r, 1 + 3r]$.",
    uses=["A.7/posterior"],
    line=1208,
    twin={"width": "1.99"},
)
def ratio_low(ctx: Context, width: str = WIDTH, model: Model = coin_counts) -> Iterator[Evidence]:
    return _ratio(ctx, model, -1, width)


@claim(
    "A.7/ratio-high",
    "The ratio of the posteriors of a high coin",
    r"For $0 \le r < 1/12$, the same ratio for $p_i = \frac{1+\delta}{2}$ lies in "
    r"$[1 - 3r, 1 + 3r]$.",
    uses=["A.7/posterior"],
    line=1211,
    twin={"width": "2.18"},
    note=r"The paper leaves this case to the reader. The ratio lies in $\frac{1 \pm r}{1 - r}$.",
)
def ratio_high(ctx: Context, width: str = WIDTH, model: Model = coin_counts) -> Iterator[Evidence]:
    return _ratio(ctx, model, +1, width)


@claim(
    "A.7/per-reveal",
    "The divergence of one reveal",
    r"For $0 \le r < 1/12$, the divergence between the two posteriors is at most "
    r"$\frac{(3r)^2}{\ln 2} \le 16 r^2$.",
    uses=["A.1", "A.7/ratio-low", "A.7/ratio-high"],
    line=1214,
    twin={"constant": "12.98"},
    note=r"In nats the middle term is $9 r^2$.",
)
def per_reveal(
    ctx: Context, constant: str = "16", model: Model = coin_counts
) -> Iterator[Evidence]:
    yield from map(ctx.rests_on, ("A.7/ratio-low", "A.7/ratio-high"))
    bounded = premise(ctx, "A.1", ratio_cost()).at({t: exact(WIDTH) * r})
    rounded = Statement(bounded.statement.right / r**2, "<=", constant)
    goal = Statement(KL, "<=", exact(constant) * r**2, BIASES)
    yield from deduce(goal, bounded, rounded.checked(decisive=True).times(r**2)).evidence

    def costs(delta: Fraction, r: Fraction, m: int) -> list[arb]:
        return [bernoulli_kl(a, b) / ball(r**2) for a, b in _both_posteriors(model, delta, r, m)]

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        return ball(constant) - reduce(arb.max, costs(delta, r, m))

    delta, bias, heads = Fraction(1, 64), Fraction(21, 256), list(range(33))
    curves = [
        Curve(f"δ = {d}", heads, [float(cost) for cost in costs(d, bias, 32)])
        for d in (delta, 21 * delta)
    ]
    curves.append(Curve("A.7", heads, [float(Fraction(constant))] * len(heads), bound=True))
    plot = Plot(f"heads in 32 tosses (r = {bias})", "divergence / r², bits", curves, logy=True)
    yield posteriors_match(ctx, model).as_cross_check()
    what = f"on the NumPyro coin, divergence / r² ≤ {constant} for every k"
    yield for_each(what, slack, grid(ctx)).as_cross_check().with_plot(plot)
