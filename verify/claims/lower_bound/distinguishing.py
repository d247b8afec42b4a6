"""Lemma 6.13: an estimator tells D_yes from D_no."""

from collections.abc import Iterator

from flint import arb
from sympy import Expr, Symbol, exp, symbols

from verify.claims.concentration.gap import moved_by
from verify.claims.concentration.likelihood_ratio import weighed
from verify.claims.concentration.masses import heavy_mass, light_mass
from verify.claims.concentration.separation import P_H, P_L, apart
from verify.claims.concentration.uniformity import within_eps
from verify.claims.notation import (
    DELTA,
    EPS_MAX,
    K_H,
    MU_H,
    MU_L,
    PAPER_RANGE,
    delta,
    e,
    eps,
    last_outside_h,
    log_mass,
    premise,
)
from verify.claims.notation import n as length
from verify.claims.tools import Context, Evidence, claim, for_each, prove
from verify.evidence.arithmetic.intervals import evaluate
from verify.evidence.deduction import Statement, deduce, settled
from verify.evidence.prover.inequalities import Relation

# The most that an estimator's bad set may weigh, and the most often that it may err elsewhere.
FAILURE = e(-20)
YES_REJECTED = eps + e(-8) + 2 * FAILURE
TEST = (
    "for any estimator, the test that accepts estimates of at least (1 − ε) p_H can err on H or "
    "on L only if x is outside the good set G or the estimate is wrong"
)


def rejection_gap(exponent: float, eps_max: Expr = EPS_MAX) -> Evidence:
    """The last step of the proof, and the only one that depends on how small ε is."""
    return prove(e(-7.39) - YES_REJECTED, ">", e(exponent), over={eps: (0, eps_max)})


def rejection_rates(ctx: Context, exponent: float) -> Iterator[Evidence]:
    """The test's two chances of rejection, bounded from the lemmas' own constants."""
    yes, no = (Symbol(f"Pr[reject | D_{side}]", real=True) for side in ("yes", "no"))
    uniform, good, tilted = (Symbol(x, real=True) for x in ("U(H ∩ G)", "μ(L ∩ G)", "μ′(L ∩ G)"))
    ratio, sure = weighed(ctx, good, tilted).at({delta: DELTA}), 1 - FAILURE
    gain = sure * ratio.statement.right / good
    facts = [
        Statement(yes, "<=", 1 - uniform + FAILURE).argued(TEST),
        moved_by(uniform, MU_H - FAILURE),
        premise(ctx, "6.5", within_eps()),
        premise(ctx, "6.8", heavy_mass()).at({delta: DELTA}),
        Statement(no, ">=", sure * tilted).argued(TEST),
        ratio.times(sure),
        Statement(good, ">=", MU_L - FAILURE).cited("the union bound").times(gain),
        premise(ctx, "6.9", light_mass()).times(gain),
    ]
    reach = (no - yes - sum(fact.statement.slack for fact in facts)).expand()
    yield from deduce(Statement(no - yes, ">=", reach, PAPER_RANGE), *facts).evidence
    yield prove(reach, ">", e(exponent), over={eps: PAPER_RANGE[eps]})
    yield from ctx.argument(TEST, "6.13/threshold/corrected")


@claim(
    "6.13",
    "An estimator is a distinguisher",
    r"For $n \ge 4.5 \cdot 10^{16}$ and $\varepsilon \le e^{-11}$, take an algorithm that "
    r"estimates $\mu(x)$ within $1 \pm \varepsilon$ with probability over $1 - e^{-20}$, on a set "
    r"of mass over $1 - e^{-20}$. Its behaviours on $D_{yes}$ and $D_{no}$ are more than "
    r"$e^{-8.25}$ apart, and so are the proof's bounds on the two chances of rejection.",
    uses=["6.4", "6.5", "6.8", "6.9", "6.10"],
    line=924,
    defines=["2.10"],
    twin={"exponent": -8.22},
)
def estimator_distinguishes(ctx: Context, exponent: float = -8.25) -> Iterator[Evidence]:
    return rejection_rates(ctx, exponent)


@claim(
    "6.13/threshold",
    "Correct estimates on H are accepted",
    r"If $x \in H_\mu$, every estimate in $(1 \pm \varepsilon)\mu(x)$ is greater than "
    r"$(1 - \varepsilon) p_H$.",
    line=931,
    severity="slip",
    erratum="When k_H is a whole number, some x has μ(x) = p_H, and the correct estimate "
    "(1 − ε) p_H is rejected. Accept estimates that are at least (1 − ε) p_H.",
)
def threshold_step(ctx: Context) -> Evidence:
    def above_threshold(n: int, k: int) -> arb:
        gap = log_mass(k, DELTA) - log_mass(K_H, DELTA)
        return evaluate(gap.subs({length: n, eps: EPS_MAX}))

    return for_each(
        "on the lightest x in H, the logarithm of (1 − ε) μ(x) exceeds that of (1 − ε) p_H",
        above_threshold,
        [{"n": size, "k": last_outside_h(size) + 1} for size in (12 * 10**16, 12 * 10**18)],
        strict=True,
    )


@claim(
    "6.13/threshold/corrected",
    "Correct estimates are accepted on H and rejected on L",
    r"Every estimate in $(1 \pm \varepsilon)\mu(x)$ is at least $(1 - \varepsilon) p_H$ if "
    r"$x \in H_\mu$, and below it if $x \in L_\mu$.",
    uses=["6.4"],
    line=931,
    twin={"relation": ">"},
)
def threshold_step_inclusive(ctx: Context, relation: Relation = ">=") -> Iterator[Evidence]:
    estimate, mass = symbols("estimate μ(x)", positive=True)
    correct, threshold = "the estimate is correct", (1 - eps) * P_H
    accepted = deduce(
        Statement(estimate, relation, threshold, PAPER_RANGE),
        Statement(estimate, ">=", (1 - eps) * mass).given(correct),
        Statement(mass, ">=", P_H).given("x is in H").times(1 - eps),
    )
    rejected = deduce(
        Statement(estimate, "<", threshold, PAPER_RANGE),
        Statement(estimate, "<=", (1 + eps) * mass).given(correct),
        Statement(mass, "<=", P_L).given("x is in L").times(1 + eps),
        premise(ctx, "6.4", apart()).through(exp),
    )
    lowest = ((1 - eps) * mass / threshold).subs(mass, P_H)
    edge = prove(lowest, relation, 1, what="the lowest correct estimate over the threshold")
    return settled([*accepted.evidence, *rejected.evidence], edge)


@claim(
    "6.13/good-mass",
    "Good elements of L under μ′",
    r"$e^{7.19} (e^{-14.57} - e^{-20}) \ge e^{-7.385}$.",
    uses=["6.9", "6.10"],
    line=945,
    twin={"exponent": -7.384},
)
def good_mass_step(ctx: Context, exponent: float = -7.385) -> Evidence:
    return prove(e(7.19) * (e(-14.57) - e(-20)), ">=", e(exponent))


@claim(
    "6.13/no-rejected",
    "No-instances are rejected",
    r"$e^{-7.385} (1 - e^{-20}) \ge e^{-7.39}$.",
    line=953,
    twin={"exponent": -7.385},
)
def no_rejected_step(ctx: Context, exponent: float = -7.39) -> Evidence:
    return prove(e(-7.385) * (1 - e(-20)), ">=", e(exponent))


@claim(
    "6.13/gap",
    "The two rejection rates differ",
    r"$e^{-7.39} - (\varepsilon + e^{-8} + 2e^{-20}) > e^{-8.25}$ for $\varepsilon \le e^{-11}$.",
    line=957,
    twin={"exponent": -8.234},
)
def gap_step(ctx: Context, exponent: float = -8.25) -> Evidence:
    return rejection_gap(exponent)


@claim(
    "4.6/difference/corrected",
    "The overview's difference, between D_yes and D_no",
    r"$\Pr[\mathcal{A}(D_{yes}) \ge (1 - \varepsilon) p_H] "
    r"- \Pr[\mathcal{A}(D_{no}) \ge (1 - \varepsilon) p_H] > e^{-8.25}$, "
    "by the bounds on the two chances that the proof of 6.13 gives.",
    uses=["6.13"],
    line=430,
    twin={"exponent": -8.22},
    note="The overview charges e^-20 for bad elements under D_yes and D_no, but their mass is "
    "bounded under μ only. The proof of 6.13 accounts for that, so this rests on it.",
)
def overview_difference_corrected(ctx: Context, exponent: float = -8.25) -> Iterator[Evidence]:
    return rejection_rates(ctx, exponent)
