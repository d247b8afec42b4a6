"""Lemma 4.7, which the overview cites and no proof uses."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb
from typing import Any

from sympy import exp, limit, sqrt, symbols

from verify.claims.tools import Context, Evidence, claim, exact, identity, prove
from verify.evidence.prover.inequalities import side_condition
from verify.evidence.record import Margin, Verdict
from verify.models import coin_counts
from verify.models.comparisons import Model, law_of

p, r = symbols("p r", positive=True)


@claim(
    "4.7",
    "The cited lower bound for coins",
    r"If every $p_i$ is at least $\frac{1 + \delta}{2}$ or at most $\frac{1 - \delta}{2}$, then "
    r"estimating the share of the former within $\pm r$ takes $\Omega(\frac{1}{r^2 \delta^2})$ "
    r"tosses.",
    line=454,
    severity="false",
    erratum=r"As rephrased it lacks the hypothesis $n = \Omega(1 / r^2)$. With few coins an "
    r"algorithm can classify them all, at a cost that does not depend on $r$. At $n = 1$, "
    r"$\delta = 1/4$ the majority of 3 tosses gives the share exactly, with probability at least "
    r"$175/256 > 2/3$, for every $r$. No proof in the paper uses the lemma.",
)
def cited_bound(ctx: Context, tosses: int = 3, model: Model = coin_counts) -> Iterator[Evidence]:
    delta = Fraction(1, 4)
    law = law_of(model, 1, delta, Fraction(0), tosses)
    right = [
        law.given({"high": b}).of(lambda o: 2 * o["heads"][0] > tosses)[bool(b)] for b in (0, 1)
    ]
    majority = sum(
        comb(tosses, k) * p**k * (1 - p) ** (tosses - k) for k in range(tosses // 2 + 1, tosses + 1)
    )
    what = "at any chance p ≥ (1 + δ)/2 of the likelier side, the majority is right with chance 2/3"
    stronger = prove(majority, ">=", "2/3", over={p: ((1 + delta) / 2, 1)}, what=what)
    yield side_condition(stronger)
    constant = limit(tosses * r**2 * exact(delta) ** 2, r, 0)
    beaten = min(right) >= Fraction(2, 3) and constant == 0 and stronger.verdict.holds
    summary = (
        f"the majority of {tosses} tosses of one coin is right with probability {min(right)} "
        f"or more, whatever r; q r² δ² tends to {constant} with r"
    )
    found: dict[str, Any] = {"n": 1, "delta": delta, "q": tosses, "success": min(right), "r": "any"}
    yield Evidence(
        Verdict.REFUTED if beaten else Verdict.UNDECIDED,
        "NumPyro model in rational arithmetic",
        summary,
        Margin(float(Fraction(2, 3) - min(right)), "2/3 less the chance of success"),
        found if beaten else {},
    )


@claim(
    "4.7/corrected",
    "The same bound, with enough coins",
    r"Let $\delta < 1/3$, let $k = 1 / r^2 > 96^2$ be an integer, and $n$ a multiple of $k$. "
    r"Then estimating the share within $\pm r$ with probability $2/3$ takes more than "
    r"$\frac{0.15^4}{4 \cdot 10^5 r^2 \delta^2}$ tosses, as it separates the inputs of A.7 by "
    r"$\frac{4}{3} (1 - e^{-2}) - 1 > 0.15$.",
    uses=["A.7"],
    line=454,
    twin={"distance": "0.153"},
    note="This form follows from appendix A. The cited theorem itself is not checked.",
)
def with_enough_coins(ctx: Context, distance: str = "0.15") -> Iterator[Evidence]:
    k = 1 / r**2
    tilt = 8 / sqrt(k)
    yield identity(64 / tilt**2, k, what="k coins with a tilt of 8r are at the edge of A.7's range")
    largest = tilt.subs(r, exact("1/96"))
    yield side_condition(prove(largest, "<=", "1/12", what="8r < 1/12 for r < 1/96"))
    yield identity(tilt / 2, 4 * r, what="the two mean shares are 4r apart")
    yield prove(
        2 * exact("2/3") * (1 - exp(-2 * k * r**2)) - 1,
        ">",
        distance,
        what="a share strays r towards the other mean with probability at most e⁻², so an "
        f"estimate within ±r separates the inputs by more than {distance}",
    ).leaning_on("Hoeffding's inequality")
    yield from ctx.argument("n/k copies of each of k coins are no easier than the k coins", "A.7")
