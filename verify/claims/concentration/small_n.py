"""Lemmas 6.8 and 6.10 to 6.12 without the Berry-Esseen step, down to where they stop being true.

docs/proofs/repairs.md tells the proofs in words. Each joins a bound for all large n to a check of
every smaller n.
"""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Interval, Symbol, exp, log, oo, sqrt

from verify.claims.concentration.counting import (
    AT_MOST,
    HALF,
    UNDER,
    chance_of_h,
    chance_of_l,
    fairer,
)
from verify.claims.concentration.gap import no_inside_l
from verify.claims.concentration.likelihood_ratio import (
    SPREAD,
    least_log_ratio,
    outweighs,
    ratio_from_threshold,
)
from verify.claims.concentration.masses import heavy_mass, outside_h
from verify.claims.facts import kl_bounds
from verify.claims.notation import (
    BIASES,
    K_H,
    K_L,
    MU_H,
    NO_L,
    YES_H,
    R,
    delta,
    e,
    log_mass,
    n,
    premise,
    r,
)
from verify.claims.tools import Context, Evidence, claim, every, for_each, prove
from verify.evidence.arithmetic.balls import ball
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.arithmetic.tails import ZUBKOV_SEROV
from verify.evidence.deduction import Fact, Statement, by_cases, deduce, settled
from verify.evidence.formulas import Phi, kl, log1p_ratio

# Where each bound for all n takes over from the check of every n.
_FAIR_FROM, _RATIO_FROM = 1100, 103_000
# The first whole k in H lies so many √n below the mean.
depth = Symbol("depth", positive=True)
_DEPTHS = {depth: (1, 2)}


def _fair_tail(ctx: Context, n_min: int, exponent: float) -> Fact:
    """Pr[Bin(n, 1/2) < k_H] ≤ e^exponent: at each small n, and then for every n ≥ n_min."""
    tail, bound = UNDER(HALF, K_H), e(exponent)
    first, large = HALF - depth / sqrt(n), {n: (_FAIR_FROM, oo)}
    coins = premise(ctx, "B.5/nats", kl_bounds.pinsker_on_coins())
    square = Symbol("2n KL", nonnegative=True)
    exponent_floor = deduce(
        Statement(square, ">=", 4 * depth**2, large),
        Statement(square, "=", 2 * n * kl(first, HALF, "nats")).given("a name for 2n KL"),
        coins.at({kl_bounds.p: first, kl_bounds.q: HALF}).times(2 * n),
        where=_DEPTHS,
    )
    normal = (-exponent_floor.through(sqrt)).through(Phi)
    rounding = Statement(depth, ">=", sqrt(3) - 1 / sqrt(n)).given(
        "the first whole k in H is below k_H + 1"
    )
    rounded = (-rounding.times(2)).through(Phi)
    beyond = deduce(
        Statement(tail, "<=", bound, large),
        Statement(tail, "<=", normal.statement.left).cited(ZUBKOV_SEROV),
        normal,
        rounded,
        Statement(rounded.statement.right, "<=", bound, large).checked(),
        where=_DEPTHS,
    )
    each_n = for_each(
        f"the tail itself at each n from {n_min} to {_FAIR_FROM:,}",
        lambda n: evaluate(bound) - outside_h(n, 0),
        every(n=range(n_min, _FAIR_FROM + 1)),
        exhaustive=True,
    )
    small = Statement(tail, "<=", bound, {n: (n_min, _FAIR_FROM)}).by("each n", each_n)
    return by_cases(Statement(tail, "<=", bound, {n: (n_min, oo)}), small, beyond, where=_DEPTHS)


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
    goal, heavy = replace(heavy_mass(), over={n: (n_min, oo), **BIASES}), (1 + delta) / 2
    fair = _fair_tail(ctx, n_min, -8)
    facts = chance_of_h(ctx, MU_H, heavy), fairer(UNDER, K_H, HALF, heavy), fair
    yield from deduce(goal, *facts, where=_DEPTHS).evidence


@claim(
    "6.10/extended",
    "μ′ outweighs μ on L from n = 101,401",
    r"$\mu'(x) \ge e^{7.19} \mu(x)$ for $x \in L_\mu$, $n \ge 101401$ and $0 < \delta < 1$.",
    line=865,
    twin={"n_min": 101_400},
    note="It fails at n = 101,400 for small ε.",
)
def ratio_on_l(ctx: Context, n_min: int = 101_401) -> Iterator[Evidence]:
    goal, biases = outweighs(n_min=n_min), {r: Interval.open(0, 1)}
    odds, series = log(1 + r) - log(1 - r), 2 * r + 2 * r**3 / 3
    even, large = -n * r**2 / 2 * log1p_ratio(-(r**2)), {n: (_RATIO_FROM, oo)}
    parts = Statement(log_mass(K_L, -r), "=", even + SPREAD * odds, biases)
    cubic = Statement(odds, ">=", series, {r: (0, "1/2")}).checked()
    floor = Statement((even + SPREAD * series).subs(r, R).expand(), ">=", goal.right, large)
    facts = parts.checked().at({r: R}), cubic.at({r: R}).times(SPREAD), floor.checked()
    beyond = ratio_from_threshold(ctx, outweighs(n_min=_RATIO_FROM), *facts)
    each_n = for_each(
        f"ln(2^n μ′) at the largest whole k of L, at each n from {n_min:,} to {_RATIO_FROM:,}",
        lambda n: least_log_ratio(n, 0) - evaluate(goal.right),
        every(n=range(n_min, _RATIO_FROM + 1)),
        exhaustive=True,
    )
    top, small = K_L - Symbol("fraction", nonnegative=True), {**goal.over, n: (n_min, _RATIO_FROM)}
    each = Statement(log_mass(top, -R), ">=", goal.right, small).by("each n", each_n)
    before = ratio_from_threshold(ctx, replace(goal, over=small), each, top=top)
    yield from by_cases(goal, before, beyond).evidence


@claim(
    "6.11/extended",
    "Yes-instances land in H at every n",
    r"$\Pr_{D_{yes}}[\mu(x) \ge p_H] \ge 1 - e^{-7.95}$ for $n \ge 1$ and $0 < \delta < 1$.",
    uses=["B.5"],
    line=893,
    twin={"exponent": -8},
)
def yes_in_h(ctx: Context, exponent: float = -7.95) -> Iterator[Evidence]:
    fair = _fair_tail(ctx, 1, exponent)
    goal = Statement(YES_H, ">=", 1 - e(exponent), {n: (1, oo), **BIASES})
    yield from deduce(goal, chance_of_h(ctx, YES_H, HALF), fair, where=_DEPTHS).evidence


@claim(
    "6.12/extended",
    "No-instances land in L almost always",
    r"$\Pr_{D_{no}}[\mu(x) \le p_L] \ge 0.99$ for $n \ge 64$ and $0 < \delta < 1$.",
    line=905,
    twin={"chance": "0.9991"},
    note="That is every n at which D_no exists. The paper's e^-7.38 is 0.0006.",
)
def no_in_l(ctx: Context, chance: str = "0.99") -> Iterator[Evidence]:
    light = (1 - R) / 2
    room = (K_L - n * light).expand()
    hoeffding = Statement(AT_MOST(light, K_L), ">=", 1 - exp(-2 * room**2 / n), {room: (0, oo)})
    proof = deduce(
        Statement(NO_L, ">=", chance, {n: (64, oo), **BIASES}),
        chance_of_l(ctx, NO_L, light),
        hoeffding.cited("Hoeffding's inequality"),
    )
    truth = for_each(
        "the chance itself",
        lambda n: no_inside_l(n) - ball(chance),
        every(n=(65, 100, 10**3, 10**4, 10**5, 10**9)),
    )
    return settled(proof, truth)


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
    yield prove(R, "<=", 1, over={n: (n_min, oo)}, what="D_no exists")
