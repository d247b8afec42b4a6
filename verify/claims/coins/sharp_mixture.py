"""The best constant in Lemma A.3."""

from collections.abc import Iterator

from sympy import Interval, log

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.coins.mixtures import LOG_RATIO, SMALL, on_rare_coins, y, z
from verify.evidence.formulas import exact
from verify.evidence.inequalities import prove, side_condition, sufficient
from verify.evidence.record import Evidence
from verify.evidence.symbolic import identity

EXCESS = y - log(1 + y)


@claim(
    "A.3/extended",
    "Tilting an even mixture, with the best constant",
    r"Lemma A.3 holds with $0.1372$ in place of $1/2$.",
    line=1114,
    twin={"constant": "0.1371"},
    note="It fails with 0.1371: take two coins that seldom show heads, one three times as often as "
    "the other, and r near 1/2.",
)
def best_constant(ctx: Context, constant: str = "0.1372") -> Iterator[Evidence]:
    # An outcome adds (mu + nu) g(rz)/2 to the left side, and (mu + nu) z LOG_RATIO to the right.
    yield from map(ctx.rests_on, ["A.3/ratio", "A.3/sum", "A.2/regroup"])
    fall = y * (2 * EXCESS - y**2 / (1 + y))
    yield identity(
        (EXCESS / y**2).diff(y),
        -fall / y**4,
        over={y: SMALL},
        what="with g(y) = y − ln(1 + y), the slope of g(y)/y² is −h(y)/y⁴",
    )
    what = "h ≥ 0, so g(rz)/r² is largest as rz tends to −|z|/2,"
    yield side_condition(prove(fall, ">=", 0, over={y: SMALL}, tight={y: 0}, what=what))
    yield sufficient(
        prove(
            2 * EXCESS.subs(y, -z / 2),
            "<=",
            exact(constant) * z * LOG_RATIO,
            over={z: Interval.Ropen(0, 1)},
            tight={z: 0},
            what=f"2 g(−z/2) ≤ {constant} z ln((1 + z)/(1 − z))",
        )
    )
    yield on_rare_coins(constant).arguing(
        "both sides are sums over outcomes, each a multiple of these terms"
    )
