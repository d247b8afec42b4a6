"""D_yes and D_no (Definition 6.1) as NumPyro models.

Sites, all scalar, for each prefix w and each 1 <= i <= n:

    s_{w}     1 if the sign of w is +1, and 0 if it is -1; the root's is `s_`
    x_{i}     bit i of x
    ones_{w}  how many of m marginal prefix samples of mu under w are 1; absent if m = 0

The paper ties delta and r to n, which needs n >= 64. Here they are free parameters.
"""

from itertools import product

import numpyro
from jax.typing import ArrayLike
from numpyro.distributions import Bernoulli, Binomial

from verify.models.parameters import check_bias, check_count

# Each of the 2**n - 1 signs is a site of its own, so that funsor can enumerate it.
MAX_BITS = 10


def prefixes(n: int) -> list[str]:
    """Every string of fewer than n bits, in the order of `MarginalTree`."""
    check_count("n", n, 1, MAX_BITS)
    return ["".join(bits) for length in range(n) for bits in product("01", repeat=length)]


def d_yes(n: int, delta: float, m: int = 0) -> None:
    """Random signs, a uniform x, and the oracle's answers."""
    s = _signs(n)
    for i in range(1, n + 1):
        numpyro.sample(f"x_{i}", Bernoulli(0.5))
    _answers(s, delta, m)


def d_no(n: int, delta: float, r: float, m: int = 0) -> None:
    """Random signs, x drawn from mu'(1 | w) = (1 - s_w r)/2, and the oracle's answers."""
    check_bias("r", r)
    d_tilted(n, delta, -r, m)


def d_tilted(n: int, delta: float, tilt: float, m: int = 0) -> None:
    """As `d_no`, with a tilt of either sign: the bit of x after w is 1 with (1 + s_w tilt)/2."""
    check_bias("|tilt|", abs(tilt))
    s = _signs(n)
    # Indicators of the prefix so far. Unlike an index, they broadcast under enumeration.
    at: dict[str, ArrayLike] = {"": 1}
    for i in range(1, n + 1):
        sign = sum(here * s[w] for w, here in at.items())
        bit = numpyro.sample(f"x_{i}", Bernoulli((1 + sign * tilt) / 2))
        at = {f"{w}{b}": here * (bit == b) for w, here in at.items() for b in (0, 1) if i < n}
    _answers(s, delta, m)


def _signs(n: int) -> dict[str, ArrayLike]:
    return {w: 2 * numpyro.sample(f"s_{w}", Bernoulli(0.5)) - 1 for w in prefixes(n)}


def _answers(s: dict[str, ArrayLike], delta: float, m: int) -> None:
    check_bias("delta", delta)
    check_count("m", m, 0)
    if m:
        for w, sign in s.items():
            numpyro.sample(f"ones_{w}", Binomial(m, (1 + sign * delta) / 2))
