"""Lemma A.4: an algorithm that fixes its tosses in advance."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from math import comb, prod

from flint import arb
from sympy import Expr, Function, Interval, Symbol, symbols

from verify.claims.coins.mixtures import tilt_cost
from verify.claims.coins.non_adaptive_steps import (
    COIN,
    DELTAS,
    ONE_TOSS,
    REVERSED,
    K,
    delta,
    far_tilt,
    r,
    toss_cost,
)
from verify.claims.coins.one_coin import grid, mixture, mixtures_match, model_mixture
from verify.claims.facts.kl_identities import adds_up
from verify.claims.notation import curve, premise
from verify.claims.tools import Context, Evidence, claim, exact, for_each
from verify.evidence.arithmetic.balls import ball, kl
from verify.evidence.deduction import STEP, Fact, Statement, by_cases, deduce, induction, settled
from verify.evidence.record import Plot
from verify.models import coin_counts, coin_tosses, enumerate_posterior
from verify.models.comparisons import Model, bound, enumeration_agrees, law_of, same_laws


def _many_tosses(ctx: Context, name: str, one: Expr, m: Symbol) -> Fact:
    """m tosses of a known coin diverge from those of the other by m times as much as one."""
    total = Function(name, nonnegative=True)
    return induction(
        Statement(total(m), "=", m * one, DELTAS),
        m,
        [Statement(total(0), "=", 0).given("the divergence of no tosses is 0")],
        [premise(ctx, "B.8", adds_up(total(STEP + 1), total(STEP), one))],
    )


def _every_coin(ctx: Context, rate: Expr) -> Fact:
    """Lemma A.4 by induction on the coins, with `rate` for 5δ²."""
    m, n = symbols("m n", integer=True, nonnegative=True)
    up, down = _many_tosses(ctx, "K₊", REVERSED, m), _many_tosses(ctx, "K₋", ONE_TOSS, m)
    ways = up.statement.left, down.statement.left
    alike = premise(ctx, "A.4/one-toss", Statement(ONE_TOSS, "=", REVERSED, DELTAS))
    tilts = {r: (0, 1), **DELTAS}
    near = deduce(
        Statement(COIN, "<=", r**2 * ways[0], {**tilts, r: Interval.Ropen(0, exact("1/2"))}),
        premise(ctx, "A.3", tilt_cost(COIN, sum(ways))),
        *(fact.times(r**2 / 2) for fact in (up, -down, -alike.times(m))),
    )
    far = premise(ctx, "A.4/large-r", far_tilt()).at({K: ways[0]})
    toss = toss_cost(REVERSED)
    rounded = Statement(toss.right / delta**2, "<=", rate / delta**2, DELTAS).checked()
    coin = deduce(
        Statement(COIN, "<=", r**2 * rate * m, tilts),
        by_cases(Statement(COIN, "<=", r**2 * ways[0], tilts), near, far),
        -up.times(r**2),
        premise(ctx, "A.4/one-toss", toss).times(r**2 * m),
        rounded.times(r**2 * delta**2 * m),
    )
    runs, tosses = Function("KL of the runs", real=True), Function("q", real=True)
    empty = Statement(r**2 * rate * tosses(0), "=", runs(0))
    counted = Statement(tosses(STEP + 1), "=", tosses(STEP) + m).given("q counts the tosses")
    added = premise(ctx, "B.8", adds_up(runs(STEP + 1), runs(STEP), COIN))
    return induction(
        Statement(runs(n), "<=", r**2 * rate * tosses(n), tilts),
        n,
        [empty.given("with no coin, q and the divergence are 0")],
        [-added, counted.times(r**2 * rate), coin],
    )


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
    def divergence(delta: Fraction, r: Fraction, m: int) -> arb:
        even, tilted = (model_mixture(model, delta, bias, m) for bias in (Fraction(0), r))
        return kl(even, tilted)

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        return ball(constant) - divergence(delta, r, m) / ball(r**2 * delta**2 * m)

    cases = grid(ctx, Fraction(31, 64), Fraction(1))
    d, bias, tosses = Fraction(21, 64), Fraction(21, 256), [1, 2, 4, 8, 16, 32]
    curves = [
        curve("divergence", tosses, lambda m: divergence(d, bias, m)),
        curve("A.4", tosses, lambda m: Fraction(constant) * bias**2 * d**2 * m, bound=True),
    ]
    plot = Plot(f"tosses of one coin (δ = {d}, r = {bias})", "bits", curves, logx=True, logy=True)
    what = f"on the NumPyro coin, divergence / (r² δ² m) ≤ {constant}"
    coin = mixtures_match(model, cases), for_each(what, slack, cases).with_plot(plot)
    return settled(_every_coin(ctx, exact(constant) * delta**2), *coin)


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
    bias = Fraction(1, 16)
    for many in ctx.size([], [400]):
        yield enumeration_agrees(
            f"the law of one coin's heads at m = {many}, with its bias summed out",
            enumerate_posterior(bound(model, 1, d, bias, many), ["heads"]),
            {((k,),): p for k, p in enumerate(mixture(d, sign * bias, many))},
        )
