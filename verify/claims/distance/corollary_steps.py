"""The arithmetic in the proof of Corollary 5.5."""

from collections.abc import Iterator

from sympy import Rational, sqrt, symbols

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.facts.kl_bounds import KL, TV, pinskers_bound
from verify.claims.notation import premise
from verify.evidence.deduction import Statement, deduce
from verify.evidence.formulas import exact
from verify.evidence.prover.inequalities import prove
from verify.evidence.record import Evidence

eps = symbols("eps", positive=True)


@claim(
    "5.5/markov",
    "Each simulation is close with probability 7/8",
    r"If $E[D_{KL}] \le \varepsilon^2/36$, then $D_{KL} \le 2\varepsilon^2/9$ with probability "
    r"at least 7/8.",
    line=698,
    twin={"chance": "8/9"},
)
def markov_step(ctx: Context, chance: str = "7/8") -> Evidence:
    ratio = (eps**2 / 36) / (2 * eps**2 / 9)
    return prove(1 - ratio, ">=", chance).leaning_on("Markov's inequality")


@claim(
    "5.5/pinsker",
    "From KL to distance",
    r"$D_{KL} \le 2\varepsilon^2/9$ puts Pinsker's bound on $d_{TV}$ at $\varepsilon/3$, and "
    r"three such errors add up to $\varepsilon$.",
    uses=["B.5"],
    line=699,
    twin={"divergence": "1/4"},
)
def pinsker_step(ctx: Context, divergence: str = "2/9") -> Iterator[Evidence]:
    small = Statement(KL, "<=", exact(divergence) * eps**2).given("the hypothesis")
    squared = Statement(TV**2, "<=", small.statement.right / pinskers_bound().right * TV**2)
    pinsker = premise(ctx, "B.5", pinskers_bound())
    distance = deduce(squared, pinsker.times("1/2"), small.times("1/2")).through(sqrt)
    yield from distance.evidence
    yield prove(3 * distance.statement.right / eps, "<=", 1, what="three such errors, over ε,")


@claim(
    "5.5/success",
    "The chance that all goes well",
    r"$(7/8)^2 \cdot 8/9 > 2/3$.",
    line=704,
    twin={"last": "6/7"},
)
def success_step(ctx: Context, last: str = "8/9") -> Evidence:
    return prove(Rational(7, 8) ** 2 * exact(last), ">", "2/3")
