"""The best constant in Lemma A.3."""

from collections.abc import Iterator

from sympy import Interval, log

from verify.claims.coins import mixtures
from verify.claims.coins.bounded_ratio import x
from verify.claims.coins.mixtures import BOTH_WAYS, LOG_RATIO, SMALL, TILT, r, tilt_cost, y, z
from verify.claims.tools import Context, Evidence, claim, exact
from verify.evidence.deduction import Statement, Total, deduce, settled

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
    over, edge = {r: SMALL, z: Interval.open(-1, 1)}, 4 * EXCESS.subs(y, -abs(z) / 2)
    worst = Statement(EXCESS.subs(y, r * z), "<=", r**2 * edge, over)
    scaled = 2 * exact(constant) * z * LOG_RATIO
    term = deduce(
        Statement(-log(1 + r * z), "<=", -r * z + r**2 * scaled, over),
        worst.checked(what="with g(y) = y − ln(1 + y), g(rz) ≤ 4r² g(−|z|/2)"),
        Statement(edge, "<=", scaled, {z: over[z]}).checked().times(r**2),
    )
    bound = Total(exact(constant) * r**2 * BOTH_WAYS.args[0], x)
    proof = mixtures.tilt_from_terms(tilt_cost(TILT, BOTH_WAYS, constant), bound, term)
    return settled(proof, mixtures.on_rare_coins(constant))
