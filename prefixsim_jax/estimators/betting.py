"""A lower confidence bound that holds at all times, by betting (Waudby-Smith and Ramdas).

If each z has conditional mean at most theta, and its bet and centre are chosen before it is seen,
the product of (1 + bet·(z − centre))·exp(−bet·(theta − centre)) is a supermartingale. Ville's
inequality, solved for theta, gives `bound`. NumPy arrays compile nothing.
"""

from prefixsim_jax.estimators.arrays import Values, namespace, quietly

# No bet may lose more than this share of the capital.
MAX_LOSS = 0.8


@quietly
def payoff(z: Values, bet: Values, centre: Values) -> Values:
    """The log of one factor of the product, plus bet·theta."""
    return bet * centre + namespace(z, bet, centre).log1p(bet * (z - centre))


def hoeffding_payoff(z: Values, bet: Values) -> Values:
    """The same for z in [0, 1] by Hoeffding's lemma, whose width is known in advance."""
    return bet * z - bet**2 / 8


@quietly
def bound(payoffs: Values, bets: Values, log_level: Values) -> Values:
    """From the sums of payoffs and bets. It ever passes theta with chance ≤ exp(−log_level)."""
    xp = namespace(payoffs, bets, log_level)
    return xp.where(bets > 0, xp.divide(payoffs - log_level, bets), -xp.inf)
