"""Lemma A.3, with a cross-check on the NumPyro coin. Its steps are in `mixtures`."""

from collections.abc import Iterator
from fractions import Fraction

from flint import arb
from sympy import log

from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.coins.bounded_ratio import x
from verify.claims.coins.mixtures import (
    BOTH_WAYS,
    SMALL,
    TILT,
    chi_square,
    on_rare_coins,
    r,
    tilt_cost,
    tilt_from_terms,
    z,
)
from verify.claims.coins.one_coin import Model, grid, mixtures_match, model_mixture, tau
from verify.claims.facts import log_bounds
from verify.claims.notation import premise
from verify.evidence.arithmetic.balls import ball, for_each, kl
from verify.evidence.deduction import Statement, Total, deduce, settled
from verify.evidence.record import Evidence
from verify.models import coin_counts


@claim(
    "A.3",
    "Tilting an even mixture",
    r"For $|r| < 1/2$, $D_\mathrm{KL}(\frac{1}{2} \mu + \frac{1}{2} \nu \| \frac{1+r}{2} \mu + "
    r"\frac{1-r}{2} \nu) \le \frac{1}{2} r^2 (D_\mathrm{KL}(\mu \| \nu) + "
    r"D_\mathrm{KL}(\nu \| \mu))$.",
    uses=["A.2", "B.7"],
    line=1114,
    twin={"constant": "0.137"},
    note="Both sides are divergences, so it reads the same in nats. A.3/extended has the best "
    "constant.",
)
def tilted_mixture(
    ctx: Context, constant: str = "1/2", model: Model = coin_counts
) -> Iterator[Evidence]:
    term = deduce(
        Statement(-log(1 + r * z), "<=", -r * z + r**2 * z**2, {r: SMALL, z: (-1, 1)}),
        premise(ctx, "B.7", log_bounds.below_parabola()).at({log_bounds.x: r * z}),
    )
    squares = premise(ctx, "A.2", chi_square()).times(r**2 / 2)
    bound = Total(r**2 / 2 * chi_square().left.args[0], x)
    proof = tilt_from_terms(tilt_cost(TILT, BOTH_WAYS, constant), bound, term, squares)

    def slack(delta: Fraction, r: Fraction, m: int) -> arb:
        low, high = tau(-1, delta, m), tau(+1, delta, m)
        even, tilted = (model_mixture(model, delta, bias, m) for bias in (Fraction(0), r))
        return ball(constant) - kl(even, tilted) / (ball(r**2) * (kl(low, high) + kl(high, low)))

    cases = grid(ctx, Fraction(31, 64))
    what = f"on the NumPyro coin's mixtures, left side / (r² · both divergences) ≤ {constant}"
    coin = mixtures_match(model, cases), for_each(what, slack, cases)
    return settled(proof, *coin, on_rare_coins(constant))
