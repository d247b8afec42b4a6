"""Lemma 6.9 down to where it stops being true. docs/proofs/repairs.md tells the proof in words."""

from collections.abc import Iterator

from flint import arb
from flint import ctx as arithmetic
from sympy import Interval, Symbol, oo, sqrt

from verify.claims.concentration.counting import AT_MOST, HALF, chance_of_l, fairer
from verify.claims.concentration.masses import TINY_EPS, inside_l
from verify.claims.notation import DELTA, K_L, MU_L, delta, e, eps, last_inside_l, n
from verify.claims.tools import Context, Evidence, claim, every, exact, for_each, identity
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.arithmetic.tails import ZUBKOV_SEROV, binomial_cdf
from verify.evidence.deduction import Fact, Statement, by_cases, deduce, settled
from verify.evidence.formulas import Phi, kl, show
from verify.evidence.prover.inequalities import sufficient

a, q = Symbol("a", positive=True), Symbol("q", positive=True)

# Where the bound for all n takes over from the check of every n.
_LOW_FROM = 300_000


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


def _near_the_middle() -> Fact:
    """2 KL(a, q) ≤ (q − a)²/(a(1 − a)) in nats, for a q between a and 1 − a."""
    slack = (q - a) ** 2 / (a * (1 - a)) - 2 * kl(a, q, "nats")
    slope = 2 * (q - a) ** 2 * (1 - a - q) / (a * (1 - a) * q * (1 - q))
    between = {a: Interval.open(0, 1), q: Interval.open(0, 1), q - a: (0, oo), 1 - a - q: (0, oo)}
    ranges = {x: between[x] for x in (a, q)}
    evidence = (
        identity(slack.subs(q, a), 0, over=ranges, what="the two sides are equal at q = a"),
        identity(slack.diff(q), slope, over=ranges, what=f"their gap has the slope {show(slope)}"),
    )
    room = deduce(Statement(1 - a - q, ">=", 0, between)).times(slope / (1 - a - q))
    rising = deduce(Statement(slope, ">=", 0, between), room).evidence
    goal = Statement(2 * kl(a, q, "nats"), "<=", (q - a) ** 2 / (a * (1 - a)), between)
    return goal.by("its slope", *evidence, *rising).leaning_on("the mean value theorem")


@claim(
    "6.9/extended",
    "μ gives L some mass from n = 65,628",
    r"$\mu(L_\mu) > e^{-14.57}$ for $n \ge 65628$ and $0 < \varepsilon < 1/2000$.",
    line=842,
    twin={"n_min": 65_627},
    note="It fails at n = 65,627 for ε near 1/2000.",
)
def mass_of_l(ctx: Context, n_min: int = 65_628) -> Iterator[Evidence]:
    bound, heavy = e(-14.57), (1 + DELTA) / 2
    tail, large = AT_MOST(heavy, K_L), {n: (_LOW_FROM, oo), eps: TINY_EPS}
    # The last whole k in L lies so many √n below the mean of a fair coin.
    depth = Symbol("depth", positive=True)
    depths = {depth: (sqrt(6), sqrt(6) + 1 / sqrt(_LOW_FROM))}
    last, spread = HALF - depth / sqrt(n), HALF**2 - depth**2 / n
    square = (eps / sqrt(2) + depth) ** 2 / spread
    exponent = Symbol("2n KL", nonnegative=True)
    exponent_ceiling = deduce(
        Statement(exponent, "<=", square, large),
        Statement(2 * n * kl(last, heavy, "nats"), "=", exponent).given("a name for 2n KL"),
        _near_the_middle().at({a: last, q: heavy}).times(n),
        where=depths,
    )
    normal = (-exponent_ceiling.through(sqrt)).through(Phi)
    floor = Statement(normal.statement.right, ">", bound, {**large, **depths})
    beyond = deduce(
        Statement(tail, ">", bound, large),
        Statement(tail, ">=", normal.statement.left).cited(ZUBKOV_SEROV),
        normal,
        floor.checked(what="Φ(−(p − a) √(n/(a(1 − a)))) > e^-14.57"),
        where=depths,
    )

    heaviest = heavy.subs({n: n_min, eps: TINY_EPS.end})
    small = {n: (n_min, _LOW_FROM), eps: TINY_EPS}
    with arithmetic.workprec(96):
        least, where = least_low_tail(n_min, _LOW_FROM, evaluate(heaviest))
    each_n = for_each(
        f"a recurrence gives the tail at each n from {n_min:,} to {_LOW_FROM:,}, for the largest "
        "chance of success, and the lowest exceeds e^-14.57",
        lambda n: least - evaluate(bound),
        [{"n": where}],
        strict=True,
        exhaustive=True,
    )
    walked = Statement(AT_MOST(heaviest, K_L), ">", bound, small).by("each n", sufficient(each_n))
    before = deduce(
        Statement(tail, ">", bound, small), fairer(AT_MOST, K_L, heavy, heaviest), walked
    )
    whole = {n: (n_min, oo), eps: TINY_EPS}
    proof = deduce(
        Statement(MU_L, ">", bound, whole),
        chance_of_l(ctx, MU_L, (1 + delta) / 2).at({delta: DELTA}),
        by_cases(Statement(tail, ">", bound, whole), before, beyond, where=depths),
        where=depths,
    )
    truth = for_each(
        "μ(L) itself, summed at the first few n, exceeds the bound",
        lambda n, eps: inside_l(n, eps) - evaluate(bound),
        every(n=range(n_min, n_min + 10), eps=[exact(0.000499999)]),
        strict=True,
    )
    return settled(proof, truth)
