"""Binomial tails as balls, at any number of trials."""

from flint import arb, ctx

from verify.evidence.arithmetic.balls import Number, ball, bernoulli_kl

ZUBKOV_SEROV = (
    "Zubkov and Serov (2013): G(k) ≤ Pr[Bin(n, p) ≤ k] ≤ G(k + 1), "
    "where G(k) = Φ(sign(k − np) √(2n KL(k/n, p))) with KL in nats"
)
_SUMMED_TRIALS = 10**6
_SUMMED_TERMS = 1000


def normal_cdf(x: arb) -> arb:
    """Φ(x), accurate far into the lower tail."""
    return (-x / arb(2).sqrt()).erfc() / 2


def binomial_cdf(n: int, p: Number, k: int) -> arb:
    """A ball around Pr[Bin(n, p) ≤ k], for 0 < p < 1.

    Up to a million trials this is the sum itself, at a cost of O(√n) terms. Beyond, it is the
    enclosure of Zubkov and Serov, which is about as wide as one term whatever the precision.
    """
    p = ball(p)
    if n < 0 or not 0 < p < 1:
        raise ValueError(f"need n ≥ 0 and 0 < p < 1, got n = {n} and p = {p}")
    if not 0 <= k < n:
        return arb(int(k >= n))
    wanted = ctx.prec // 2
    with ctx.extraprec(2 * n.bit_length()):
        if n > _SUMMED_TRIALS and min(k, n - k) > _SUMMED_TERMS:
            return _normal_bound(n, p, k).union(_normal_bound(n, p, k + 1))
        if k > n * p:
            return 1 - _lower_tail(n, 1 - p, n - k - 1, wanted)
        return _lower_tail(n, p, k, wanted)


def _normal_bound(n: int, p: arb, k: int) -> arb:
    square = 2 * n * bernoulli_kl(arb(k) / n, p, "nats")
    return normal_cdf((k - n * p).sgn() * square.nonnegative_part().sqrt())


def _lower_tail(n: int, p: arb, k: int, bits: int) -> arb:
    ways = arb(n + 1).lgamma() - arb(k + 1).lgamma() - arb(n - k + 1).lgamma()
    total = term = (ways + k * p.log() + (n - k) * (-p).log1p()).exp()
    odds, negligible = (1 - p) / p, term / 2**bits
    for j in range(k, 0, -1):
        ratio = odds * j / (n - j + 1)
        if term < negligible and ratio < 1:
            # The ratios only fall from here, so a geometric series bounds what is left.
            return total.union(total + term * ratio / (1 - ratio))
        term *= ratio
        total += term
    return total
