"""One coin tossed m times: its laws in closed form, and as a NumPyro model gives them."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from itertools import product
from typing import Any

from verify.checking.runner import Context
from verify.evidence.record import Evidence
from verify.models.comparisons import Model, law_of, same_laws
from verify.models.exact import binomial_pmf

# A chance for each number of heads, given delta, r and m.
ByHeads = Callable[..., list[Fraction]]


def grid(ctx: Context, *large_r: Fraction) -> list[dict[str, Any]]:
    """Dyadic parameters near both ends of 0 < delta < 1/3 and 0 < r < 1/12."""
    deltas, biases = (Fraction(1, 64), Fraction(21, 64)), (Fraction(1, 256), Fraction(21, 256))
    # Each case compiles a model.
    few = [(1, deltas[1]), *product([32], deltas)]
    coins = ctx.size(few, [*product((1, 2, 7, 32, 200), deltas)])
    return [{"delta": d, "r": r, "m": m} for (m, d), r in product(coins, biases + large_r)]


def tau(sign: int, delta: Fraction, m: int) -> list[Fraction]:
    """Bin(m, (1 + sign delta)/2)."""
    return [binomial_pmf(m, (1 + sign * delta) / 2, k) for k in range(m + 1)]


def mixture(delta: Fraction, r: Fraction, m: int) -> list[Fraction]:
    """The paper's law of the number of heads."""
    pairs = zip(tau(-1, delta, m), tau(+1, delta, m), strict=True)
    return [(1 + r) / 2 * low + (1 - r) / 2 * high for low, high in pairs]


def posterior(delta: Fraction, r: Fraction, m: int) -> list[Fraction]:
    """The paper's Pr[p = (1 - delta)/2 | k heads], for each k."""
    pairs = zip(tau(-1, delta, m), mixture(delta, r, m), strict=True)
    return [(1 + r) / 2 * low / total for low, total in pairs]


def model_mixture(model: Model, delta: Fraction, r: Fraction, m: int) -> list[Fraction]:
    heads = law_of(model, 1, delta, r, m).of(lambda outcome: outcome["heads"][0])
    return [heads.get(k, Fraction()) for k in range(m + 1)]


@cache
def model_posterior(model: Model, delta: Fraction, r: Fraction, m: int) -> list[Fraction]:
    law = law_of(model, 1, delta, r, m)
    given = (law.given({"heads": k}).marginal("high") for k in range(m + 1))
    return [high.get(((0,),), Fraction()) for high in given]


def _match(what: str, found: ByHeads, stated: ByHeads, cases: list[dict[str, Any]]) -> Evidence:
    pairs = ((c, dict(enumerate(found(**c))), dict(enumerate(stated(**c)))) for c in cases)
    return same_laws(what, pairs)


def mixtures_match(model: Model, cases: list[dict[str, Any]]) -> Evidence:
    what = "the law of one coin's heads is the stated mixture"
    return _match(what, partial(model_mixture, model), mixture, cases)


def posteriors_match(ctx: Context, model: Model) -> Evidence:
    what = "Pr[p = (1 − δ)/2 | k heads] is the stated formula"
    return _match(what, partial(model_posterior, model), posterior, grid(ctx, Fraction(0)))
